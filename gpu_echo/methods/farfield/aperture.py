"""Where the antenna is behind a planar scan, and so which directions the scan determines."""

from dataclasses import dataclass

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from gpu_echo.methods.farfield.lattice import Lattice
from gpu_echo.waves import Complexes, Reals

_FAINT = 1e-3  # plane waves weaker than this are mostly noise and the scan's edges
_STEEPEST = 0.9  # the sine of the widest angle that is traced back
_RIM = 0.02  # of the peak power: where the aperture ends


@dataclass(frozen=True, eq=False)
class Aperture:
    """A rectangle `depth_m` behind the scan. `bounds_m` is (x or y, low or high), from the scan's middle."""

    depth_m: float
    bounds_m: Reals

    def sees(self, lattice: Lattice, cosines: Reals, wavelength_m: float) -> NDArray[np.bool_]:
        """Whether the rays from all of it in each direction (direction, the lattice's axes) pass through the scan.

        They must clear its edges by their first Fresnel zone at that wavelength.
        """
        edges, onward = (
            np.array([side[[0, -1]] for side in (lattice.x_m, lattice.y_m)]),
            np.maximum(cosines[:, 2:], 1e-9),
        )
        shift = cosines[:, :2] * self.depth_m / onward
        zone = np.sqrt(wavelength_m * abs(self.depth_m) / onward * (1 + (cosines[:, :2] / onward) ** 2))
        low, high = (edges - self.bounds_m).T
        return np.asarray(((shift - zone >= low) & (shift + zone <= high)).all(axis=1) & (cosines[:, 2] > 1e-6))


class Tracer:
    """Traces one field (..., x, y) at the wavenumber `k` back from the scan."""

    def __init__(self, lattice: Lattice, field: Complexes, k: float) -> None:
        self._lattice, self._field = lattice, field.reshape(-1, *field.shape[-2:]) / np.abs(field).max()
        self._size = tuple(scipy.fft.next_fast_len(2 * side) for side in field.shape[-2:])
        waves = (2 * np.pi * np.fft.fftfreq(*each) for each in zip(self._size, lattice.steps_m, strict=True))
        self._across = np.stack(np.meshgrid(*waves, indexing="ij"))
        squares = (self._across**2).sum(axis=0)
        self._visible = squares < (_STEEPEST * k) ** 2
        self._window = np.cos(np.sqrt(squares) / (_STEEPEST * k) * np.pi / 2) * self._visible  # against ringing
        self._onward = np.sqrt(np.where(self._visible, k * k - squares, k * k))
        self._spectrum = scipy.fft.ifft2(self._field, self._size)

    def waist_m(self) -> float:
        """How far back the beam is narrowest: the slope of where each plane wave crosses the scan, over its tilt."""
        power = (np.abs(self._spectrum) ** 2).sum(axis=0) * self._visible
        strong = power > _FAINT * power.max()
        if not strong.any():
            return 0.0
        weight, joint, spread = power[strong], 0.0, 1e-300
        for tilt, place in zip(
            self._across / self._onward, (self._lattice.x_m[:, None], self._lattice.y_m), strict=True
        ):
            crossing = (self._spectrum.conj() * scipy.fft.ifft2(self._field * place, self._size)).real.sum(axis=0)
            tilt = tilt[strong] - np.average(tilt[strong], weights=weight)
            joint, spread = joint + crossing[strong] @ tilt, spread + weight @ tilt**2
        return float(joint / spread)

    def power_at(self, depth_m: float) -> tuple[Reals, Reals, Reals]:
        """x, y and the power over them, so far behind the scan."""
        field = scipy.fft.fft2(self._spectrum * self._window * np.exp(1j * self._onward * depth_m))
        before = [(size - side) // 2 for size, side in zip(self._size, self._field.shape[1:], strict=True)]
        x, y = (
            side[0] + (np.arange(size) - shift) * (side[1] - side[0])
            for side, size, shift in zip((self._lattice.x_m, self._lattice.y_m), self._size, before, strict=True)
        )
        return x, y, np.roll((np.abs(field) ** 2).sum(axis=0), before, axis=(0, 1))

    def bounds_m(self, depth_m: float) -> Reals:
        x, y, power = self.power_at(depth_m)
        lit = power >= _RIM * power.max()
        return np.array([x[lit.any(axis=1)][[0, -1]], y[lit.any(axis=0)][[0, -1]]])
