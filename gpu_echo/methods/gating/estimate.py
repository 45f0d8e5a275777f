"""The automatic estimate of the direct path: as a matrix over frequency, with its gate and its error bound."""

import contextlib
import dataclasses
import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import scipy.linalg

from gpu_echo import backends, progress
from gpu_echo.backends.job import runs
from gpu_echo.backends.numpy_backend import serial_blas
from gpu_echo.methods.gating import candidates, weighing
from gpu_echo.methods.gating.candidates import EDGES, SLICES, Candidate, Specimen
from gpu_echo.methods.gating.delays import AT_ONCE, OVERSAMPLING, Sample, delay_power
from gpu_echo.methods.gating.evidence import evidence, probes, together
from gpu_echo.methods.gating.placement import Survey, aligned, survey
from gpu_echo.methods.gating.response import FORMS, PLAIN, Form
from gpu_echo.methods.gating.shared_gate import floor_inside, shared_gate
from gpu_echo.methods.gating.steps import LowRankStep, MatrixStep
from gpu_echo.methods.gating.sweep import Gate, Sweep
from gpu_echo.methods.gating.zoom import Zoom, zoom_for
from gpu_echo.sparse import bayesian
from gpu_echo.waves import Complexes, Reals

_PROFILES_WORTH = 0.5  # against the traces themselves, in the fit of the matrix
_VALLEY_DEPTH, _ECHO_RISE, _STILL_RINGING = 3000, 100, 1e-4  # in power
_LONG_CELLS, _LONG_S = 8, 5e-9
_SLIGHT_ALIKE, _SLIGHT_UNLIKE = 0.02, 0.005  # of the peak: doubts with the antenna's own pattern, and with any other
_LATEST_S = 15e-9
_LONGEST_LEAD = 0.05  # of the alias-free range. What seems to come earlier is a late echo that has wrapped round.
_ITERATIONS = 15
_SMALL = 512  # points, up to which BLAS's threads only take the cores from ours
_LEAST_NOISE = 1e-9
_AS_GOOD, _HARMLESS = 1.25, 3e-6  # a gate may cost this many times the best one's misplaced power, and this much more


@dataclass(frozen=True, eq=False)
class Estimate:
    """For one set-up. Frequencies are in the measurement's order.

    Attributes:
        step: It makes traces into their direct paths.
        survey: With the gate that parts those from the rest.
        form: The form of response that was trusted most.
        traces: (direction, other, frequency): those that were studied.
        bounds: (other, frequency): the 95% bound on the largest error in each of those cuts, in their own units.
        bounds_elsewhere: The same, for traces that are like those and were not studied.
    """

    step: MatrixStep | LowRankStep
    sweep: Sweep
    survey: Survey
    form: Form
    traces: Complexes
    bounds: Reals
    bounds_elsewhere: Reals

    def direct(self, rows: Complexes) -> Complexes:
        step = self.step
        return np.asarray(rows @ step.matrix if isinstance(step, MatrixStep) else rows @ step.gather @ step.spread)


def estimate(
    sample: Sample, found: Survey, sweep: Sweep, frequency_hz: Reals, noise_rms: float | None = None
) -> Estimate:
    zoom = zoom_for(sample, found, sweep)
    with serial_blas() if (zoom.short if zoom else sweep).size <= _SMALL else contextlib.nullcontext():
        if zoom:
            return _zoomed(zoom, sample, found, sweep, frequency_hz, noise_rms)
        return _estimated(candidates.study_of(sample, found, sweep, frequency_hz), found, sweep, noise_rms)


def _zoomed(
    zoom: Zoom, sample: Sample, found: Survey, sweep: Sweep, frequency_hz: Reals, noise_rms: float | None
) -> Estimate:
    shortening, seen = zoom.shortening(), zoom.survey(found)
    parts = np.array_split(sample.traces.reshape(-1, sweep.size), 4)
    shortened = _on_cores(partial(np.matmul, part, shortening) for part in parts)
    traces = np.concatenate(list(shortened)).reshape(*sample.traces.shape[:-1], -1)
    band_hz = np.linspace(frequency_hz.min(), frequency_hz.max(), zoom.short.size)
    study = candidates.study_of(dataclasses.replace(sample, traces=traces), seen, zoom.short, band_hz)
    short = _estimated(study, seen, zoom.short, noise_rms and noise_rms * math.sqrt(zoom.short.size / sweep.size))
    assert isinstance(short.step, MatrixStep)
    order, scale = sweep.order, seen.bin_s / found.bin_s
    placed = found.reaching(*(max(1, round(bins * scale)) for bins in (short.survey.before, short.survey.after)))
    own, others = (zoom.spread(part)[..., order] for part in (short.bounds, short.bounds_elsewhere))
    step = zoom.step(shortening, short.step.matrix, placed.gate, order)
    return Estimate(step, sweep, placed, short.form, sample.traces[study.chosen][..., order], own, others)


def _estimated(study: Specimen, found: Survey, sweep: Sweep, noise_rms: float | None) -> Estimate:
    ascending, learned = sweep.ascending, []
    tasks = [partial(candidates.candidate, study, form, noise_rms) for form in FORMS]
    with progress.stage("Learning the delays", len(tasks) + 1 + study.traces.shape[1]) as advance:
        for each in _on_cores([*tasks, partial(_plain_gate, study, found, ascending, noise_rms)]):
            learned.append(each)
            advance(1)
        *rivals, plain = learned
        cuts = []
        for other in range(study.traces.shape[1]):
            cuts.append(_weighed(rivals, other))
            advance(1)
    direct, bounds, trusts = (np.stack(part, axis=-2) for part in zip(*cuts, strict=True))
    trusted = rivals[int(np.argmax(np.linalg.norm(direct, axis=(0, 2)) @ trusts))]
    combine: np.ufunc
    if plain is not None and _plain_is_better(plain, trusted, direct, found, ascending):
        matrix, placed, form, leverage, combine = plain, found, PLAIN, np.zeros(1), np.add
    else:
        placed, form, combine = _placed(study, direct, found), trusted.form, np.hypot
        matrix, leverage = _matrix(study, direct, trusted.response, ascending, placed.gate)
    misfit = np.abs(study.traces @ matrix - direct)
    # A trace that was not in the fit misses by as much as these would if each were left out in turn.
    own, others = (combine(bounds, part.max(axis=0)) for part in (misfit, misfit / (1 - leverage)))
    order = sweep.order
    scaled: list[Any] = [study.rms * part[..., order] for part in (study.traces, own, others)]
    return Estimate(MatrixStep(matrix[order, order].copy()), sweep, placed, form, *scaled)


def _on_cores(tasks: Iterable[Callable[[], Any]]) -> Iterator[Any]:
    listed = list(tasks)
    return backends.named("numpy").each(lambda k, _: listed[k](), len(listed))


def _weighed(rivals: list[Candidate], other: int) -> tuple[Complexes, Reals, Reals]:
    """One cut's direct path, the bound on its error in the same units, and the trust in each candidate."""
    size, weights, study = len(rivals[0].response), weighing.fitted_weights(), rivals[0].study
    found = list(_on_cores(partial(evidence, each, other, np.arange(size)) for each in rivals))
    view = weighing.view_of(np, weights, together(each.at(slice(0)) for each in found))
    # Whatever the evidence, an antenna does not start to ring again long after it has fallen quiet.
    latest = _LATEST_S / study.cell_s
    before, after = max(study.reach[0], min(latest, _LONGEST_LEAD * size)), max(study.reach[1], latest)
    far = np.r_[np.r_[-before > EDGES, False] | np.r_[False, after < EDGES], False]

    def weighed(frequencies: slice) -> tuple[Complexes, Reals]:
        some = together(each.at(frequencies) for each in found)
        local = weighing.doubts(view, some, weighing.weigh(np, view, some))
        some.alike[:, far] = some.unlike[:, far] = 0
        return weighing.weigh(np, view, some, firm=True).result, local

    bands = runs(size, 2 * AT_ONCE // (len(rivals) * SLICES * len(study.traces)))
    result, local = map(np.concatenate, zip(*_on_cores(partial(weighed, band) for band in bands), strict=True))
    bound_db = weighing.bound_db(np, weights, view.state, local, local[probes(size)].mean(axis=0))
    return result.T, 10 ** (bound_db / 20) * np.abs(result).max(axis=1), view.trust


def _plain_gate(study: Specimen, found: Survey, sweep: Sweep, noise_rms: float | None) -> Complexes | None:
    """The matrix of the survey's gate, if that ends in a deep valley before an echo."""
    level = aligned(found.power, found.ridge)
    valley, later = level[found.after], level[found.after : -found.before].max(initial=0)
    if valley > level[0] / _VALLEY_DEPTH or later < valley * _ECHO_RISE:
        return None
    noise_rms = noise_rms and noise_rms / study.rms
    return shared_gate(sweep, found.gate, False, [study.traces], noise_rms, candidates.ROWS).matrix


def _plain_is_better(matrix: Complexes, trusted: Candidate, direct: Complexes, found: Survey, sweep: Sweep) -> bool:
    """It is if there is little to remove inside it: it does not hedge, and passes whatever another unit has there."""
    apart, pattern = (part.reshape(-1, sweep.size) for part in (trusted.study.traces @ matrix - direct, direct))
    alike = np.vecdot(pattern.T, apart.T) / (np.vecdot(pattern.T, pattern.T) + 1e-300)
    unlike = np.abs(apart - alike * pattern).max(axis=0) / (np.abs(pattern).max(axis=0) + 1e-300)
    agree = np.median(np.abs(alike)) < _SLIGHT_ALIKE and np.median(unlike) < _SLIGHT_UNLIKE
    return bool(agree) or _rings_alone(trusted, found, aligned(found.power, found.ridge), sweep)


def _rings_alone(trusted: Candidate, found: Survey, level: Reals, sweep: Sweep) -> bool:
    """Whether the path dies away slowly and steadily, into a deep valley before an echo that outdoes its tail.

    A room's early echoes are its strongest, and run on into its late ones. So this is more likely an antenna of many
    resonances, which no form of response describes. All of it is kept, and the doubt goes into the error bar.
    """
    tail = level[_LONG_CELLS * OVERSAMPLING // 2 : found.after].max(initial=0)
    if level[found.after : -found.before].max(initial=0) < tail:
        return False
    centred = Sample(trusted.study.traces / trusted.path[:, None], None)
    own = survey(centred, sweep)
    reach = min(own.after, found.after)
    ringing = own.power.mean(axis=0)[(own.ridge[0] + _LONG_CELLS * OVERSAMPLING) % len(level)]
    long = reach > _LONG_CELLS * OVERSAMPLING and reach * found.bin_s > _LONG_S
    return bool(long and ringing > own.power.mean(axis=0).max() * _STILL_RINGING)


def _placed(study: Specimen, direct: Complexes, found: Survey) -> Survey:
    """The survey, with its gate moved if that leaves much of `direct` outside, or much of the rest inside."""
    ridge = found.ridge[study.chosen[0].ravel()]
    kept, removed = (aligned(delay_power(part), ridge) for part in (direct, study.traces - direct))
    room = max(2, (int(0.9 * len(kept)) - int(np.ptp(found.ridge))) // 3)

    def reach(bins: np.ndarray, surveyed: int) -> int:
        cost = np.cumsum(removed[bins]) + kept[bins].sum() - np.cumsum(kept[bins])
        cost[: min(OVERSAMPLING // 2, len(cost) - 1)] = math.inf
        good = 1 + np.flatnonzero(cost <= _AS_GOOD * cost.min() + _HARMLESS * kept.sum())
        return int(good[np.abs(good - surveyed).argmin()])

    return found.reaching(reach(-np.arange(1, room + 1), found.before), reach(np.arange(1, 2 * room + 1), found.after))


def _matrix(
    study: Specimen, direct: Complexes, response: Complexes, sweep: Sweep, gate: Gate
) -> tuple[Complexes, Reals]:
    """The least-squares map from the traces to `direct`, and from any others with the same delay-power profiles.

    The traces alone would say nothing about another unit, and the profiles alone nothing about angle. With the map
    comes each trace's leverage in the fit.
    """
    traces, direct = (part.reshape(-1, sweep.size) for part in (study.traces, direct))
    wanted, unwanted = (_profile(part / response) for part in (direct, traces - direct))
    gain, both = np.mean(np.abs(response) ** 2), bayesian.Profile(wanted.power + unwanted.power, unwanted.noise)

    def covariance(profile: bayesian.Profile) -> Complexes:
        paths = bayesian.Profile(profile.power, 0.0).covariance(sweep.size) * np.outer(response, response.conj())
        return np.asarray(paths + (gain * profile.noise + _LEAST_NOISE) * np.eye(sweep.size))

    kept = covariance(wanted) + bayesian.Profile(gain * floor_inside(both, sweep, gate, False), 0.0).covariance(
        sweep.size
    )
    whole = _PROFILES_WORTH * (kept + covariance(unwanted)) + traces.T @ traces.conj() / len(traces)
    kept = _PROFILES_WORTH * kept + traces.T @ direct.conj() / len(traces)
    factor = scipy.linalg.cho_factor(whole, overwrite_a=True)
    leverage = np.vecdot(traces, scipy.linalg.cho_solve(factor, traces.T).T).real / len(traces)
    return scipy.linalg.cho_solve(factor, kept).conj(), leverage.clip(0, 0.999).reshape(*study.traces.shape[:2], 1)


def _profile(traces: Complexes) -> bayesian.Profile:
    """In the traces' own units."""
    (rows, rms), bins = bayesian.summarise([traces]), candidates.delay_count(traces.shape[1])
    if not rms:
        return bayesian.Profile(np.zeros(bins), 0.0)
    power, noise = bayesian.learn(bayesian.condense(rows, candidates.ROWS), bins, iterations=_ITERATIONS)
    return bayesian.Profile(power * rms**2, noise * rms**2)
