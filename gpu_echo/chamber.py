"""Patterns from a few fixed antennas in a reverberation chamber. docs/chamber.md is the manual."""

from gpu_echo.methods.chamber.calibration import calibrate, retrieve
from gpu_echo.methods.chamber.plan import ChamberPlan
from gpu_echo.simulate.cavity import Cavity

__all__ = ["Cavity", "ChamberPlan", "calibrate", "retrieve"]
