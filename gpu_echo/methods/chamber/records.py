"""Transfer functions from time records, by regularised deconvolution.

This is equation 6 of Cozza and Abou el-Aileh, H = P/X, as P·X*/(|X|² + ε) so that a notch in X does no harm.
"""

import dataclasses

import numpy as np
import scipy.fft

from gpu_echo import backends
from gpu_echo.backends.job import Array, Arrays, Job
from gpu_echo.backends.standard import Backend
from gpu_echo.errors import EchoError
from gpu_echo.measurement import FREQUENCY, Measurement
from gpu_echo.messages import option
from gpu_echo.plans.grid import FEWEST_POINTS
from gpu_echo.units import hertz
from gpu_echo.waves import Reals

TIME, EXCITATION = "time_s", "excitation"
_USABLE = 1e-2  # of the excitation's peak amplitude
_FLOOR = 1e-4  # likewise: √ε


def checked_times(records: Measurement) -> tuple[Reals, float]:
    """The instants, and their step."""
    times = records.coords.get(TIME)
    if times is None or times.dtype.kind not in "iuf" or len(times) < 2 * FEWEST_POINTS or not np.isfinite(times).all():
        raise EchoError(f"the records need a coordinate '{TIME}' of {2 * FEWEST_POINTS} instants or more. Add it.")
    times = times.astype(float)
    step = (times[-1] - times[0]) / (len(times) - 1)
    if not step > 0 or np.abs(times - times[0] - step * np.arange(len(times))).max() > 0.05 * step:
        raise EchoError(f"'{TIME}' does not rise in even steps. Export every sample, with more digits if need be.")
    return times, step


def _excitation(records: Measurement) -> Array:
    pulse = records.extras.get(EXCITATION)
    if pulse is None:
        raise EchoError(
            f"the time records come with no '{EXCITATION}'. Add the signal that was fed in, sampled at the same "
            f"instants, as a dataset of that name or with the option {option('excitation')}."
        )
    shaped = pulse.shape == (records.sizes[TIME],) and pulse.dtype.kind in "iufc"
    if not shaped or not np.isfinite(pulse).all() or not pulse.any():
        raise EchoError(
            f"'{EXCITATION}' has shape {pulse.shape}, or is zero or not finite. Give one sample of the signal that was "
            f"fed in for each of the {records.sizes[TIME]:,} instants."
        )
    return pulse.astype(complex)


def excited(records: Measurement, pulse: Measurement) -> Measurement:
    """The records, with the signal that was fed in."""
    if TIME not in records.axes:
        raise EchoError(
            f"{option('excitation')}: the input has no axis '{TIME}', so there is nothing to divide. Leave it out."
        )
    times, step = checked_times(records)
    same = pulse.axes == (TIME,) and pulse.field.shape == times.shape
    if not same or np.abs(checked_times(pulse)[0] - times).max() > 0.05 * step:
        raise EchoError(
            f"{option('excitation')}: this is not one record at the input's instants. Record it as the input."
        )
    return dataclasses.replace(records, extras={**records.extras, EXCITATION: pulse.field[()]})


def usable_frequencies(records: Measurement) -> Reals:
    """The records' own frequencies, from the first to the last at which the excitation is strong enough."""
    times, step = checked_times(records)
    level = np.abs(np.fft.fft(_excitation(records)))[: (len(times) + 1) // 2]
    strong = np.flatnonzero(level[1:] >= _USABLE * level.max()) + 1
    if len(strong) < FEWEST_POINTS:
        raise EchoError(f"'{EXCITATION}' covers only {len(strong)} of the records' frequencies. Use a shorter pulse.")
    return np.arange(strong[0], strong[-1] + 1) / (len(times) * step)


def spectra(
    records: Measurement, frequency_hz: Reals, backend: backends.BackendChoice, precision: str | None
) -> Measurement:
    """The records over their excitation, at evenly spaced frequencies that need not be the records' own."""
    times, step = checked_times(records)
    pulse = _excitation(records)
    if frequency_hz.max() * step >= 0.5:
        raise EchoError(
            f"the records are sampled at {hertz(1 / step)}, too slowly for {hertz(frequency_hz.max())}. "
            f"Sample faster, or calibrate a lower {option('band_hz')}."
        )
    # Bluestein's chirp transform. Its last factor is common to the records and the excitation, and cancels.
    samples, size = len(times), len(frequency_hz)
    rate = step * (frequency_hz[-1] - frequency_hz[0]) / (size - 1)
    index, lags = np.arange(samples), np.arange(1 - samples, size)
    before = np.exp(-2j * np.pi * (frequency_hz[0] * step * index + rate * index**2 / 2))
    chirp = np.zeros(scipy.fft.next_fast_len(len(lags)), complex)
    chirp[lags] = np.exp(1j * np.pi * rate * lags**2)
    response = np.fft.fft(chirp)
    fed = np.fft.ifft(np.fft.fft(pulse * before, len(chirp)) * response)[:size]
    peak = np.abs(np.fft.fft(pulse)).max()
    if np.mean(weak := np.abs(fed) < _USABLE / 10 * peak) > 0.02:
        raise EchoError(
            f"'{EXCITATION}' is more than 60 dB down at {hertz(frequency_hz[weak][0])} and {weak.sum() - 1:,} more of "
            f"the plan's frequencies. Use a pulse that covers them, or calibrate a narrower {option('band_hz')}."
        )
    after = fed.conj() / (np.abs(fed) ** 2 + (_FLOOR * peak) ** 2)
    job = Job(_transform, None, (before, response, after), 3 * len(chirp), good_rows=8)
    rows = np.moveaxis(records.field[()], records.axes.index(TIME), -1)
    return Measurement(
        backends.apply(job, rows, backend=backend, precision=precision)[0],
        (*(name for name in records.axes if name != TIME), FREQUENCY),
        {name: values for name, values in records.coords.items() if name != TIME} | {FREQUENCY: frequency_hz},
        {name: values for name, values in records.extras.items() if name != EXCITATION},
        history=records.history,
    )


def _transform(backend: Backend, settings: None, constants: Arrays, rows: Array) -> Arrays:
    before, response, after = constants
    length = response.shape[0]
    with np.errstate(all="ignore"):  # a record that is not finite stays so
        return (backend.ifft(backend.fft(rows * before, length) * response, length)[:, : after.shape[0]] * after,)
