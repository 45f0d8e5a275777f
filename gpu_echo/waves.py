"""Levels, wavenumbers and angles on the host, and the types of array that hold them."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpu_echo.units import LIGHT_SPEED

Reals = NDArray[np.float64]
Complexes = NDArray[np.complex128]
Integers = NDArray[np.int64]


def decibels(power: Any, least: float = 1e-300) -> Any:
    """The level of a power, which is taken to be `least` if it is less."""
    return 10 * np.log10(np.maximum(power, least))


def wavenumber(frequency_hz: Any) -> Reals:
    return 2 * np.pi * np.asarray(frequency_hz, np.float64) / LIGHT_SPEED


def wrapped(angle_deg: Any) -> Any:
    """From −180° up to 180°."""
    return (angle_deg + 180) % 360 - 180


def past(angle_deg: Any, start_deg: float) -> Any:
    """How far an angle is past the start, within one turn. One that rounding left just short is not a turn on."""
    return (angle_deg - start_deg + 1e-6) % 360 - 1e-6


def spherical_frame(theta_deg: Reals, phi_deg: Reals) -> Reals:
    """(theta × phi, 3, xyz): the radial, theta and phi unit vectors."""
    theta, phi = (grid.ravel() for grid in np.meshgrid(np.radians(theta_deg), np.radians(phi_deg), indexing="ij"))
    outward = np.stack([np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta)], axis=1)
    east = np.stack([-np.sin(phi), np.cos(phi), np.zeros_like(phi)], axis=1)
    return np.stack([outward, np.cross(east, outward), east], axis=1)
