"""What site VSWR is told about the set-up. Each method takes what it needs."""

from collections.abc import Sequence
from dataclasses import dataclass

from gpu_echo.methods.gating import Delays
from gpu_echo.methods.modes import Translation
from gpu_echo.options import FREQUENCY, LENGTHS, LEVEL, NOT_NEGATIVE, NUMBER, Band, declared, words

WINDOW_HZ, DEVIATIONS, LIMIT_DB = 120e6, 0.676, 6.0


@dataclass(frozen=True, kw_only=True)
class SiteOptions(Band, Delays, Translation):
    sector: str = declared(
        words("front", "full"), "The half nearer the range antenna, or by default all.", default="full"
    )
    reference: str = declared(
        words("modes", "gate", "both"), "For modes: what gives the echo-free pattern.", default="modes"
    )
    positions_m: Sequence[float] | None = declared(LENGTHS, "The places along the line. By default 0,2,10,18,30,40cm.")
    window_hz: float = declared(
        FREQUENCY, "The width of the moving window over frequency. By default 120MHz.", NOT_NEGATIVE, WINDOW_HZ
    )
    deviations: float = declared(
        NUMBER, "For time: the standard deviations added to the mean. By default 0.676.", NOT_NEGATIVE, DEVIATIONS
    )
    limit_db: float = declared(LEVEL, "The largest site VSWR that passes. By default 6dB.", NOT_NEGATIVE, LIMIT_DB)
