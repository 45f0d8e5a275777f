"""Equivalent currents: from a near-field scan among echoes to the free-space far field. See docs/guides/currents.md."""

from gpu_echo.methods.currents.far_field import Grid
from gpu_echo.methods.currents.hulls import Box, Mesh, Sphere
from gpu_echo.methods.currents.plan import CurrentsPlan
from gpu_echo.methods.currents.result import Currents
from gpu_echo.methods.currents.scan import Probe
from gpu_echo.workflows.currents import reconstruct

__all__ = ["Box", "Currents", "CurrentsPlan", "Grid", "Mesh", "Probe", "Sphere", "reconstruct"]
