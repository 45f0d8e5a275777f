"""Near-field scans of Hertzian dipoles, whose fields are known in closed form."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpu_echo.measurement import FREQUENCY, Measurement
from gpu_echo.units import LIGHT_SPEED
from gpu_echo.waves import Reals, spherical_frame, wavenumber


class Dipoles(NamedTuple):
    """A moment of 1 has a broadside far field r·E·exp(jkr) of 1."""

    position_m: Reals  # (dipole, xyz)
    moment: NDArray[Any]  # (dipole, xyz, frequency)
    frequency_hz: Reals

    def field(self, points_m: Reals) -> NDArray[np.complex128]:
        """(point, xyz, frequency)."""
        k, total = (
            2 * np.pi * self.frequency_hz / LIGHT_SPEED,
            np.zeros((len(points_m), *self.moment.shape[1:]), complex),
        )
        for position, moment in zip(self.position_m, self.moment, strict=True):
            r = np.linalg.norm(points_m - position, axis=1)[:, None, None]
            u = (points_m - position)[:, :, None] / r
            radial, near = u * (u * moment).sum(axis=1, keepdims=True), 1 / (1j * k * r) - 1 / (k * r) ** 2
            total += np.exp(-1j * k * r) / r * ((moment - radial) * (1 + near) - 2 * radial * near)
        return total

    def scan(self, position_m: Reals, direction: Reals) -> Measurement:
        """What an ideal dipole probe measures."""
        samples = np.einsum("pif,pi->pf", self.field(position_m), direction)
        extras = {"position_m": position_m, "probe_direction": direction}
        return Measurement(samples, ("point", FREQUENCY), {FREQUENCY: self.frequency_hz}, extras)

    def far_field(self, theta_deg: Reals, phi_deg: Reals) -> NDArray[np.complex128]:
        """(theta and phi components, theta, phi, frequency)."""
        frame, k = spherical_frame(theta_deg, phi_deg), 2 * np.pi * self.frequency_hz / LIGHT_SPEED
        phase = np.exp(1j * (frame[:, 0] @ self.position_m.T)[:, :, None] * k)
        values = np.einsum("qdf,dif,qpi->pqf", phase, self.moment, frame[:, 1:], optimize=True)
        return np.asarray(values).reshape(2, len(theta_deg), len(phi_deg), -1)


def on_sphere(radius_m: float, step_deg: float) -> tuple[Reals, Reals]:
    """The positions and the probe directions of a full spherical scan in both polarisations."""
    frame = spherical_frame(np.arange(step_deg / 2, 180, step_deg), np.arange(0, 360, step_deg, dtype=float))
    return radius_m * np.tile(frame[:, 0], (2, 1)), np.concatenate([frame[:, 1], frame[:, 2]])


def on_plane(z_m: float, side_m: float, step_m: float) -> tuple[Reals, Reals]:
    """The same for a square about the z axis."""
    side = np.linspace(-side_m / 2, side_m / 2, round(side_m / step_m) + 1)
    places = np.stack(np.broadcast_arrays(side[:, None], side, z_m), axis=2).reshape(-1, 3)
    return np.tile(places, (2, 1)), np.repeat(np.eye(3)[:2], len(places), axis=0)


def tapered_panel(frequency_hz: Reals, moment: Any = (1, 0, 0)) -> Dipoles:
    """A square of 8 × 8, 98 mm across, about (0.01, 0, 0). Its beam is 8.6° from +z, towards +x."""
    side, taper = (np.arange(8) - 3.5) * 0.014, np.sin(np.linspace(0.35, np.pi - 0.35, 8))
    places = np.stack(np.broadcast_arrays(side[:, None] + 0.01, side, 0), axis=2).reshape(-1, 3)
    weights = np.outer(taper, taper).reshape(-1, 1) * np.exp(-0.15j * places[:, :1] * wavenumber(frequency_hz))
    return Dipoles(places, np.array(moment)[:, None] * weights[:, None], frequency_hz)


# The corners of boxes round the antenna and the scatterer of `shadowed`.
ANTENNA_BOX_M = ((-0.03, -0.03, -0.03), (0.03, 0.03, 0.03))
SCATTERER_BOX_M = ((0.27, -0.01, -0.03), (0.33, 0.05, 0.03))


def shadowed(frequency_hz: Reals) -> tuple[Dipoles, Dipoles]:
    """An antenna with a scatterer 0.3 m in front, which also induces currents on it; and that antenna alone."""
    frequency_hz = np.asarray(frequency_hz, float)
    positions = np.array([[0.008, 0.004, 0.0], [-0.008, -0.006, 0.004], [0.3, 0.02, 0.0]])
    ways = np.array([[0.0, 0.0, 1.0], [0.0, 0.5, -0.6], [0.0, 0.1, 0.5]])

    def late(*delays_s: float) -> NDArray[np.complex128]:
        return np.exp(-2j * np.pi * np.array(delays_s)[:, None, None] * frequency_hz)

    moments, trip_s = ways[:, :, None] * late(0, 0.1e-9, 0.3 / LIGHT_SPEED), 0.6 / LIGHT_SPEED
    induced = ways[:, :, None] * np.array([0.2, -0.25, 0])[:, None, None] * late(trip_s)
    return Dipoles(positions, moments + induced, frequency_hz), Dipoles(positions[:2], moments[:2], frequency_hz)
