"""`working_set_reference.search`, at a cost that follows the occupied delays.

A round takes four FFTs, however many iterations it has. With x₀ the round's start, e = b − W·x₀, and y the spectrum of
its u, every spectrum in the round is αe + βy + Wp for some p on the set. So the iteration needs only the images of e
and y there, and the set's part of the projector W⁺W. That is a Dirichlet kernel, and is real once each delay is turned
by the phase of the band's centre. Norms are differences of nearly equal sums, so the set is held in float64.

The kernels run on one core and release the GIL; the caller gives each core its own rows.
"""

import functools
import math
from typing import Any, NamedTuple

import numba
import numpy as np
import scipy.fft
from numpy.typing import NDArray

from cpu_fallback import reference
from cpu_fallback.reference import Rows
from cpu_fallback.working_set_reference import CROWDING, RAMP, Search

_GROUP_BYTES = 1 << 20  # of the traces that take their FFTs together
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": {"contract", "reassoc", "nsz", "arcp"}}
_inner = numba.njit(_nrt=False, **_OPTIONS)  # counting references would cost as much as the arithmetic
_accepted = numba.njit(reference.accepted)

# Rows of `Work.values`, with the real parts and then the imaginary. E, Y and those named IMAGE are W⁺ of a spectrum.
# The P rows are the p of ω = W(z − x₀), of the residual r = e + ω − 2W(x − x₀), and of the mean step to the ball.
START, E, Y, Z, MOVE, MOVE_IMAGE, P_OMEGA, OMEGA_IMAGE, P_R, R_IMAGE, P_MEAN, X_MEAN = range(12)
SIGMA, LOWER, LEFT, REST, ITERATIONS = range(5)  # columns of a trace's tally


class Work(NamedTuple):
    """One core's tables and working memory."""

    kernel: NDArray[Any]  # (2N − 1,): the turned projector, by the difference of two delays
    turns: NDArray[Any]  # (N,)
    heights: NDArray[Any]  # (N,)
    places: NDArray[Any]  # the delays in the set
    weights: NDArray[Any]  # how far each is in it
    values: NDArray[Any]
    columns: NDArray[Any]  # of the projector, each filled when its delay is first occupied
    slots: NDArray[Any]  # where each delay's column starts, or −1
    moving: NDArray[Any]  # the members at which x is not x₀


@functools.lru_cache(maxsize=8)
def _tables(size: int, n_delays: int) -> tuple[Rows, Rows]:
    angle = np.pi * np.arange(1, n_delays) / n_delays
    side = np.sin(size * angle) / np.sin(angle)
    return np.r_[side[::-1], size, side] / n_delays, np.exp(1j * (size - 1) * np.r_[0, angle])


@_inner
def _dot(a: Rows, b: Rows) -> float:
    total = 0.0
    for k in range(len(a)):
        total += np.float64(a[k].real) * b[k].real + np.float64(a[k].imag) * b[k].imag
    return total


@numba.njit(inline="always")
def _size(value: Any) -> Any:
    return np.sqrt(value.real * value.real + value.imag * value.imag)


@_inner
def _project(work: Work, count: int, move: Rows, image: Rows, filled: int) -> int:
    """image = W⁺W·move on the set. Takes and returns how much of `work.columns` is filled."""
    places, slots, columns, moving, found = work.places, work.slots, work.columns, work.moving, 0
    for k in range(count):
        moving[found] = k
        found += (move[k] != 0) | (move[count + k] != 0)
    for k in moving[:found]:
        if slots[k] < 0:
            column, kernel = columns[filled:], work.kernel[len(work.turns) - 1 - places[k] :]
            for s in range(count):
                column[s] = kernel[places[s]]
            slots[k], filled = filled, filled + count
    real, imaginary = image[:count], image[count:]
    for s in range(2 * count):
        image[s] = 0
    for first in range(0, found, 4):  # four columns at a time, or loading and storing the sums would cost the most
        i, j, k, m = (
            moving[first],
            moving[min(first + 1, found - 1)],
            moving[min(first + 2, found - 1)],
            moving[min(first + 3, found - 1)],
        )
        a, b, c, d = columns[slots[i] :], columns[slots[j] :], columns[slots[k] :], columns[slots[m] :]
        re = move[i], move[j] * (j != i), move[k] * (k != j), move[m] * (m != k)
        im = move[count + i], move[count + j] * (j != i), move[count + k] * (k != j), move[count + m] * (m != k)
        for s in range(count):
            real[s] += a[s] * re[0] + b[s] * re[1] + c[s] * re[2] + d[s] * re[3]
            imaginary[s] += a[s] * im[0] + b[s] * im[1] + c[s] * im[2] + d[s] * im[3]
    return filled


@_inner
def _iterate(
    work: Work, count: int, plan: Search, threshold: float, sigma: float, gain: float, products: tuple[float, ...]
) -> tuple[float, float]:
    """One round. Leaves the means in X_MEAN and P_MEAN, and returns the α and β of the mean step."""
    v, weights, relaxation, (ee, ey, yy) = work.values, work.weights, plan.relaxation, products
    start, e, y, z, move, move_image = v[START], v[E], v[Y], v[Z], v[MOVE], v[MOVE_IMAGE]
    p_omega, omega_image, p_r, r_image = v[P_OMEGA], v[OMEGA_IMAGE], v[P_R], v[R_IMAGE]
    p_mean, x_mean, z_im, move_im, start_im = v[P_MEAN], v[X_MEAN], z[count:], move[count:], start[count:]
    for s in range(2 * count):
        z[s], omega_image[s], p_omega[s], p_mean[s], x_mean[s] = start[s] + y[s], y[s], 0, 0, 0
    alpha, beta, mean_alpha, mean_beta, filled = 0.0, 1.0, 0.0, 0.0, 0  # of ω, and of the mean step
    for left in range(plan.round_length, 0, -1):
        for s in range(count):
            kept = max(1 - threshold / math.sqrt(z[s] * z[s] + z_im[s] * z_im[s] + 1e-60), 0.0) * weights[s]
            move[s], move_im[s] = z[s] * kept - start[s], z_im[s] * kept - start_im[s]
        filled = _project(work, count, move, move_image, filled)
        of_e, power = 1 + alpha, 0.0
        for s in range(2 * count):
            p_r[s] = p_omega[s] - 2 * move[s]
        for s in range(2 * count):
            r_image[s] = e[s] + omega_image[s] - 2 * move_image[s]
            power += p_r[s] * (of_e * e[s] + beta * y[s] + r_image[s])
        power = gain * power + of_e * of_e * ee + 2 * of_e * beta * ey + beta * beta * yy
        outside = max(1 - sigma / math.sqrt(max(power, 1e-60)), 0.0)
        if left <= plan.averaged:
            share = outside / plan.averaged
            mean_alpha, mean_beta = mean_alpha + share * of_e, mean_beta + share * beta
            for s in range(2 * count):
                p_mean[s] += share * p_r[s]
                x_mean[s] += (start[s] + move[s]) / plan.averaged
        for s in range(2 * count):
            z[s] += relaxation * (start[s] + move[s] - z[s] + outside * r_image[s])
        for s in range(2 * count):
            p_omega[s] += relaxation * (move[s] - p_omega[s] + outside * p_r[s])
        for s in range(2 * count):
            omega_image[s] += relaxation * (move_image[s] - omega_image[s] + outside * r_image[s])
        alpha, beta = alpha + relaxation * (outside * of_e - alpha), beta + relaxation * (outside - 1) * beta
    return mean_alpha, mean_beta


@_inner
def _accept(plan: Search, b: Rows, spectra: Rows, images: Rows, x: Rows, peak: float, tally: Rows, out: Rows) -> None:
    """The stop test. Adds the share that passes to `out`."""
    e, y, correction, sigma, real = spectra[0], spectra[1], images[0], tally[SIGMA], x.real.dtype.type
    bound = (_dot(b, y) - sigma * math.sqrt(_dot(y, y))) * len(b) / len(x) / peak
    tally[LOWER], upper = max(tally[LOWER], bound), 0.0
    step = real(max(1 - sigma / math.sqrt(_dot(e, e) + 1e-60), 0.0) * math.sqrt(len(b)))
    for t in range(len(x)):
        re, im = x[t].real + step * correction[t].real, x[t].imag + step * correction[t].imag
        upper += np.sqrt(re * re + im * im)
    share = tally[LEFT] * _accepted(upper, tally[LOWER], plan.tolerance, plan.blend)
    if share > 0:
        for t in range(len(x)):
            out[t] += real(share) * (x[t] + step * correction[t])
        tally[LEFT] -= share


@_inner
def _choose(work: Work, plan: Search, x: Rows, threshold: float, scale: float, peak: float, tally: Rows) -> int:
    """Lists the set, with any delay that leaves it in this round. `work.heights` times `scale` is |u|."""
    heights, real, count, crowd = work.heights, x.real.dtype.type, 0, 0.0
    cutoff, ramp = max(plan.edge * threshold, plan.reach * peak), RAMP * threshold
    lowest = real((cutoff - ramp) / scale)
    for t in range(len(x)):
        if heights[t] > lowest or x[t].real != 0 or x[t].imag != 0:
            height = (heights[t] * scale + _size(x[t]) - cutoff) / ramp
            crowd += min(max(height + 1, 0.0), 1.0)
            if (height > 0 or x[t] != 0) and count < len(work.places):  # beyond that the trace is given up
                work.places[count], work.weights[count], work.slots[count] = t, min(max(height, 0.0), 1.0), -1
                count += 1
    share = tally[LEFT] * min(max((crowd / plan.room - 1) / CROWDING + 1, 0.0), 1.0)
    tally[REST], tally[LEFT] = tally[REST] + share, tally[LEFT] - share
    return count


@numba.njit(cache=True, **_OPTIONS)
def _round(
    work: Work, plan: Search, rounds: int, rows: Rows, traces: tuple[Rows, Rows, Rows], state: tuple[Rows, Rows, Rows]
) -> None:
    """Tests each of `rows` after so many rounds, and takes it through the next.

    `state` has two arrays for each row: the spectra e and y, their inverse FFTs, and x and p. It leaves αe + βy as y.
    """
    (all_b, tallies, out), (all_spectra, all_images, all_sparse) = traces, state
    threshold = max(plan.last_threshold, plan.first_threshold * plan.decay**rounds)
    before = max(plan.last_threshold, plan.first_threshold * plan.decay ** (rounds - 1))
    v, heights, root = work.values, work.heights, math.sqrt(all_b.shape[1])
    for k, row in enumerate(rows):
        spectra, images, x, p, tally = all_spectra[k], all_images[k], all_sparse[k, 0], all_sparse[k, 1], tallies[row]
        e, y, u = spectra[0], spectra[1], images[1]
        for t in range(len(u)):
            heights[t] = _size(u[t])
        peak = _largest(heights) * root + 1e-30
        if rounds:
            _accept(plan, all_b[row], spectra, images, x, peak, tally, out[row])
        if tally[LEFT] == 0 or rounds == plan.max_rounds:
            continue
        shrink = threshold / before if rounds else threshold * plan.edge / plan.reach / peak
        count = _choose(work, plan, x, threshold, shrink * root, shrink * peak, tally)
        if tally[LEFT] == 0:
            continue
        for s, t in enumerate(work.places[:count]):
            turn = work.turns[t].conjugate()
            for name, value in (
                (START, x[t] * turn),
                (E, images[0, t] * turn * root),
                (Y, u[t] * turn * root * shrink),
            ):
                v[name, s], v[name, count + s] = value.real, value.imag
        products = _dot(e, e), _dot(e, y) * shrink, _dot(y, y) * shrink**2
        alpha, beta = _iterate(work, count, plan, threshold, tally[SIGMA], len(x) / len(e), products)
        p[:] = 0
        for s, t in enumerate(work.places[:count]):
            x[t] = complex(v[X_MEAN, s], v[X_MEAN, count + s]) * work.turns[t]
            p[t] = complex(v[P_MEAN, s], v[P_MEAN, count + s]) * work.turns[t]
        for f in range(len(y)):
            y[f] = alpha * e[f] + beta * shrink * y[f]
        tally[ITERATIONS] += plan.round_length


@_inner
def _largest(sizes: Rows) -> float:
    """In four chains, so that no comparison waits for the last."""
    a = b = c = d = sizes[0]
    for t in range(0, len(sizes) - 3, 4):
        a, b, c, d = max(a, sizes[t]), max(b, sizes[t + 1]), max(c, sizes[t + 2]), max(d, sizes[t + 3])
    for t in range(len(sizes) // 4 * 4, len(sizes)):
        a = max(a, sizes[t])
    return max(a, b, c, d)


def search(spectra: Rows, sigma: Rows, n_delays: int, plan: Search) -> tuple[Rows, Rows, Rows]:
    """As `working_set_reference.search`, in the precision of `spectra`."""
    (count, size), dtype, most = spectra.shape, spectra.dtype, 2 * plan.room
    work = Work(
        *_tables(size, n_delays),
        *(np.empty(n_delays, spectra.real.dtype), np.empty(most, np.uint32), np.empty(most)),
        *(np.empty((X_MEAN + 1, 2 * most)), np.empty(most * most), np.empty(most, np.int64), np.empty(most, np.uint32)),
    )
    tallies, out = np.zeros((count, ITERATIONS + 1)), np.zeros((count, n_delays), dtype)
    tallies[:, SIGMA], tallies[:, LEFT] = sigma, sigma < 1
    traces, waiting = (np.require(spectra, requirements=("C", "W")), tallies, out), np.flatnonzero(sigma < 1)
    group = max(4, _GROUP_BYTES // (6 * n_delays * dtype.itemsize) // 4 * 4)
    for rows in (waiting[first : first + group] for first in range(0, len(waiting), group)):
        pairs, sparse = np.stack([spectra[rows]] * 2, axis=1), np.zeros((len(rows), 2, n_delays), dtype)
        for rounds in range(plan.max_rounds + 1):
            _round(work, plan, rounds, rows, traces, (pairs, scipy.fft.ifft(pairs, n_delays, workers=1), sparse))
            if not (going := tallies[rows, LEFT] > 0).all():
                rows, pairs, sparse = rows[going], pairs[going], sparse[going]
            if not len(rows):
                break
            fits = scipy.fft.fft(sparse, workers=1)[..., :size] / math.sqrt(size)
            pairs[:, 0] = spectra[rows] - fits[:, 0]
            pairs[:, 1] += fits[:, 1]
    return (
        out,
        (tallies[:, REST] + tallies[:, LEFT]).astype(work.heights.dtype),
        tallies[:, ITERATIONS].astype(np.int32),
    )
