"""Text in a CSV file that a spreadsheet may open."""


def spreadsheet_text(text: str) -> str:
    """A spreadsheet would run a cell that starts like a formula, so such text gets an apostrophe in front."""
    return "'" + text if text.startswith(("\t", "\r")) or text.lstrip().startswith(("=", "+", "-", "@")) else text


def original_text(cell: str) -> str:
    """Undoes that."""
    return cell[1:] if cell == "'" + cell[1:] == spreadsheet_text(cell[1:]) else cell
