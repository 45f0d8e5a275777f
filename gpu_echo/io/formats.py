"""The formats that we read, and how each is recognised by its content."""

import re
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path

from gpu_echo.errors import EchoError
from gpu_echo.io.options import Options, flag
from gpu_echo.io.source import Source
from gpu_echo.io.text import decode
from gpu_echo.measurement import Measurement

_HEAD_BYTES = 1 << 16
_HDF5 = b"\x89HDF\r\n\x1a\n"
_NETWORK = "parameter units"
_TABLE = "parameter units columns frequencies decimal"


@dataclass(frozen=True)
class Format:
    """A format. Its reader is imported when it is needed."""

    title: str
    reader: str  # module.function, within this package
    options: str = ""  # the reading options that it heeds
    signature: str = ""  # a regular expression that the start of such a text file matches

    def read(self, source: Source) -> Measurement:
        """Reads `source`, and warns of options that can have had no effect."""
        idle = source.options.given - {"input_format", "drop_incomplete", *self.options.split()}
        source.warnings += [f"{flag(name)} has no effect on this format ({self.title})." for name in sorted(idle)]
        module, _, function = self.reader.rpartition(".")
        measurement: Measurement = getattr(import_module(f"gpu_echo.io.{module}"), function)(source)
        if "frequencies" in self.options:
            source.check_frequencies_unused(measurement)
        return measurement


FORMATS = {
    "native": Format("gpu-echo HDF5", "native.read_native_source", "parameter"),
    "matlab": Format("MATLAB", "matlab.read_matlab", "parameter units variables"),
    "touchstone": Format(
        "Touchstone",
        "touchstone.read_touchstone",
        f"{_NETWORK} decimal",
        r'^[ \t"]*(\[version\][ \t]*2|#(?:[ \t,;]*(?:[kmg]?hz|[syzgh]|ri|ma|db|r[ \t,;]*[\d.]+)\b){2,5}[ \t,;"]*(!|$))',
    ),
    "table": Format("table", "tables.reader.read_table", _TABLE),
}
_BY_ENDING = {r"\.[syz]\d+p|\.ts": "touchstone"}


def recognise(path: Path, options: Options) -> str:
    """The name in FORMATS of a file's format. The file's ending counts only where its content says nothing."""
    if not path.is_file():
        cause = "this is not an ordinary file" if path.exists() else "there is no such file or folder"
        raise EchoError(f"{path}: {cause}. Check the path.")
    if options.input_format:
        if options.input_format.lower() not in FORMATS:
            raise EchoError(f"--input-format: '{options.input_format}' is no format. Use {', '.join(FORMATS)}.")
        return options.input_format.lower()
    with path.open("rb") as file:
        head = file.read(_HEAD_BYTES)
    if head.startswith(b"MATLAB ") and b"MAT-file" in head[:20]:
        return "matlab"
    if any(head.startswith(_HDF5, offset) for offset in (0, 512, 1024, 2048, 4096)):
        return "native"
    text = decode(head)
    if not text.strip():
        raise EchoError(f"{path}: the file is empty. Copy or export it again.")
    if len(re.findall("[\x00-\x08\x0e-\x19]", text[:2000])) > len(text[:2000]) // 50:
        raise EchoError(
            f"{path}: this is a binary file of no format that we read, or a damaged one. "
            "Export it as Touchstone, CSV or MATLAB; docs/formats.md lists the formats."
        )
    for name, candidate in FORMATS.items():
        if candidate.signature and re.search(candidate.signature, text, re.IGNORECASE | re.MULTILINE):
            return name
    return next((name for ending, name in _BY_ENDING.items() if re.fullmatch(ending, path.suffix.lower())), "table")
