"""The formats that we read, and how each is recognised by its content."""

import re
import struct
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path

from gpu_echo.errors import EchoError
from gpu_echo.io.source import Source
from gpu_echo.io.text import decode
from gpu_echo.measurement import Measurement
from gpu_echo.messages import option
from gpu_echo.reading import Reading

_HEAD_BYTES = 1 << 16
_USUAL_HEAD = 1000  # bytes: enough for most signatures, and searched first
_HDF5 = b"\x89HDF\r\n\x1a\n"
_EXCEL_97 = b"\xd0\xcf\x11\xe0"
_NETWORK = "parameter units"
_TABLE = "parameter units columns frequencies decimal"


@dataclass(frozen=True)
class Format:
    """A format. Its reader is imported when it is needed."""

    title: str
    reader: str  # module.function, within this package
    options: str = ""  # the reading options that it heeds
    signature: str = ""  # a regular expression that the start of such a text file matches

    def warn_of_idle_options(self, source: Source) -> None:
        """Tells of options that mean nothing to this format."""
        for name in sorted(
            source.options.given - {"input_format", "drop_incomplete", "encoding", *self.options.split()}
        ):
            source.warn("option-ignored", f"The option {option(name)} has no effect on this format ({self.title}).")

    def read(self, source: Source) -> Measurement:
        """Reads `source`."""
        self.warn_of_idle_options(source)
        module, _, function = self.reader.rpartition(".")
        measurement: Measurement = getattr(import_module(f"gpu_echo.io.{module}"), function)(source)
        if "frequencies" in self.options:
            source.check_frequencies_unused(measurement)
        return measurement


_NUMBER = r"[-+]?[\d.,]+(?:e[-+]?\d+)?[ \t]+"
_TOP = r"\A(?:(?=.*[^-+.,\de \t\n]).*\n){0,8}?[ \t]*"  # the start of the file, but for some lines of title
_OPTION_LINE = r'#(?:[ \t,;]*(?:[kmg]?hz|[syzgh]|ri|ma|db|r[ \t,;]*[\d.,]+)\b){2,5}[ \t,;"]*(!|$)'

# The first format whose signature matches is taken.
FORMATS = {
    "native": Format("gpu-echo HDF5", "native.read_native_source", "parameter"),
    "matlab": Format("MATLAB", "matlab.read_matlab", f"{_NETWORK} variables"),
    "npz": Format("NumPy archive", "zipped.read_npz", f"{_NETWORK} variables"),
    "xlsx": Format("workbook", "zipped.read_workbook", f"{_TABLE} sheet"),
    "citi": Format("CITIfile", "sweeps.read_citi", _NETWORK, r"^[ \t]*CITIFILE\b"),
    "mdif": Format("MDIF", "sweeps.read_mdif", _NETWORK, r"^[ \t]*BEGIN\b.*\n(?:[ \t]*(?:[!#].*)?\n){0,20}[ \t]*%"),
    "touchstone": Format(
        "Touchstone",
        "touchstone.read_touchstone",
        f"{_NETWORK} decimal",
        rf'^[ \t"]*(\[version\][ \t]*2|{_OPTION_LINE})',
    ),
    "feko": Format("Feko field", "fields.feko.read_feko", "parameter", r"^[ \t]*##File Type:"),
    "cst-ffs": Format("CST far-field source", "fields.cst.read_ffs", "", r"^[ \t]*// *CST Farfield Source"),
    "cst-text": Format(
        "CST far-field text",
        "fields.cst.read_ascii",
        "frequencies",
        _TOP + r"(?:[\w.]+[ \t]*\[deg\.\][ \t]+){2}Abs\(.{1,60}Abs\(.{1,60}Phase\(",
    ),
    "nsi": Format("NSI2000 text", "fields.nsi.read_nsi", "frequencies", r"^[ \t]*NSI2000 V\d"),
    "satimo-trx": Format("Satimo TRX", "fields.satimo.read_trx", "frequencies", _TOP + r"TRXV\d"),
    "satimo-text": Format("Satimo text", "fields.satimo.read_text", "", _TOP + r"\d\s+Frequency ?=.*\s+\w+\t.{1,60}="),
    "nec": Format(
        "NEC-2 output", "fields.nec.read_nec", "parameter", r"NUMERICAL ELECTROMAGNETICS? CODE|- RADIATION PATTERNS -"
    ),
    "msi": Format(
        "MSI (Planet)",
        "fields.msi.read_msi",
        "parameter frequencies",
        rf"^(?:NAME|GAIN|FREQUENCY)[ \t].*\n(?:.*\n){{0,30}}?"
        rf"[ \t]*(?:HORIZONTAL|VERTICAL)[ \t]+\d+[ \t]*\n\s*{_NUMBER}",
    ),
    "ticra-sph": Format(
        "TICRA spherical waves",
        "fields.sph.read_sph",
        "frequencies",
        rf"{_TOP}(?:\d+[ \t]+){{3}}\d+.*\n(?:.*[a-df-z].*\n)(?:[ \t]*(?:{_NUMBER}){{4}}\S+[ \t]*\n){{2}}",
    ),
    "grasp-grd": Format("GRASP grid", "fields.grasp.read_grid", "units frequencies", r"^\+{4}\s+1[ \t]*$"),
    "grasp-cut": Format(
        "GRASP cut",
        "fields.grasp.read_cut",
        "frequencies",
        rf"{_TOP}(?:.*\n)?\s*(?:{_NUMBER}){{4}}-?\d[ \t]+\d[ \t]+[23][ \t]*\n"
        rf"\s*(?:{_NUMBER}){{3}}(?:(?:{_NUMBER}){{2}})?\S+[ \t]*$",
    ),
    "hfss": Format(
        "HFSS far field",
        "fields.hfss.read_ffd",
        "frequencies",
        rf"{_TOP}(?:(?:{_NUMBER}){{2}}\d+[ \t]*\n\s*){{2}}(?:Frequencies|(?:{_NUMBER}){{3}}\S+[ \t]*$)",
    ),
    "table": Format("table", "tables.reader.read_table", _TABLE),
}
_BY_ENDING = {
    r"\.[syz]\d+p|\.ts": "touchstone",
    r"\.citi?|\.cti": "citi",
    r"\.mdi?f": "mdif",
    r"\.[fe]fe": "feko",
    r"\.ffs": "cst-ffs",
    r"\.ffd": "hfss",
    r"\.cut": "grasp-cut",
    r"\.sph": "ticra-sph",
    r"\.grd": "grasp-grd",
    r"\.msi|\.pln": "msi",
}
# Formats that we know and do not read: the endings, how such a file starts, and what to give in its place.
_UNREAD = {
    "a NEC input deck": (".nec", rb"(?m)^GW[ ,]+\d.*\n(?:.*\n)*?GE\b", "Solve it, as with nec2c, and give the output"),
    "an NSMA (TIA/EIA-804) pattern": (".adf .nsma", rb"(?m)^(?:REVNUM|ANTMAN):,", "Export it as MSI"),
    "a Remcom UAN pattern": (".uan", rb"begin_<parameters>", "Export it as CSV"),
    "an STK pattern": ("", rb"\Astk\.v\.\d", "Export it as CSV"),
    "a solver's own file": (".cst .aedt .hfss .cfx .fek .bof .ez .tor", b"", "Export the far field from the solver"),
    "an analyser's saved state": (".sta .csa .znx .zvx", b"", "Recall it on the analyser, and save Touchstone or CSV"),
    "an OpenDocument or binary workbook": (
        ".ods .xlsb",
        rb"\APK.{28}mimetypeapplication/vnd\.oasis",
        "Save it as .xlsx",
    ),
    "a bare NumPy array": ("", rb"\A\x93NUMPY", "Save it with its angles and frequencies, using numpy.savez"),
    "a Python pickle": (".pkl .pickle .ntwk", b"", "Write it as Touchstone or .npz"),
    "an archive": (".zip .7z .rar .gz .tar", b"", "Unpack it, and give the file or the folder"),
    "a PDF file or a picture": ("", rb"\A(?:%PDF-|\x89PNG|\xff\xd8\xff)", "Give the numbers that it was drawn from"),
}


def recognise(path: Path, options: Reading) -> str:
    """The name in FORMATS of a file's format. The file's ending counts only where its content says nothing."""
    if not path.is_file():
        cause = "this is not an ordinary file" if path.exists() else "there is no such file or folder"
        raise EchoError(f"{path}: {cause}. Check the path.")
    if options.input_format:
        if options.input_format.lower() not in FORMATS:
            raise EchoError(
                f"{option('input_format')}: '{options.input_format}' is no format. Use {', '.join(FORMATS)}."
            )
        return options.input_format.lower()
    with path.open("rb") as file:
        head = file.read(_HEAD_BYTES)
    if (head.startswith(b"MATLAB ") and b"MAT-file" in head[:20]) or _is_matlab_4(head):
        return "matlab"
    if any(head.startswith(_HDF5, offset) for offset in (0, 512, 1024, 2048, 4096)):
        return "native"
    for title, (endings, start_of, cure) in () if options.columns else _UNREAD.items():
        if path.suffix.lower() in endings.split() or (start_of and re.search(start_of, head[:_USUAL_HEAD])):
            raise EchoError(f"{path}: this is {title}, a format that is not read. {cure}.")
    if head.startswith(_EXCEL_97):
        return "xlsx"
    if head.startswith(b"PK\x03\x04"):  # a zip file, which starts with the name of its first member
        return "npz" if head[30 : 30 + int.from_bytes(head[26:28], "little")].endswith(b".npy") else "xlsx"
    if not head.strip(b"\xef\xbb\xbf\xff\xfe \t\r\n"):
        raise EchoError(f"{path}: the file is empty. Copy or export it again.")
    start = decode(head[:_USUAL_HEAD])
    if len(re.findall("[\x00-\x08\x0e-\x19]", start)) > len(start) // 50:
        raise EchoError(
            f"{path}: this is a binary file of no format that we read, or a damaged one. "
            "Export it as Touchstone, CSV, XLSX or MATLAB; docs/reference/formats.md lists the formats."
        )
    by_ending = (name for ending, name in _BY_ENDING.items() if re.fullmatch(ending, path.suffix.lower()))
    return _by_signature(start.rpartition("\n")[0]) or _by_signature(decode(head)) or next(by_ending, "table")


def _is_matlab_4(head: bytes) -> bool:
    """Version 4 has no mark. It starts with a matrix's type, rows, columns, complex flag and length of name."""
    if not (name := re.match(rb"[A-Za-z]\w*\0", head[20:100])):
        return False
    headers = (struct.unpack_from(f"{order}5I", head) for order in "<>")
    return any(kind < 1053 and imaginary < 2 and length == name.end() for kind, _, _, imaginary, length in headers)


def _by_signature(text: str) -> str | None:
    # Blank lines and the ends of long ones say nothing, and would make the search slow.
    text = "\n".join(line[:300] for line in text.split("\n") if line.strip())
    found = (
        name for name, known in FORMATS.items() if known.signature and re.search(known.signature, text, re.I | re.M)
    )
    return next(found, None)
