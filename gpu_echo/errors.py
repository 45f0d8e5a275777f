"""The one exception that the package raises for bad input."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager


class EchoError(ValueError):
    """Input that cannot be used. The message names the place, the cause and the cure."""


def check_choice(place: str, given: object, known: Iterable[str]) -> None:
    """Refuses a word that is not one of those known."""
    *others, last = known
    if not isinstance(given, str) or given not in (*others, last):
        raise EchoError(f"{place}: {given!r} is not known. Use {', '.join(others)}{' or ' * bool(others)}{last}.")


def placed(place: object, error: Exception) -> str:
    """The error's message with `place` in front, unless it is there already."""
    return str(error) if str(error).startswith(str(place)) else f"{place}: {error}"


@contextmanager
def blaming(place: object) -> Iterator[None]:
    """Gives a place, such as a file's name, to the errors of code that knows only the data."""
    try:
        yield
    except EchoError as error:
        raise EchoError(placed(place, error)) from error
