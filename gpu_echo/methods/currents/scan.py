"""Where a scan's samples were taken, and with what probe."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpu_echo.errors import EchoError
from gpu_echo.measurement import FREQUENCY, POLARIZATION, Measurement, described
from gpu_echo.messages import option
from gpu_echo.methods.currents.checks import reals, unit_vectors
from gpu_echo.plans.grid import OTHER_GRID
from gpu_echo.units import LIGHT_SPEED, count, hertz
from gpu_echo.waves import Reals, spherical_frame, wavenumber

SPHERICAL_AXES = (POLARIZATION, "theta_deg", "phi_deg")
_POSITION_TOLERANCE = 2e-3  # of the shortest wavelength, which is 0.7° of phase
_DIRECTION_TOLERANCE = 2e-3  # radians


@dataclass(frozen=True, eq=False)
class Probe:
    """A probe as a few electric dipoles, whose signals add up to a sample.

    In the probe's own frame x is the scan's probe direction, z points at the antenna, and y is z × x.

    Attributes:
        offset_m: (dipole, xyz): from the scan's position.
        direction: (dipole, xyz).
        weight: Complex; (dipole,), or (dipole, frequency).
    """

    offset_m: Any
    direction: Any
    weight: Any

    def __post_init__(self) -> None:
        offset = reals(self.offset_m, (-1, 3), "probe offset_m", "x, y and z for each dipole")
        direction = reals(self.direction, offset.shape, "probe direction", "x, y and z for each dipole")
        weight = np.asarray(self.weight)
        shaped = weight.ndim in (1, 2) and len(weight) == len(offset) and weight.dtype.kind in "iufc"
        if not (shaped and np.isfinite(weight).all() and weight.any(axis=0).all()):
            raise EchoError("probe weight: give a finite number for each dipole, or dipoles × frequencies; not all 0.")
        object.__setattr__(self, "offset_m", offset)
        object.__setattr__(self, "direction", unit_vectors(direction, "probe direction"))
        object.__setattr__(self, "weight", weight.astype(np.complex128).reshape(len(offset), -1))


@dataclass(frozen=True, eq=False)
class Scan:
    """The grid of a scan. `distance_m` is the radius of one that came as angles, and otherwise None."""

    frequency_hz: Reals
    position_m: Reals  # (sample, xyz)
    direction: Reals  # (sample, xyz)
    distance_m: float | None

    @property
    def wavenumber(self) -> Reals:
        return wavenumber(self.frequency_hz)

    @property
    def shortest_wavelength_m(self) -> float:
        return float(LIGHT_SPEED / self.frequency_hz.max())

    def __str__(self) -> str:
        low, high = hertz(self.frequency_hz.min()), hertz(self.frequency_hz.max())
        band = low if low == high else f"{len(self.frequency_hz):,} frequencies from {low} to {high}"
        return f"{count(len(self.position_m), 'sample')} at {band}"


def sample_axes(measurement: Measurement) -> tuple[str, ...]:
    """The axes that run over the samples of one scan."""
    if "point" in measurement.axes and {"position_m", "probe_direction"} <= set(measurement.extras):
        return ("point",)
    if set(SPHERICAL_AXES) <= set(measurement.coords):
        return SPHERICAL_AXES
    raise EchoError(
        f"the data, {described(measurement)}, is not a near-field scan. "
        "Give one over point, with position_m and probe_direction, or one "
        "over polarization, theta_deg and phi_deg."
    )


def scan_of(measurement: Measurement, distance_m: float | None) -> Scan:
    if FREQUENCY not in measurement.coords or not (measurement.frequency_hz > 0).all():
        raise EchoError(
            "the scan states no frequencies, or one that is not positive. Give them with the option "
            f"{option('frequencies')}."
        )
    frequency = reals(measurement.frequency_hz, (-1,), FREQUENCY, "the frequencies in Hz")
    if sample_axes(measurement) == ("point",):
        if distance_m is not None:
            raise EchoError(f"{option('distance_m')}: the scan states its own positions. Leave the distance out.")
        position, direction = (
            reals(measurement.extras[name], (measurement.sizes["point"], 3), name, "x, y and z for each point")
            for name in ("position_m", "probe_direction")
        )
        return Scan(frequency, position, unit_vectors(direction, "probe_direction"), None)
    if distance_m is None:
        raise EchoError(
            "the scan has angles but no radius. Give the distance from the centre of rotation to the probe, "
            f"such as {option('distance_m', 3.2)}."
        )
    radius, labels = distance_m, measurement.coords[POLARIZATION]
    if not {str(label) for label in labels} <= {"theta", "phi"}:
        raise EchoError(f"the scan's polarisations are {labels.tolist()}. Give the components theta and phi.")
    frame = spherical_frame(*(measurement.coords[name].astype(float) for name in SPHERICAL_AXES[1:]))
    direction = np.concatenate([frame[:, 1 if label == "theta" else 2] for label in labels])
    return Scan(frequency, radius * np.tile(frame[:, 0], (len(labels), 1)), direction, radius)


def check_same(own: Scan, measurement: Measurement) -> None:
    """Refuses a measurement at any places but those of `own`."""
    as_angles = sample_axes(measurement) == SPHERICAL_AXES
    if as_angles and own.distance_m is None:
        raise EchoError("the plan is for a scan with positions, and the data has angles. Make a plan from this data.")
    other, cause = scan_of(measurement, own.distance_m if as_angles else None), ""
    if other.position_m.shape != own.position_m.shape:
        cause = f"has {other}"
    elif (moved := np.abs(other.position_m - own.position_m)).max() > _POSITION_TOLERANCE * own.shortest_wavelength_m:
        cause = f"has sample {int(moved.argmax()) // 3} at a place {moved.max() * 1e3:.3g} mm away"
    elif (turned := np.abs(other.direction - own.direction)).max() > _DIRECTION_TOLERANCE:
        cause = f"has another probe direction at sample {int(turned.argmax()) // 3}"
    if cause:
        raise EchoError(f"the plan is for {own}, and the data is on another grid: it {cause}. {OTHER_GRID}")


def unit_axes(measurement: Measurement) -> tuple[str, ...]:
    """The axes along which whole scans are stacked."""
    return tuple(name for name in measurement.axes if name not in (*sample_axes(measurement), FREQUENCY))


def samples_of(measurement: Measurement) -> NDArray[Any]:
    """(frequency, unit, sample), with all the unit axes as one."""
    own = sample_axes(measurement)
    order = [measurement.axes.index(name) for name in (FREQUENCY, *unit_axes(measurement), *own)]
    values = np.ascontiguousarray(measurement.field[()].transpose(order))
    return values.reshape(len(values), -1, int(np.prod([measurement.sizes[name] for name in own])))


def probe_dipoles(scan: Scan, probe: Probe, measurement: Measurement, antenna_m: Reals) -> Reals:
    """(sample, dipole, position or direction, xyz)."""
    if probe.weight.shape[1] not in (1, len(scan.frequency_hz)):
        raise EchoError(f"probe weight: it is for {probe.weight.shape[1]} frequencies, and the scan has {scan}.")
    if "probe_axis" in measurement.extras:
        axis = reals(measurement.extras["probe_axis"], scan.position_m.shape, "probe_axis", "a vector for each sample")
    else:
        axis = _pointing(scan, antenna_m)
    axis = axis - scan.direction * (axis * scan.direction).sum(axis=1, keepdims=True)
    axis = unit_vectors(axis, "probe_axis, less its part along probe_direction")
    frame = np.stack([scan.direction, np.cross(axis, scan.direction), axis], axis=1)
    return np.stack([scan.position_m[:, None] + probe.offset_m @ frame, probe.direction @ frame], axis=2)


def same_place(points: Reals) -> NDArray[np.int64]:
    """A number for each point, shared by those that coincide."""
    return np.unique(np.round(points, 9) + 0.0, axis=0, return_inverse=True)[1].ravel()


def _pointing(scan: Scan, antenna_m: Reals) -> Reals:
    """Across both polarisations where there are two; else along a flat scan's normal; else at the antenna."""
    inward, place = antenna_m - scan.position_m, same_place(scan.position_m)
    spread = np.zeros((place.max() + 1, 3, 3))
    np.add.at(spread, place, scan.direction[:, :, None] * scan.direction[:, None, :])
    values, vectors = np.linalg.eigh(spread)
    extents, axes = np.linalg.eigh(np.cov(scan.position_m.T, bias=True))
    axis = np.where(extents[0] < 1e-4 * extents[1], axes[:, 0], inward)
    axis = np.where(((values[:, 1] > 0.1) & (values[:, 0] < 1e-3))[place, None], vectors[place, :, 0], axis)
    return np.asarray(axis * np.where((axis * inward).sum(axis=1) < 0, -1, 1)[:, None])
