"""A probe of any kind as spherical waves, and what it receives.

In its own frame a probe faces +z and is polarised along x. Its far field f says that a plane wave E from the direction
u gives the sample E·f(u), so an ideal dipole has 1 on its axis.
"""

import dataclasses
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import eval_legendre, roots_legendre, spherical_jn, spherical_yn

from gpu_echo.errors import EchoError
from gpu_echo.measurement import FREQUENCY, Measurement, described, read_warnings
from gpu_echo.messages import CodedWarning, about, option
from gpu_echo.methods.currents.scan import Probe
from gpu_echo.methods.farfield.waveguide import Waveguide
from gpu_echo.methods.modes.spectrum import highest_order
from gpu_echo.methods.spheres.fitting import analysis, by_order, filled
from gpu_echo.methods.spheres.rings import AXES, Rings, rings_of
from gpu_echo.plans.chain import through
from gpu_echo.simulate.dipoles import Dipoles
from gpu_echo.spherical.transform import profiles
from gpu_echo.units import band
from gpu_echo.waves import Complexes, Reals, wavenumber

_HIGHEST_ORDER = 90
_BEYOND = 0.01  # by how much a scan's frequency may lie outside those of a probe's pattern


@dataclass(frozen=True, eq=False)
class ProbeWaves:
    """`waves` is (+ or −, m, n, frequency), and is known out to `reach_deg` from the axis."""

    waves: Complexes
    reach_deg: float = 180.0
    reasons: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    @property
    def m(self) -> np.ndarray:
        return np.arange(self.waves.shape[1]) - self.waves.shape[1] // 2

    def field(self, directions: Reals) -> Complexes:
        """(direction, xyz, frequency)."""
        x, y, z = directions.T
        theta, phi = np.arctan2(np.hypot(x, y), z), np.arctan2(y, x)
        distinct, ring = np.unique(theta.round(12), return_inverse=True)
        plus, minus = np.zeros((2, len(theta), self.waves.shape[3]), complex)
        shapes = profiles(self.waves.shape[2], self.m[-1], distinct)
        for row, m in enumerate(self.m):
            around = np.exp(1j * m * phi)[:, None] / np.sqrt(2)
            plus += (shapes[row] @ self.waves[0, row])[ring] * around
            minus -= (shapes[-1 - row] @ self.waves[1, row])[ring] * around * (-1.0) ** m
        south = np.stack([np.cos(theta) * np.cos(phi), np.cos(theta) * np.sin(phi), -np.sin(theta)], axis=1)
        east = np.stack([-np.sin(phi), np.cos(phi), 0 * phi], axis=1)
        return np.asarray(south[..., None] * (plus + minus)[:, None] + east[..., None] * 1j * (plus - minus)[:, None])

    @property
    def on_axis(self) -> Complexes:
        """(x or y, frequency)."""
        return self.field(np.array([[0.0, 0, 1]]))[0, :2]

    def check_linear(self) -> None:
        x, y = self.on_axis
        if np.median(abs(x * x + y * y) - (abs(x) ** 2 + abs(y) ** 2) / 2) <= 0:
            raise EchoError(
                f"{option('probe')}: the probe is circularly polarised, so turning it measures nothing new. Give the "
                "pattern of a linear probe."
            )

    def higher_orders(self, cone_rad: float) -> float:
        """The largest field within the cone that is not of m = ±1, over that on the axis."""
        rest = ProbeWaves(self.waves * (abs(self.m) != 1)[:, None, None])
        edge = Rings(np.degrees(cone_rad) * np.array([0.5, 1]), np.arange(0, 360, 15.0), np.ones((2, 24), bool))
        size = np.linalg.norm(rest.field(edge.directions.reshape(-1, 3)), axis=1)
        return float((size / np.linalg.norm(self.on_axis, axis=0)).max())

    def response(self, order: int, k: Reals, distance_m: float) -> Complexes:
        """As `dipole_response`, for its part of m = ±1.

        Between two antennas the signal is −jk/4π ∫ F(u)·f(−u) T(u·z) dΩ, with T = Σ (−j)ˡ (2l+1) hₗ(kr) Pₗ. The sum
        ends at the two orders together, and the integral over phi leaves one over theta.
        """
        own = min(self.waves.shape[2], int(0.7 * k.max() * distance_m) + 2)  # any more would reach the antenna
        cosine, weight = roots_legendre(order + own + 1)
        theta, degree, n = np.arccos(cosine), np.arange(order + own + 1), np.arange(1, order + 1)
        shapes = profiles(max(order, own), 1, theta)[::2]  # for m = −1 and 1
        antenna = shapes[..., :order] * weight[:, None] / np.sqrt((2 * n + 1) / (4 * np.pi))
        legendre, middle = eval_legendre(degree, cosine[:, None]), self.waves.shape[1] // 2
        response = np.empty((len(k), order, 2, 2), complex)
        for at, kr in enumerate(k * distance_m):
            last = min(own, int(0.7 * kr) + 2)
            with np.errstate(all="ignore"):  # orders far above kr overflow
                terms = (
                    (-1j) ** (degree % 4)
                    * (2 * degree + 1)
                    * (spherical_jn(degree, kr) - 1j * spherical_yn(degree, kr))
                )
                transfer = np.cumsum(legendre * terms, axis=1)[:, n + last] * (-1j * kr * np.exp(1j * kr) / np.sqrt(2))
                for measured, radiated in np.ndindex(2, 2):
                    same = int(measured == radiated)
                    probe = shapes[same, :, :last] @ self.waves[radiated, middle + 1 - 2 * measured, :last, at]
                    response[at, :, measured, radiated] = probe @ (antenna[same] * transfer)
        return response


def probe_waves(probe: Any, frequency_hz: Reals) -> ProbeWaves:
    """At a scan's frequencies."""
    k = wavenumber(frequency_hz)
    if isinstance(probe, Measurement):
        return _from_pattern(probe, frequency_hz)
    if isinstance(probe, Waveguide):
        rings = _enough_for(k, probe.radius_m)
        pattern = probe.far_field(rings.theta_deg, rings.phi_deg, frequency_hz)
        title = f"an open-ended waveguide of {probe.width_m * 1e3:.4g} × {probe.height_m * 1e3:.4g} mm"
    elif isinstance(probe, Probe):
        if probe.weight.shape[1] not in (1, len(k)):
            raise EchoError(f"probe weight: it is for {probe.weight.shape[1]} frequencies, and the scan has {len(k)}.")
        rings, title = _enough_for(k, np.linalg.norm(probe.offset_m, axis=1).max()), "the given dipoles"
        moment = probe.direction[:, :, None] * probe.weight[:, None] * np.ones(len(k))
        pattern = Dipoles(probe.offset_m, moment, frequency_hz).far_field(rings.theta_deg, rings.phi_deg)
    else:
        raise EchoError(
            f"{option('probe')}: a {type(probe).__name__} is not a probe. Give its pattern, as a file or a "
            "Measurement, or a waveguide's name such as WR90, or gpu_echo.currents.Probe(...)."
        )
    return ProbeWaves(_fitted(rings, pattern), reasons=(f"The probe is {title}.",))


def _enough_for(k: Reals, radius_m: float) -> Rings:
    return Rings.for_order(min(int(highest_order(k.max(), radius_m, 5)) + 4, _HIGHEST_ORDER))


def _fitted(rings: Rings, pattern: Complexes) -> Complexes:
    """Its waves, up to the last order that stands above the noise."""
    rings, fill, _ = filled(rings, pattern[None])
    whole = through(fill, pattern[None])
    waves = through([analysis(rings, _HIGHEST_ORDER, whole)], whole)
    power = by_order(waves)
    share = (power / np.maximum(power.max(axis=0), 1e-300)).max(axis=1)
    floor = min(10 * np.median(share[-1 - len(share) // 4 :]), 1e-5)
    order, middle = int(np.flatnonzero(share > max(floor, 1e-12)).max(initial=0)) + 1, waves.shape[2] // 2
    return waves[0, :, max(middle - order, 0) : middle + order + 1, :order]


def _from_pattern(pattern: Measurement, frequency_hz: Reals) -> ProbeWaves:
    place, others = option("probe"), [name for name in pattern.axes if name not in (*AXES, FREQUENCY)]
    refusal = EchoError(
        f"{place}: the pattern is {described(pattern)}. Give one probe's far field in both polarisations, from "
        "theta 0° out, on its two principal cuts at least."
    )
    if not set(AXES) <= set(pattern.coords) or any(pattern.sizes[name] > 1 for name in others):
        raise refusal
    order = [pattern.axes.index(name) for name in (*others, *AXES, FREQUENCY) if name in pattern.axes]
    field = pattern.field[()].transpose(order).reshape(*(pattern.sizes[name] for name in AXES), -1).astype(complex)
    if not np.isfinite(field).all() or not field.any(axis=(0, 1, 2)).all() or pattern.attrs.get("phase") == "missing":
        raise EchoError(f"{place}: the pattern holds NaN, is zero, or has no phase. Export its complex field.")
    given = Measurement(field, (*AXES, FREQUENCY), {name: pattern.coords[name] for name in AXES})
    whole = _mirrored(given)
    if (rings := rings_of(whole)) is None or rings.theta_deg[0] > rings.theta_step_deg:
        raise refusal
    stated, warnings = (
        FREQUENCY in pattern.coords,
        [about("The probe's pattern", text) for text in read_warnings(pattern)],
    )
    if not stated and field.shape[3] > 1:
        raise EchoError(
            f"{place}: the pattern has {field.shape[3]} sets and no frequencies. Convert it with "
            f"{option('frequencies')}."
        )
    if not stated and np.ptp(frequency_hz) > 2 * _BEYOND * frequency_hz.min():
        warnings.append(CodedWarning("probe-doubtful", "The probe's pattern states no frequency, and is used at all."))
    shares, used = _shares(pattern.frequency_hz, frequency_hz) if stated else (np.ones((1, len(frequency_hz))), [0])
    probe, turned = _upright(ProbeWaves(_fitted(rings, through(rings.there, whole.field[None, ..., used])[0])))
    # The level on the axis may turn quickly with frequency. The shape about it changes slowly.
    level = probe.on_axis[0]
    between = np.exp((np.log(np.abs(level)) + 1j * np.unwrap(np.angle(level))) @ shares)
    reason = f"The probe is as its pattern says{', turned by 90° to lie along x' * turned}."
    reason += " It has one quadrant, and is taken to be symmetric." * (whole is not given)
    if np.abs(np.abs(between) - 1).max() > 0.01:
        reason += f" That is {np.median(np.abs(between)):.3g} on its axis, and the far field is divided by it."
    return ProbeWaves((probe.waves / level) @ shares * between, float(rings.theta_deg[-1]), (reason,), tuple(warnings))


def _mirrored(pattern: Measurement) -> Measurement:
    """A pattern with phis from 0° to 90° only, completed by a probe's two planes of symmetry. Any other is as it is."""
    labels, theta, phi = (pattern.coords[name] for name in AXES)
    whole_cuts = len(phi) == 2 and theta.min() < 0
    if sorted(map(str, labels)) != ["phi", "theta"] or (phi.min(), phi.max()) != (0, 90) or whole_cuts:
        return pattern
    on_axis = np.abs(pattern.field[:, np.abs(theta).argmin(), phi.argmin()]).sum(axis=1)
    sign = np.where(np.arange(2) == on_axis.argmax(), 1, -1)[:, None, None, None]  # in the plane phi = 0
    field = np.concatenate([pattern.field * factor for factor in (1, sign, -sign, -1)], axis=2)
    return Measurement(field, pattern.axes, {**pattern.coords, "phi_deg": np.r_[phi, -phi, 180 - phi, 180 + phi]})


def _shares(known_hz: Reals, wanted_hz: Reals) -> tuple[Reals, Any]:
    """(used, wanted): the weights of linear interpolation; and which of the known frequencies are used, rising."""
    if wanted_hz.min() < known_hz.min() * (1 - _BEYOND) or wanted_hz.max() > known_hz.max() * (1 + _BEYOND):
        raise EchoError(
            f"{option('probe')}: the pattern is for {band(known_hz)}, and the scan for {band(wanted_hz)}. Give a "
            f"pattern that spans the scan's band, or use a part of that with {option('band_hz')}."
        )
    rising = np.argsort(known_hz)
    shares = np.array([np.interp(wanted_hz, known_hz[rising], row) for row in np.eye(len(rising))])
    return shares[shares.any(axis=1)], rising[shares.any(axis=1)]


def _upright(probe: ProbeWaves) -> tuple[ProbeWaves, bool]:
    """Polarised along x, and whether it had to be turned for that."""
    x, y = probe.on_axis
    mean, back = np.sqrt(by_order(probe.waves[None]).sum(axis=0) / (4 * np.pi)), probe.field(np.array([[0.0, 0, -1]]))
    if np.median(np.hypot(abs(x), abs(y)) / np.maximum(mean, np.linalg.norm(back[0], axis=0))) < 0.9:
        raise EchoError(f"{option('probe')}: the pattern's beam is not at theta 0°. Give it with the probe facing +z.")
    if np.median(abs(x) - abs(y)) >= 0:
        return probe, False
    return dataclasses.replace(probe, waves=probe.waves * (1j ** (probe.m % 4))[:, None, None]), True
