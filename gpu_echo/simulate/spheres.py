"""A small antenna on a spherical range, with echoes that stand still as it turns."""

from typing import Any

import numpy as np

from gpu_echo.measurement import FREQUENCY, POLARIZATION, Measurement
from gpu_echo.simulate.dipoles import Dipoles
from gpu_echo.waves import Reals, spherical_frame, wavenumber

RADIUS_M = 0.05  # of `small_array`
# An echo is an image of the probe (along theta, along phi and outward, over the probe's distance), and its strength.
ECHOES = (((1.3, 0.3, 0.8), 0.3), ((-0.5, 1.4, 0.7), -0.25j), ((0.2, -1.1, -1.2), 0.2), ((-1.6, -0.4, 0.1), 0.2j))


def small_array(frequency_hz: Reals, centre_m: Any) -> Dipoles:
    """Four slanted dipoles, each with a reflector that turns the beam towards +z."""
    corners = np.array([[x, y, 0.012] for x in (-0.03, 0.03) for y in (-0.03, 0.03)])
    moments = np.outer([1, 0.8, 0.9j, 0.7], [1, 0.3j, 0.1])[:, :, None]
    behind = -np.exp(-1j * wavenumber(frequency_hz) * 0.024)
    position = np.concatenate([corners, corners * [1, 1, -1]]) + centre_m
    return Dipoles(position, np.concatenate([moments * np.abs(behind), moments * behind]), frequency_hz)


def spherical_scan(
    antenna: Dipoles, distance_m: float, theta_deg: Reals, phi_deg: Reals, echoes: Any = ()
) -> Measurement:
    """What an ideal dipole probe measures, in both polarisations."""
    frame = spherical_frame(theta_deg, phi_deg)[:, [1, 2, 0]]
    field = sum(
        strength * np.einsum("pif,pci->cpf", antenna.field(distance_m * np.array(image) @ frame), frame[:, :2])
        for image, strength in (((0, 0, 1), 1), *echoes)
    )
    coords = {POLARIZATION: np.array(["theta", "phi"]), "theta_deg": theta_deg, "phi_deg": phi_deg}
    coords[FREQUENCY] = antenna.frequency_hz
    return Measurement(np.reshape(field, [len(each) for each in coords.values()]), tuple(coords), coords)
