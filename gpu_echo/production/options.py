"""The options of sweeps and lots."""

import math
from dataclasses import dataclass
from typing import Any

from gpu_echo.errors import EchoError
from gpu_echo.messages import option
from gpu_echo.options import FREQUENCY, NUMBER, SECTOR, WHOLE, Band, Kind, Options, Rule, angle_series, declared

_AIMS = angle_series(1_000_000)


def _whole(low: int, high: float, complaint: str) -> Rule:
    return Rule(lambda value: low <= value <= high and hasattr(value, "__index__"), complaint)


@dataclass(frozen=True, kw_only=True)
class Cluster(Options):
    workers: int | None = declared(
        WHOLE,
        "Start a local Dask cluster of N processes.",
        _whole(1, math.inf, "is no number of workers. Give 1 or more."),
    )
    scheduler: str | None = declared(Kind("ADDRESS"), "Use a Dask cluster that is running.")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.workers is not None and self.scheduler is not None:
            raise EchoError(
                f"{option('workers')} starts a cluster and {option('scheduler')} joins one. Give one of them."
            )

    @property
    def wanted(self) -> bool:
        return self.workers is not None or self.scheduler is not None


_TEXT = Rule(lambda value: isinstance(value, str) and value.isprintable(), "is not one line of text. Give a name.")


@dataclass(frozen=True, kw_only=True)
class Labels(Options):
    station: str | None = declared(Kind("NAME"), "The test station, for the records.", _TEXT)
    operator: str | None = declared(Kind("NAME"), "Who ran it.", _TEXT)
    lot: str | None = declared(
        Kind("NAME"), "The lot. A station that restarts goes on with the lot of this name.", _TEXT
    )


@dataclass(frozen=True, kw_only=True)
class View(Band):
    sector_deg: Any = declared(SECTOR, "Look only at these angles, such as --sector=-90:90.")

    def __post_init__(self) -> None:
        super().__post_init__()
        try:
            low, high = (0, 360) if self.sector_deg is None else self.sector_deg
            sound = 0 < high - low <= 360
        except (TypeError, ValueError):
            sound = False
        if not sound:
            raise EchoError(
                f"{option('sector_deg')}: it is not LOW:HIGH, within one turn. Write it like "
                f"{option('sector_deg', (-90, 90))}."
            )


@dataclass(frozen=True, kw_only=True)
class SteeringOptions(Options):
    steer_deg: Any = declared(_AIMS, "Make a codebook for these angles, or thetas.")
    steer_phi_deg: Any = declared(_AIMS, "And for these phis, on a grid. By default 0.")
    design_frequency_hz: float | None = declared(
        FREQUENCY, "The frequency at which the phases are set. By default the middle one."
    )
    taper: str | None = declared(Kind("NAME"), "uniform, hann, hamming, taylor:30dB or chebyshev:30dB.")
    layout: str | None = declared(
        Kind("ROWSxCOLUMNS"), "The array's rows and columns, for the taper. By default one row."
    )
    bits: int | None = declared(
        WHOLE, "Round the phases to N bits.", _whole(1, 32, "is no number of bits for a phase shifter. Give 1 to 32.")
    )
    failures: float | None = declared(
        NUMBER,
        "The chance that an element is dead.",
        Rule(lambda value: 0 <= value < 1, "is no fraction. Give 0 up to 1."),
    )
    trials: int | None = declared(
        WHOLE,
        "Choose the dead elements at random N times for each angle.",
        _whole(1, math.inf, "is no number of trials. Give 1 or more."),
    )
    seed: int | None = declared(
        WHOLE, "The random seed for those draws. By default 0.", _whole(0, math.inf, "is no seed. Give 0 or more.")
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if (self.trials or 1) > 1 and not self.failures:
            raise EchoError(
                f"{option('trials')}: with no {option('failures')}, every trial would be the same. Give both, or "
                "neither."
            )
