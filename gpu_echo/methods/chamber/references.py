"""References whose free-space patterns are known, in place of a probe on a scanner.

Nothing here can tell whether those patterns are true. An error in them passes into every result, and need not show in
any residual.
"""

import math
from dataclasses import dataclass

import numpy as np
import scipy.interpolate

from gpu_echo.errors import EchoError
from gpu_echo.measurement import ANGLE, ELEMENT, FREQUENCY, POLARIZATION, Measurement, check_measurement
from gpu_echo.messages import option
from gpu_echo.methods.chamber.channel import Channel, source_axis
from gpu_echo.methods.chamber.coupling import Coupling, from_elements, from_known
from gpu_echo.methods.chamber.expansion import Waves, waves_to, waves_within
from gpu_echo.methods.chamber.probes import POSITIONS, ROTATIONS, listed
from gpu_echo.plans.grid import same_values
from gpu_echo.plans.samples import check_phase, finite_block
from gpu_echo.units import band, count, hertz
from gpu_echo.waves import Complexes, Reals, decibels

_SPHERE = (POLARIZATION, "theta_deg", "phi_deg")
_WORST_CONDITION = 1e3  # of the normal equations on the patterns' grid
_MOST_LOST = 1e-2  # of the patterns' power
_NEGLIGIBLE = 1e-5  # likewise
_HALVING_GAIN = 100  # in power, of a spline's error when its step is halved: 256 at best


@dataclass(frozen=True, eq=False)
class References:
    waves: Waves
    coefficients: Complexes  # (frequency, reference, wave). One reference serves for all poses.
    elements: bool  # every unit is a sum of them
    poses: tuple[Reals, Reals] | None  # the positions and the rotations
    lost: float  # the share of their power that the expansion and the interpolation miss

    def coupling(self, channel: Channel) -> Coupling:
        if self.elements:
            return from_elements(channel)
        if self.poses is None:
            return from_known(channel, self.coefficients.__getitem__, self.waves.degree >= 0)
        (positions, rotations), wavenumber, dimensions = self.poses, channel.wavenumber, self.waves.DIMENSIONS
        power = np.bincount(self.waves.degree, (np.abs(self.coefficients) ** 2).sum(axis=(0, 1)))
        own = waves_to(dimensions, int(np.flatnonzero(power >= _NEGLIGIBLE * power.sum())[-1]))
        reach = wavenumber.max() * np.linalg.norm(positions, axis=1).max()
        if len(waves_to(dimensions, math.ceil(reach)).degree) > 4 * len(positions):
            raise EchoError(
                f"'{POSITIONS}': the poses are many wavelengths apart. Give them in metres from the centre."
            )
        present = waves_to(dimensions, max(self.waves.order, waves_within(dimensions, reach).order + own.order))
        directions, analysis = present.quadrature()
        turned, ahead = np.stack([own.turned(each, directions) for each in rotations]), positions @ directions.T
        coefficients = self.coefficients[:, 0, self.waves.degree <= own.order]

        def posed(at: int) -> Complexes:
            fields = np.tensordot(turned, coefficients[at], 1) * np.exp(1j * wavenumber[at] * ahead)[..., None]
            return np.asarray(fields.reshape(len(fields), -1) @ analysis)

        return from_known(channel, posed, present.degree <= self.waves.order)


def checked_references(patterns: Measurement, measured: Measurement, channel: Channel, radius_m: float) -> References:
    """`measured` is what the wall antennas received from them, and `channel` the same once it is checked."""
    check_measurement(patterns, "patterns")
    place, axis, size = option("patterns"), source_axis(measured), channel.transfer.shape[1]
    grid = _SPHERE if POLARIZATION in patterns.axes or ANGLE not in patterns.axes else (ANGLE,)
    others = [name for name in patterns.axes if name not in (*grid, FREQUENCY)]
    if not {*grid[-2:], FREQUENCY} <= set(patterns.coords) or grid[0] not in patterns.axes or len(others) > 1:
        raise EchoError(
            f"{place}: the axes are {list(patterns.axes)}. Give far fields over '{ANGLE}', or over {list(_SPHERE)}; "
            f"with '{FREQUENCY}', and one more axis if there are several."
        )
    values = finite_block(patterns, (slice(None),) * len(patterns.axes)).astype(complex)
    values = values.transpose([patterns.axes.index(name) for name in (*others, *grid, FREQUENCY)])
    values = values if others else values[None]
    check_phase(patterns, values)
    dimensions, elements = 2 + (grid == _SPHERE), ELEMENT in (axis, *others)
    poses = None if elements or len(values) > 1 else _poses(measured, size, dimensions)
    named = others == [axis] and axis in patterns.coords and axis in measured.coords
    if (poses is None and len(values) != size) or (
        named and poses is None and not same_values(axis, measured.coords[axis], patterns.coords[axis])
    ):
        raise EchoError(
            f"{place}: its {count(len(values), 'pattern')} cannot be matched to the {size} on the channel's axis "
            f"'{axis}'. Give one for each, with the same names in the same order."
        )
    waves = waves_within(dimensions, channel.wavenumber.max() * radius_m)
    used = _around(patterns.frequency_hz, channel.frequency_hz)
    coefficients, outside = _expanded(patterns, values[..., used], waves)
    coefficients, between = _interpolated(coefficients, patterns.frequency_hz[used], channel.frequency_hz)
    if outside > _MOST_LOST:
        raise EchoError(
            f"{place}: {outside:.0%} of the power is from beyond {radius_m:g} m. Refer the phase to the unit's centre, "
            f"or raise {option('radius_m')}."
        )
    if between > _MOST_LOST:
        raise EchoError(
            f"{place}: the frequencies are too far apart to interpolate, with an error of {decibels(between):.0f} dB. "
            "Give the patterns in finer steps."
        )
    return References(waves, coefficients, elements, poses, outside + between)


def _poses(measured: Measurement, size: int, dimensions: int) -> tuple[Reals, Reals]:
    angles = (1, "angle") if dimensions == 2 else (3, "phi, theta and chi")
    positions = listed(measured, POSITIONS, size, (dimensions,), "x and y" if dimensions == 2 else "x, y and z")
    rotations = listed(measured, ROTATIONS, size, angles[:1], angles[1])
    if positions is None and rotations is None:
        raise EchoError(
            f"{option('patterns')}: there is one pattern for {size} sweeps, and the channel has no '{POSITIONS}' or "
            f"'{ROTATIONS}'. Add the poses, list them in {option('probes')}, or give a pattern for each."
        )
    return (
        np.zeros((size, dimensions)) if positions is None else positions,
        np.zeros((size, angles[0])) if rotations is None else rotations,
    )


def _around(own: Reals, wanted: Reals) -> list[int]:
    """The indices of the patterns' frequencies that span the channel's, rising."""
    rising, index = np.unique(own, return_index=True)
    low, high = wanted.min() * (1 + 1e-6), wanted.max() * (1 - 1e-6)
    if rising[0] > low or rising[-1] < high or len(rising) < 5:
        raise EchoError(
            f"{option('patterns')}: they are at {count(len(rising), 'point')} from {hertz(rising[0])} to "
            f"{hertz(rising[-1])}, and the channel covers {band(wanted)}. Give five or more that span it, or a "
            f"narrower {option('band_hz')}."
        )
    return list(index[max(0, np.searchsorted(rising, low) - 4) : np.searchsorted(rising, high) + 4])


def _expanded(patterns: Measurement, values: Complexes, waves: Waves) -> tuple[Complexes, float]:
    """The coefficients as (frequency, reference, wave), and the share of the power that they leave out."""
    theta, phi = None, patterns.coords[ANGLE if waves.DIMENSIONS == 2 else "phi_deg"].astype(float)
    if waves.DIMENSIONS == 3:
        names = [str(name) for name in patterns.coords.get(POLARIZATION, ("theta", "phi"))]
        if sorted(names) != ["phi", "theta"] or values.shape[1] != 2:
            raise EchoError(f"{option('patterns')}: the polarisations are not theta and phi. Give those two.")
        theta = patterns.coords["theta_deg"].astype(float)
        rows, columns = (slice(None, None, max(1, len(each) // (4 * waves.order + 8))) for each in (theta, phi))
        values, theta, phi = values[:, np.argsort(names)[::-1], rows, columns], theta[rows], phi[columns]
    matrix = waves.far_field(theta, phi).reshape(-1, len(waves.degree))
    gram = matrix.conj().T @ matrix
    if not np.linalg.cond(gram) < _WORST_CONDITION:
        raise EchoError(
            f"{option('patterns')}: the angles do not determine a pattern of this size. Give every direction, in steps "
            f"of {math.floor(180 / (waves.order + 2))}° or less."
        )
    values = values.reshape(len(values), len(matrix), -1)
    along = matrix.conj().T @ values
    coefficients = np.linalg.inv(gram) @ along
    return coefficients.transpose(2, 0, 1), max(0, 1 - (np.vdot(along, coefficients) / np.vdot(values, values)).real)


def _interpolated(coefficients: Complexes, own: Reals, wanted: Reals) -> tuple[Complexes, float]:
    """By a spline, once the mean delay is taken out; and its error's share, judged from every other frequency."""
    turn = np.vdot(coefficients[:-1], coefficients[1:])
    rate = np.angle(turn) / np.median(np.diff(own))
    still = coefficients * np.exp(-1j * rate * own)[:, None, None]
    found = scipy.interpolate.CubicSpline(own, still)(wanted) * np.exp(1j * rate * wanted)[:, None, None]
    if np.abs(own[:, None] - wanted).min(axis=0).max() <= 1e-6 * wanted.max():
        return found, 0.0
    missed = scipy.interpolate.CubicSpline(own[::2], still[::2])(own[1:-1:2]) - still[1:-1:2]
    share = float(np.mean(np.abs(missed) ** 2) / np.mean(np.abs(still) ** 2))
    return found, share * max(1 / _HALVING_GAIN, min(1, share))  # a spline that is lost gains nothing from halving
