"""The reading options, checked once. Each takes the same text as its flag."""

from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

from gpu_echo.errors import EchoError
from gpu_echo.messages import option
from gpu_echo.options import SWITCH, Kind, Options, declared
from gpu_echo.units import HERTZ, METRES, parse_quantity

_UNITS = {
    "frequency": tuple(HERTZ),
    "angle": ("deg", "rad"),
    "phase": ("deg", "rad"),
    "magnitude": ("dB", "linear"),
    "length": tuple(METRES),
}


def _text(metavar: str, help_text: str) -> Any:
    return declared(Kind(metavar), help_text)


@dataclass(frozen=True, kw_only=True)
class Reading(Options):
    """What the user has said about an input."""

    parameter: str | None = _text("Sij", "The S-parameter or trace to read. Two-port files give S21.")
    drop_incomplete: bool = declared(SWITCH, "Leave out angles that lack some frequencies.")
    input_format: str | None = _text(
        "NAME", "The input's format, such as table or touchstone. Recognised if not given."
    )
    columns: str | None = _text("LIST", "What each column of a table is: angle_deg,freq_GHz,skip,dB,phase_deg.")
    variables: str | None = _text("LIST", "The variables of a MATLAB or NumPy file: field=data,angle=az,frequency=f.")
    sheet: str | None = _text("NAME", "The sheet of a workbook.")
    name_pattern: str | None = _text("TEXT", "What a folder's names hold: az{angle}_*.s2p, Patch{element}.mat.")
    units: str | None = _text(
        "LIST",
        "Units in place of the input's, such as frequency=MHz,angle=rad. Also phase=rad, magnitude=dB and length=mm.",
    )
    frequencies: str | None = _text("LIST", "The frequencies of an input that states none: 9GHz,10GHz.")
    decimal: str | None = _text("point|comma", "The input's decimal mark.")
    encoding: str | None = _text("NAME", "The code page of text that is not Unicode: cp1251, gbk, shift_jis.")

    def __post_init__(self) -> None:
        for name in self.given - {"drop_incomplete"}:
            if not isinstance(value := getattr(self, name), str) or not value.strip():
                raise EchoError(
                    f"{option(name)}: {value!r} is empty or is not text. Give it as docs/reference/reading.md shows."
                )
        if self.decimal not in (None, "point", "comma"):
            raise EchoError(f"{option('decimal')}: '{self.decimal}' is no decimal mark. Give point or comma.")
        try:
            b"text".decode(self.encoding or "ascii", "replace")
        except (LookupError, ValueError):
            raise EchoError(f"{option('encoding')}: '{self.encoding}' is no code page. Give one like cp1251.") from None
        _ = self.unit_of, self.frequency_hz  # parsed now, so that a slip is reported before any file is read

    @property
    def given(self) -> set[str]:
        """The names of the options that are set."""
        return {field.name for field in fields(self) if getattr(self, field.name) != field.default}

    @cached_property
    def unit_of(self) -> dict[str, str]:
        """The unit of each quantity named in `units`, in lower case."""
        chosen = {name.lower(): unit.lower() for name, unit in pairs(self.units, "units", "frequency=GHz").items()}
        for name, unit in chosen.items():
            if name not in _UNITS:
                raise EchoError(f"{option('units')}: '{name}' is no quantity. Use {', '.join(_UNITS)}.")
            if unit not in map(str.lower, _UNITS[name]):
                raise EchoError(f"{option('units')}: '{unit}' is no unit of {name}. Use {', '.join(_UNITS[name])}.")
        return chosen

    @cached_property
    def frequency_hz(self) -> list[float]:
        """The values in `frequencies`."""
        texts = self.frequencies.split(",") if self.frequencies else []
        values = [parse_quantity(text, HERTZ, option("frequencies")) for text in texts]
        if len(set(values)) < len(values) or any(value < 0 for value in values):
            raise EchoError(
                f"{option('frequencies')}: '{self.frequencies}' has a repeated or negative value. Correct it."
            )
        return values


def pairs(text: str | None, argument: str, example: str) -> dict[str, str]:
    """Reads `a=b,c=d`, keeping the order."""
    found: dict[str, str] = {}
    for item in text.split(",") if text else []:
        name, _, value = (part.strip() for part in item.partition("="))
        if not name or not value or name in found:
            raise EchoError(f"{option(argument)}: '{item}' is not a new NAME=VALUE. Write it like {example}.")
        found[name] = value
    return found
