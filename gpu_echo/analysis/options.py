"""The options of `metrics`, `compare` and `plot`."""

from dataclasses import dataclass
from typing import Any

from gpu_echo.errors import EchoError, check_choice
from gpu_echo.messages import option
from gpu_echo.options import ANGLE, FREQUENCY, LEVEL, POSITIVE, SWITCH, Band, Kind, Options, declared, words
from gpu_echo.reading import pairs

FITS = ("level", "phase", "turn")
KINDS = ("auto", "polar", "cut", "map", "uv", "3d", "frequency", "delay")


def _number_or_text(text: str, place: str) -> Any:
    try:
        return float(text.lower().removesuffix("dbi").removesuffix("db"))
    except ValueError:
        return text


def _list_of(kind: Kind) -> Kind:
    return Kind("LIST", lambda text, place: [kind.parse(part, place) for part in text.split(",")])  # type: ignore[misc]


def _places(text: str, place: str) -> dict[str, Any]:
    return {
        name: _number_or_text(value, place) if name.endswith(("_deg", "_hz")) else value
        for name, value in pairs(text, "select", "unit=SN7").items()
    }


@dataclass(frozen=True, kw_only=True)
class Components(Options):
    components: str | None = declared(words("theta-phi", "ludwig3", "circular"), "Convert the two polarisations.")


@dataclass(frozen=True, kw_only=True)
class Gain(Options):
    reference_gain: Any = declared(
        Kind("DBI|FILE", _number_or_text), "The reference's gain: a number, or a table of frequency and dBi."
    )
    gain_offset_db: float | None = declared(
        LEVEL, "In place of a reference: the dB to add to get dBi, 0 if levels are gains."
    )


@dataclass(frozen=True, kw_only=True)
class CompareOptions(Band):
    fit: Any = declared(
        Kind("LIST", lambda text, place: text.split(",")), "Fit any of level, phase and turn first, such as level,turn."
    )
    magnitude: bool = declared(SWITCH, "Compare magnitudes alone.")
    phi_deg: float | None = declared(ANGLE, "To compare a cut with a grid: the cut's plane. By default 0.")
    theta_deg: float | None = declared(ANGLE, "Or its cone, such as 90 for the horizon.")
    polarization: str | None = declared(Kind("NAME"), "The polarisation to compare, such as theta, co or right.")

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "fit", [self.fit] if isinstance(self.fit, str) else list(self.fit or ()))
        for name in self.fit:
            check_choice(option("fit"), name, FITS)
        if self.phi_deg is not None and self.theta_deg is not None:
            raise EchoError(f"{option('phi_deg')} and {option('theta_deg')} each name the cut. Give one of them.")


@dataclass(frozen=True, kw_only=True)
class PlotOptions(Components, Band):
    kind: str = declared(words(*KINDS), "The kind of plot. By default the one that suits the data.", default="auto")
    frequency_hz: Any = declared(
        _list_of(FREQUENCY), "The frequencies to draw, such as 4.5GHz,5GHz. By default the middle one."
    )
    phi_deg: Any = declared(_list_of(ANGLE), "The planes of a grid's cuts. By default 0,90.")
    theta_deg: float | None = declared(ANGLE, "Or a cone, such as 90 for the horizon.")
    select: Any = declared(Kind("LIST", _places), "Places on other axes, such as unit=SN7,polarization=co.")
    normalise: bool = declared(SWITCH, "Put each pattern's peak at 0 dB.")
    range_db: float | None = declared(LEVEL, "How far down to draw. By default 40dB.", POSITIVE)
    labels: Any = declared(Kind("LIST", lambda text, place: text.split(",")), "A name for each input in the legend.")
    title: str | None = declared(Kind("TEXT"), "A title above the figure. By default there is none.")
