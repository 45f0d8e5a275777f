"""From a near-field scan on a sphere or a plane to the far field, with the probe taken out.

The methods are those of Hansen, "Spherical Near-Field Antenna Measurements", and of Kerns, "Plane-Wave
Scattering-Matrix Theory of Antennas and Antenna-Antenna Interactions".
"""

from dataclasses import dataclass

from gpu_echo.methods.method import Method, lazy
from gpu_echo.methods.modes import Whereabouts
from gpu_echo.options import LENGTH, POSITIVE, declared


@dataclass(frozen=True, kw_only=True)
class FarFieldOptions(Whereabouts):
    distance_m: float | None = declared(
        LENGTH, "The radius of a scan over theta and phi; or from the antenna to a plane.", POSITIVE
    )
    radius_m: float | None = declared(
        LENGTH, "Of a sphere that holds the antenna. A spherical scan is then mode filtered.", POSITIVE
    )


METHODS = [Method("farfield", FarFieldOptions, stored=lazy("farfield.plan:stored"), cases=lazy("farfield.cases:cases"))]
