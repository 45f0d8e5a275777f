"""Gain by substitution: an antenna of known gain is measured in the place of the antenna under test."""

from collections.abc import Sequence

import numpy as np

from gpu_echo.errors import EchoError
from gpu_echo.measurement import ANGLE_AXES, FREQUENCY, POLARIZATION, Measurement
from gpu_echo.units import hertz
from gpu_echo.waves import Reals

_FEWEST_SAMPLES = 12
_ROUGH = 0.2  # the mean square step in magnitude over the mean power, which is 0.43 for noise
_COHERENT = 0.6


def gain_offset_db(
    reference: Measurement, gain_dbi: float | Sequence[tuple[float, float]], frequency_hz: Reals
) -> Reals:
    """What turns a level in dB into a gain in dBi, at each of these frequencies.

    Args:
        reference: The reference antenna, cleaned as the antenna under test is: one boresight sweep, or a pattern,
            whose peak counts. The powers of its polarisations add. Its level is interpolated between its frequencies.
        gain_dbi: Its gain: a number, or points of frequency in Hz and gain.
        frequency_hz: NaN for data that has no frequency.
    """
    power = np.abs(np.asarray(reference.field, complex)) ** 2
    power = power.sum(axis=tuple(k for k, name in enumerate(reference.axes) if name == POLARIZATION), keepdims=True)
    peak = power.max(axis=tuple(k for k, name in enumerate(reference.axes) if name != FREQUENCY)).reshape(-1)
    with np.errstate(divide="ignore", invalid="ignore"):
        level = 10 * np.log10(peak)
        if FREQUENCY in reference.coords and not np.isnan(frequency_hz).any():
            level = _at(frequency_hz, reference.frequency_hz, level, "the reference's sweep")
        elif len(level) != len(frequency_hz):
            raise EchoError("the reference and the antenna do not have the same frequencies. Measure them alike.")
    if not np.isfinite(level).all():
        raise EchoError("the reference antenna has no signal at some frequency. Check its cable, and measure it again.")
    if np.ndim(gain_dbi):
        known_hz, gains = np.transpose(np.asarray(gain_dbi, float))
        return _at(frequency_hz, known_hz, gains, "gain_dbi") - level
    return np.asarray(gain_dbi) - level


def _at(wanted_hz: Reals, known_hz: Reals, values: Reals, what: str) -> Reals:
    low, high, order = known_hz.min(), known_hz.max(), np.argsort(known_hz)
    if not ((wanted_hz >= low * (1 - 1e-6)) & (wanted_hz <= high * (1 + 1e-6))).all():
        raise EchoError(
            f"{what} does not span the frequencies at which gain is wanted: it has {hertz(low)} to {hertz(high)}. "
            "Add points to it."
        )
    return np.interp(wanted_hz, known_hz[order], values[order])


def is_noise(measurement: Measurement) -> bool:
    """Whether data as measured is like a receiver's noise: no sample says anything of the next, in frequency or angle.

    A time gate makes noise smooth, so ask before cleaning.
    """
    field, rough = np.asarray(measurement.field, complex), []
    if not field.any():
        return True
    field = field / np.abs(field).max()
    for axis, name in enumerate(measurement.axes):
        lines = np.moveaxis(field, axis, 0)
        if name in (FREQUENCY, *ANGLE_AXES) and lines[1:].size >= _FEWEST_SAMPLES:
            power = np.vdot(lines, lines).real * (1 - 1 / len(lines))
            coherent = field.imag.any() and abs(np.vdot(lines[1:], lines[:-1])) > _COHERENT * power
            rough.append(not coherent and np.sum(np.diff(np.abs(lines), axis=0) ** 2) > _ROUGH * power)
    return bool(rough) and all(rough)
