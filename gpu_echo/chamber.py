"""Patterns from a few fixed antennas in a reverberation chamber. docs/guides/chamber.md is the procedure."""

from gpu_echo.methods.chamber.calibration import calibrate
from gpu_echo.methods.chamber.plan import ChamberPlan
from gpu_echo.simulate.cavity import Cavity
from gpu_echo.workflows.chamber import diagnose, retrieve, study

__all__ = ["Cavity", "ChamberPlan", "calibrate", "diagnose", "retrieve", "study"]
