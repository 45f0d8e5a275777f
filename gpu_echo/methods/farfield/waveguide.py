"""The open-ended rectangular waveguide, the usual probe of a near-field range."""

import re
from dataclasses import dataclass

import numpy as np

from gpu_echo.errors import EchoError
from gpu_echo.messages import option
from gpu_echo.units import LIGHT_SPEED, METRES, hertz, parse_quantity
from gpu_echo.waves import Complexes, Reals, wavenumber

_INCH_M = 0.0254
# WR-n is n hundredths of an inch wide and half as high, but for these.
_INCHES = {
    12: (0.122, 0.061),
    15: (0.148, 0.074),
    19: (0.188, 0.094),
    22: (0.224, 0.112),
    42: (0.42, 0.17),
    62: (0.622, 0.311),
    90: (0.9, 0.4),
    112: (1.122, 0.497),
    137: (1.372, 0.622),
    187: (1.872, 0.872),
    284: (2.84, 1.34),
}


@dataclass(frozen=True)
class Waveguide:
    """Its inner size. It faces +z and is polarised along x, so its width lies along y."""

    width_m: float
    height_m: float

    @classmethod
    def named(cls, text: str) -> "Waveguide | None":
        """From a name such as WR90, or a size such as 22.86mmx10.16mm. None if the text is neither."""
        if found := re.fullmatch(r"wr-?([1-9]\d{0,3})", text, re.I):
            number = int(found[1])
            width, height = _INCHES.get(number, (number / 100, number / 200))
            return cls(width * _INCH_M, height * _INCH_M)
        units = "|".join(METRES)
        if not (found := re.fullmatch(rf"([\d.]+) ?({units})? ?[x×] ?([\d.]+) ?({units})", text)):
            return None
        sides = (found[1] + (found[2] or found[4]), found[3] + found[4])
        height, width = sorted(parse_quantity(side, METRES, option("probe")) for side in sides)
        return cls(width, height)

    @property
    def radius_m(self) -> float:
        return float(np.hypot(self.width_m, self.height_m) / 2)

    def far_field(self, theta_deg: Reals, phi_deg: Reals, frequency_hz: Reals) -> Complexes:
        """(component, theta, phi, frequency): of the TE10 mode's E and H in the aperture, with 1 on the axis."""
        cut_off_hz = LIGHT_SPEED / (2 * max(self.width_m, 1e-9))
        if not cut_off_hz < frequency_hz.min() <= frequency_hz.max() < 3 * cut_off_hz:
            raise EchoError(
                f"{option('probe')}: a waveguide {self.width_m * 1e3:.4g} mm wide has its cut-off at "
                f"{hertz(float(f'{cut_off_hz:.3g}'))}, and is no probe for a scan from {hertz(frequency_hz.min())} to "
                f"{hertz(frequency_hz.max())}. Check its name, or use a part of the sweep with {option('band_hz')}."
            )
        theta, phi = np.radians(theta_deg)[:, None, None], np.radians(phi_deg)[:, None]
        turns, slowness = (
            wavenumber(frequency_hz) * np.sin(theta) / (2 * np.pi),
            np.sqrt(1 - (cut_off_hz / frequency_hz) ** 2),
        )
        across = turns * self.width_m * np.sin(phi)
        aperture = np.sinc(turns * self.height_m * np.cos(phi)) * (np.sinc(across - 0.5) + np.sinc(across + 0.5))
        components = (1 + slowness * np.cos(theta)) * np.cos(phi), -(np.cos(theta) + slowness) * np.sin(phi)
        return np.asarray(np.stack(components) * aperture * np.pi / 4 / (1 + slowness), complex)
