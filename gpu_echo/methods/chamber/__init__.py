"""Free-space patterns from a few fixed antennas in a reverberation chamber. In two dimensions or in three."""

from collections.abc import Sequence
from dataclasses import MISSING, dataclass

from gpu_echo.errors import EchoError
from gpu_echo.messages import option
from gpu_echo.methods.method import Method, lazy
from gpu_echo.options import (
    ANGLE,
    DELAYS,
    FREQUENCY,
    LENGTH,
    LEVEL,
    POSITIVE,
    TIME,
    WHOLE_NUMBERS,
    Band,
    Options,
    between,
    declared,
    words,
)

RETRIEVALS = ("inverse", "time-reversal", "k-matrix")


@dataclass(frozen=True)
class StudySettings(Band):
    radius_m: float = declared(
        LENGTH,
        "The radius of a circle or sphere that holds every unit, about the probes' centre, such as 0.25m.",
        between(1e-6, 1e3, "the radius of a circle round the antenna, in metres"),
        default=MISSING,
    )
    method: str = declared(words(*RETRIEVALS), "By default inverse, which is the most accurate.", default="inverse")
    antennas: Sequence[int] | None = declared(WHOLE_NUMBERS, "Use only these wall antennas, such as 0,7,10.")
    ring_s: float | None = declared(
        TIME,
        "How long a unit's impulse response lasts. By default 8 periods of the centre frequency.",
        between(0, 1, "the time for which it rings, in seconds"),
    )
    delay_s: float = declared(
        TIME,
        "The delay of a unit's feed, less the probe's. By default none.",
        between(-1, 1, "the delay of its feed, in seconds"),
        default=0.0,
    )
    gate_s: tuple[float, float] | None = declared(
        DELAYS, "The delays to keep for time-reversal, such as 1ns:9ns. By default it is found."
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.gate_s is not None and self.method != "time-reversal":
            raise EchoError(
                f"{option('gate_s')}: the method {self.method} has none. Use {option('ring_s')} and "
                f"{option('delay_s')}, or the method time-reversal."
            )


@dataclass(frozen=True)
class Settings(StudySettings):
    angle_step_deg: float | None = declared(
        ANGLE,
        "The patterns' step in angle. By default 2 degrees or less, and 5 on a sphere.",
        between(0.05, 90, "0.05 to 90 degrees"),
    )
    max_residual_db: float | None = declared(
        LEVEL,
        "Refuse a unit if the calibration leaves more than this of its signal unexplained. By default about -24dB.",
        between(-100, 100, "a level from -100 to 100 dB"),
    )


@dataclass(frozen=True, kw_only=True)
class ProbeCircle(Options):
    probe_radius_m: float | None = declared(
        LENGTH, "For a channel with no positions: probes evenly spaced from +x.", POSITIVE
    )


@dataclass(frozen=True, kw_only=True)
class Thinning(Band):
    frequency_step_hz: float | None = declared(
        FREQUENCY, "Write a pattern only every so often, such as 50MHz.", POSITIVE
    )


METHODS = [Method("chamber", Settings, stored=lazy("chamber.plan:stored"), cases=lazy("chamber.cases:cases"))]
