"""A probe of a few dipoles, whose samples and far field are direct sums."""

import numpy as np
import pytest

from gpu_echo import Measurement
from gpu_echo.simulate.dipoles import Dipoles
from gpu_echo.waves import spherical_frame, wavenumber


class EndFire:
    """Dipoles along its axis, so that it is of the first order. It is slightly cross-polar, and not 1 on its axis."""

    offset_m = np.array([[0, 0, 0.0], [0, 0, -0.02], [0, 0, -0.045]])
    direction = np.array([[1, 0, 0], [0.96, 0.28, 0], [1, 0, 0.0]])

    def weight(self, frequency_hz):
        return np.array([[0.9], [0.6], [0.5j]]) * np.exp(-1j * self.offset_m[:, 2:] * wavenumber(frequency_hz))

    def pattern(self, frequency_hz, theta_deg=range(0, 181, 10), phi_deg=range(0, 360, 30)):
        dipoles = Dipoles(self.offset_m, self.direction[:, :, None] * self.weight(frequency_hz)[:, None], frequency_hz)
        coords = {"polarization": ["theta", "phi"], "theta_deg": np.array(theta_deg), "phi_deg": np.array(phi_deg)}
        field = dipoles.far_field(coords["theta_deg"], coords["phi_deg"])
        return Measurement(field, (*coords, "frequency_hz"), {**coords, "frequency_hz": frequency_hz})

    def scan(self, antenna, position, way, facing):
        frame, total = np.stack([way, np.cross(facing, way), facing], axis=1), 0
        for offset, direction, weight in zip(
            self.offset_m, self.direction, self.weight(antenna.frequency_hz), strict=True
        ):
            total += weight * antenna.scan(position + offset @ frame, direction @ frame).field
        extras = {"position_m": position, "probe_direction": way}
        return Measurement(total, ("point", "frequency_hz"), {"frequency_hz": antenna.frequency_hz}, extras)

    def on_sphere(self, antenna, distance_m, step_deg):
        frame = spherical_frame(np.arange(0, 181, step_deg), np.arange(0, 360, step_deg))
        outward = np.tile(frame[:, 0], (2, 1))
        return self.scan(antenna, distance_m * outward, np.concatenate([frame[:, 1], frame[:, 2]]), -outward)


@pytest.fixture
def probe():
    return EndFire()


@pytest.fixture
def error_db():
    def worst(result, antenna, where=None):
        """Over the valid directions, against the closed form."""
        far = result.measurement
        truth = antenna.far_field(far.coords["theta_deg"], far.coords["phi_deg"])
        apart = np.abs(far.field - truth)[:, far.extras["valid"] if where is None else where]
        return 20 * np.log10((apart.max(axis=(0, 1)) / np.abs(truth).max(axis=(0, 1, 2))).max())

    return worst
