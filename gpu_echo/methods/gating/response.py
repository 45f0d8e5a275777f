"""What spreads the direct path over delay, and can be divided out: the antenna's swing, its chirp and its resonance.

Every echo passes through the same antennas, so dividing by their response sharpens the echoes too. A room that
overlapped the antenna's ringing then stands clear of it.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy.fft
import scipy.optimize
from numpy.typing import NDArray

from gpu_echo.methods.gating.delays import SHARP, delay_power
from gpu_echo.methods.gating.ridge import FEWEST_DIRECTIONS, moving_ridge, swing_basis
from gpu_echo.sparse import bayesian
from gpu_echo.waves import Complexes, Reals

_WINDOW = 4.0  # Kaiser's beta
_DEEPEST = 1e-3
_SHARPEST = 40.0  # resonance bandwidths in the span
_NEAREST_ECHO, _NEAREST_LEAK = 0.75, 2.0  # in cells after and before the path; anything closer is left to the fit


class Form(NamedTuple):
    """A family of responses. All have a gain and a delay."""

    slope: bool
    chirp: bool
    resonance: bool


PLAIN, CHIRP, RESONANCE = FORMS = Form(False, False, False), Form(True, True, False), Form(True, False, True)


def across(size: int) -> Reals:
    """Frequency from the middle of the band, in spans. A delay of one cell is exp(−j2π·this)."""
    return np.linspace(-0.5, 0.5, size)


def advance(cells: Any, size: int) -> Complexes:
    """The factor over frequency, on a new last axis, that takes away a delay."""
    # As products of coarse and fine steps, which takes few exponentials.
    stride, turns = math.isqrt(size) + 1, 2j * np.pi * np.asarray(cells)[..., None]
    coarse, fine = np.exp(turns * across(size)[::stride]), np.exp(turns * (np.arange(stride) / (size - 1)))
    return np.asarray((coarse[..., None] * fine[..., None, :]).reshape(*np.shape(cells), -1)[..., :size])


def group_delay(response: Complexes) -> Reals:
    """In cells, between neighbouring frequencies."""
    return np.asarray(np.angle(response[:-1] * response[1:].conj()) * (len(response) - 1) / (2 * np.pi))


def follow(
    traces: Complexes, angles_deg: Reals | None, cells: Reals, ratio: Reals, period_s: float
) -> tuple[Reals, Complexes]:
    """The direct path's delay in each direction, in cells and refined from `cells`; and the sweep that they then share.

    `traces` is (direction, other, frequency), and `ratio` is each frequency over the middle one.
    """
    size, turning = traces.shape[-1], angles_deg is not None and len(traces) >= FEWEST_DIRECTIONS
    basis = swing_basis(angles_deg) if turning and angles_deg is not None else np.ones((len(traces), 1))
    window = np.kaiser(size, _WINDOW)
    strength, cells, shared = _refined(traces, basis, cells, window)

    # A chirp smears the path, and hides its swing. The strongest trace shows the chirp whatever the swing is.
    gains = np.abs(traces * advance(cells, size)[:, None] @ window)
    best = np.unravel_index(gains.argmax(), gains.shape)
    chirp = np.exp(1j * np.angle(fit(traces[best] * advance(cells[best[0]], size), ratio, CHIRP, rounds=0)))
    if np.ptp(group_delay(chirp)) < 2:
        return cells, shared
    power = delay_power(traces / chirp, SHARP)
    per_bin = (size - 1) / power.shape[1]
    ridge = moving_ridge(power, angles_deg, period_s)
    start = np.full(len(traces), cells[best[0]]) if ridge is None else ridge * per_bin
    start -= (size - 1) * round((start[best[0]] - cells[best[0]]) / (size - 1))
    sharper = _refined(traces, basis, start, window / chirp)
    same_path = abs(start[best[0]] - cells[best[0]]) < 2
    return sharper[1:] if sharper[0] > strength and same_path else (cells, shared)


def _refined(traces: Complexes, basis: Reals, cells: Reals, matched: NDArray[Any]) -> tuple[float, Reals, Complexes]:
    """The delays near `cells` at which the filter `matched` gathers most: how much, the delays, the shared sweep."""
    size = len(matched)
    filters = np.c_[matched, 2j * np.pi * across(size) * matched]

    def weakness(terms: Reals, scale: float) -> tuple[float, Reals]:
        # Amplitudes are summed, not powers, so that the back of the pattern has a say.
        gain, slope = np.moveaxis((traces * advance(basis @ terms, size)[:, None]) @ filters, -1, 0) / scale
        amplitude = np.linalg.norm(gain, axis=1) + 1e-30
        return -amplitude.sum(), -basis.T @ ((gain.conj() * slope).real.sum(axis=1) / amplitude)

    start = np.linalg.lstsq(basis, cells, rcond=1e-6)[0].astype(float)
    scale = -weakness(start, 1)[0]
    found = scipy.optimize.minimize(
        weakness, start, (scale,), "L-BFGS-B", True, bounds=np.c_[start - 1.2, start + 1.2], options={"gtol": 1e-5}
    )
    rows = (traces * advance(basis @ found.x, size)[:, None]).reshape(-1, size)
    shared = (rows @ matched).conj() @ rows
    return -found.fun * scale, basis @ found.x, shared / np.sqrt(np.mean(np.abs(shared) ** 2))


def fit(sweep: Complexes, ratio: Reals, form: Form, rounds: int = 2) -> Complexes:
    """The response of that form which is nearest to `sweep`, whose direct path is near zero delay.

    The first fit shuts the echoes out with a window. Each further round learns their delays from what is left, and
    weighs by the inverse of their covariance, which is far sharper.
    """
    size, place, linear = len(sweep), across(len(sweep)), _linear_terms(ratio, form)
    sweep, count = sweep / np.sqrt(np.mean(np.abs(sweep) ** 2)), linear.shape[1]

    def model(values: Reals) -> tuple[Complexes, Complexes]:
        response, slopes = np.exp(linear @ values[:count]), [*linear.T]
        if form.resonance:
            sharpness, detuning = values[-2], place - values[-1]
            pole = 1 + 1j * sharpness * detuning
            response, slopes = response / pole, [*slopes, -1j * detuning / pole, 1j * sharpness / pole]
        return response, np.array(slopes) * response

    pole, window = [3.0, 0.0] * form.resonance, np.kaiser(size, _WINDOW)
    limits = np.array([(-np.inf, np.inf)] * count + [(0, _SHARPEST), (-0.8, 0.8)] * form.resonance).T
    rest = _near(sweep) / model(np.r_[np.zeros(count), pole])[0]
    logarithm, weight = np.log(np.abs(rest) + 1e-12) + 1j * np.unwrap(np.angle(rest)), window * np.abs(sweep)
    start = np.r_[np.linalg.lstsq(_real(linear * weight[:, None]), _real(logarithm * weight))[0], pole]
    values = _descend(sweep, model, start, limits, np.ones(size), lambda rows: rows * window)
    for _ in range(rounds):
        response = model(values)[0]
        scale = _held_up(response, 0.05)
        values = _descend(sweep, model, values, limits, scale, _echoes((sweep - response) / scale).inverse(size))
    return _held_up(model(values)[0], _DEEPEST)


def _descend(
    sweep: Complexes,
    model: Callable[[Reals], tuple[Complexes, Complexes]],
    values: Reals,
    limits: Reals,
    scale: NDArray[Any],
    weigh: Callable[[Complexes], Complexes],
) -> Reals:
    """Damped Gauss-Newton steps on rᴴ·weigh(r), where r is the misfit over `scale`."""
    damping, trial, normal = 1e-4, values, np.diag(np.r_[np.inf, np.ones(len(values))])
    for _ in range(15):
        with np.errstate(all="ignore"):  # a step that overflows is refused like any other bad one
            response, slopes = model(trial)
            rows = np.vstack([sweep - response, slopes]) / scale
            products = (rows.conj() @ weigh(rows).T).real
        if products[0, 0] < normal[0, 0] and np.isfinite(products).all():
            settled = products[0, 0] > 0.9999 * normal[0, 0]
            values, normal, damping = trial, products, damping / 5
            if settled:
                break
        else:
            damping *= 20
        diagonal = normal.diagonal()[1:]
        curvature = normal[1:, 1:] + damping * np.diag(diagonal + 1e-6 * diagonal.max())
        trial = np.clip(values + np.linalg.lstsq(curvature, normal[1:, 0])[0], *limits)
    return values


def _held_up(response: Complexes, least: float) -> Complexes:
    """The response with a peak of 1, and a smooth floor under its size so that it can be divided by."""
    size = np.abs(response)
    return np.asarray(np.hypot(size / max(size.max(), 1e-300), least) * np.exp(1j * np.angle(response)))


def _linear_terms(ratio: Reals, form: Form) -> Complexes:
    """(frequency, term) of the response's logarithm. A structure scaled to the wavelength has a delay of 1/f."""
    place, logarithm = across(len(ratio)), np.log(ratio)
    bend = logarithm - np.polyval(np.polyfit(place, logarithm, 1), place)
    terms = [place * 0 + 1, place * 0 + 1j, 1j * place]
    terms += [logarithm / np.ptp(logarithm)] * form.slope + [1j * bend / np.ptp(bend)] * form.chirp
    return np.stack(terms, axis=1)


def _near(sweep: Complexes) -> Complexes:
    """The sweep less its far echoes and most of its noise, so that its phase can be unwrapped."""
    reach = max(1, len(sweep) // 100)
    return np.convolve(sweep, np.hanning(2 * reach + 3)[1:-1] / (reach + 1), "same")


def _echoes(left: Complexes) -> bayesian.Profile:
    """The profile of what a fit left, with its power close to the path spread out as noise."""
    bins = scipy.fft.next_fast_len(4 * len(left))
    power, noise = bayesian.learn(left[None] / (np.sqrt(np.mean(np.abs(left) ** 2)) + 1e-300), bins, iterations=8)
    cells = scipy.fft.fftfreq(bins) * (len(left) - 1)
    close = (cells > -_NEAREST_LEAK) & (cells < _NEAREST_ECHO)
    return bayesian.Profile(np.where(close, 0, power), noise + power[close].sum() + 1e-4)


def _real(values: Complexes) -> Reals:
    return np.concatenate([values.real, values.imag])
