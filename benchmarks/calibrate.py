"""Fits the weights of `gpu_echo.methods.gating.weighing` to simulated scenes. It reads no data, and needs JAX.

The scenes take about half an hour of one core, and are kept in the cache folder. The fit takes five minutes more.
Empty the cache after any change to the simulator, the candidates or the evidence.
"""

import argparse
import pickle
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from gpu_echo import Measurement
from gpu_echo.measurement import ANGLE, FREQUENCY
from gpu_echo.methods.gating import candidates, delays, weighing
from gpu_echo.methods.gating.evidence import Evidence, evidence, probes, together
from gpu_echo.methods.gating.placement import survey
from gpu_echo.methods.gating.response import FORMS
from gpu_echo.methods.gating.sweep import even_sweep
from gpu_echo.simulate import rooms, scenes
from gpu_echo.simulate.antennas import KINDS, MODELLED

FIRST_SEED, CLUTTER_SEED, LAST_SEED = 100_000, 105_820, 106_400  # the tests and `rooms.py` use lower ones
SHARES = {"lab": 0.24, "office": 0.21, "bench": 0.24, "yard": 0.11, "chamber": 0.08, "none": 0.12}
DIRECTIONS, FREQUENCIES = 20, 12  # that a lesson keeps
WIDTH, BOUND_WIDTH, BATCH = 32, 24, 8
QUANTILE, WORST_SHARE = 0.95, 0.06
COVERAGE = 0.93  # of the network's own result. The misfit of the matrix is added to its bound later.
FLOOR = 3e-7  # an error of this power is as good as none

Weights = dict[str, Any]


class Lesson(NamedTuple):
    """The last two are (frequency, direction), over the truth's peak at each frequency."""

    found: Evidence
    truth: Any
    measured: Any


def scene_for(seed: int) -> Sequence[Measurement]:
    """Mostly whole cuts. Some are one trace, a few angles, an arc, or traces with no angles."""
    random = np.random.default_rng(seed)
    if random.random() < 0.01:
        return scenes.impulses(int(random.integers(1, 100)), int(random.integers(41, 162)), seed)
    antenna = str(random.choice([*KINDS, "yagi", "log-periodic", "log-periodic"]))
    site = str(random.choice(list(SHARES), p=list(SHARES.values())))
    points = int(random.choice([21, 41, 51, 81, 101, 161, 801])) if random.random() < 0.12 else None
    scene = rooms.draw(antenna, site, seed, points) if seed < CLUTTER_SEED else _cluttered(random, seed)
    angles, beam = len(scene.truth.field), np.linalg.norm(scene.truth.field, axis=1).argmax()
    view, half = random.choice(5, p=[0.74, 0.14, 0.03, 0.06, 0.03]), int(angles * random.uniform(0.1, 0.3))
    rows = [
        np.arange(angles),
        np.array([beam]),
        beam + np.arange(0, angles, angles // random.integers(2, 12)),
        beam + np.arange(-half, half + 1),
        random.permutation(angles)[: random.integers(2, angles)],
    ][view]
    coords = {"trace" if view == 4 else ANGLE: rows * 360 / angles, FREQUENCY: scene.truth.frequency_hz}
    return [Measurement(part.field[rows % angles], tuple(coords), coords) for part in scene]


def _cluttered(random: np.random.Generator, seed: int) -> scenes.Scene:
    """A lone echo close behind the direct path, which must not pass for an antenna that rings in free space."""
    antenna = str(random.choice([*MODELLED, "ideal", "array", "patch", "yagi"]))
    return rooms.draw(
        antenna, "clutter", seed, int(random.choice([81, 101, 101, 161])), int(random.choice([36, 48, 72]))
    )


def lesson_for(seed: int) -> Lesson:
    measured, answer = scene_for(seed)
    sweep, block = even_sweep(measured.frequency_hz), delays.sample_block(measured)
    sample, truth = (delays.arrange(part, block, part.field[block], sweep) for part in (measured, answer))
    study = candidates.study_of(sample, survey(sample, sweep), sweep, measured.frequency_hz)
    rivals = [candidates.candidate(study, form) for form in FORMS]
    return lesson_from(rivals, truth.traces[study.chosen][:, 0] / study.rms, seed)


def lesson_from(rivals: list[candidates.Candidate], truth: Any, seed: int) -> Lesson:
    """At the beam, some other directions and some frequencies."""
    random, probed = np.random.default_rng(seed), np.unique(probes(truth.shape[1]))

    def spread(count: int, size: int) -> Any:
        return ((np.arange(count) + random.random(count)) * size / count).astype(int)

    rows = (np.linalg.norm(truth, axis=1).argmax() + np.r_[0, spread(DIRECTIONS - 1, len(truth))]) % len(truth)
    at = spread(FREQUENCIES, len(probed))
    found = together(evidence(each, 0, probed).at(at) for each in rivals)
    peak = np.abs(truth).max(axis=0)[probed[at], None]
    found = found._replace(
        path=found.path[..., rows] / peak,
        direct=found.direct[..., rows],
        unlike=found.unlike[..., rows],
        by_direction=found.by_direction[:, :, rows],
    )
    lesson = Lesson(found, *(part[rows].T[probed[at]] / peak for part in (truth, rivals[0].study.traces[:, 0])))
    return jax.tree.map(lambda part: part.astype(np.complex64 if part.dtype.kind == "c" else np.float32), lesson)


def cached(folder: Path, seed: int) -> Lesson:
    if not (file := folder / f"{seed}.pickle").exists():
        file.write_bytes(pickle.dumps(tuple(lesson_for(seed))))
    return Lesson(*pickle.loads(file.read_bytes()))


def layers(**shapes: tuple[int, int, float]) -> Weights:
    """Random weights for each layer's inputs, outputs and gain. The last row is the bias."""
    random = np.random.default_rng(0)
    return {
        name: np.r_[random.normal(0, gain / inputs**0.5, (inputs, outputs)), np.zeros((1, outputs))].astype(np.float32)
        for name, (inputs, outputs, gain) in shapes.items()
    }


def descend(weights: Weights, loss: Callable[..., Any], lessons: Sequence[Any], epochs: int, decay: float) -> Weights:
    """Loshchilov and Hutter, "Decoupled Weight Decay Regularization", with clipped gradients and a falling rate."""

    @jax.jit
    def step(state: tuple[Weights, ...], batch: Any, count: Any, rate: Any) -> tuple[Weights, ...]:
        weights, mean, square = state
        keys = jax.random.split(jax.random.key(count), BATCH)
        slope = jax.grad(lambda each: jax.vmap(loss, (None, 0, 0))(each, batch, keys).mean())(weights)
        shrink = jnp.maximum(1, jnp.sqrt(sum((part**2).sum() for part in slope.values())) / 20)
        mean = {name: 0.9 * mean[name] + 0.1 * slope[name] / shrink for name in slope}
        square = {name: 0.99 * square[name] + 0.01 * (slope[name] / shrink) ** 2 for name in slope}
        moves = {name: mean[name] / (jnp.sqrt(square[name]) + 1e-8) + decay * weights[name] for name in slope}
        return {name: weights[name] - rate * moves[name] for name in slope}, mean, square

    random, zeros = np.random.default_rng(0), jax.tree.map(np.zeros_like, weights)
    order = np.concatenate([random.permutation(len(lessons)) for _ in range(epochs)])
    state, batches = (weights, zeros, zeros), order[: len(order) // BATCH * BATCH].reshape(-1, BATCH)
    for count, chosen in enumerate(batches):
        batch = jax.tree.map(lambda *parts: np.stack(parts), *(lessons[number] for number in chosen))
        state = step(state, batch, count, 4e-3 * min((count + 1) / 200, 1) * (1.005 - count / len(batches)))
    return jax.tree.map(np.asarray, state[0])


def _jittered(values: Any, key: Any, size: float, shape: Sequence[int]) -> Any:
    """So that no verdict hangs on a fine point of this simulator."""
    return values + size * jax.random.normal(key, shape)


def _error_db(difference: Any) -> Any:
    """A smooth stand-in for the largest error over direction, averaged over frequency."""
    return 5 * jnp.log10(((difference.real**2 + difference.imag**2) ** 2).sum(axis=1) + FLOOR**2).mean()


def estimate_loss(weights: Weights, lesson: Lesson, key: Any) -> Any:
    """Mostly the mean error, in dB, over the worst few of the scenes that look like this one.

    So where it cannot tell the antenna from the room, the estimate hedges instead of betting on the likelier. The form
    is that of Rockafellar and Uryasev, "Optimization of Conditional Value-at-Risk". Doing harm costs extra.
    """
    found, (first, second) = lesson.found, jax.random.split(key)
    found = found._replace(
        whole=_jittered(found.whole, first, 0.1, found.whole.shape[-1:]),
        by_slice=_jittered(found.by_slice, second, 0.05, found.by_slice.shape),
    )
    view = weighing.view_of(jnp, weights, found)
    error = _error_db(weighing.weigh(jnp, view, found).result - lesson.truth)
    limit = 10 * view.state @ weights["limit"][:-1, 0] - 25
    at_risk = limit + jax.nn.softplus(error - limit) / WORST_SHARE
    before = jnp.maximum(_error_db(lesson.measured - lesson.truth), -50)
    return 0.9 * at_risk + 0.1 * error + 2 * jax.nn.softplus(error - before + 1)


def bound_loss(weights: Weights, lesson: tuple[Any, Any, Any], key: Any) -> Any:
    """Least at the quantile: Koenker and Bassett, "Regression Quantiles"."""
    state, local, error_db = lesson
    bound = weighing.bound_db(jnp, weights, _jittered(state, key, 0.2, state.shape), local, local.mean(axis=0))
    return 10 * jnp.maximum(QUANTILE * (error_db - bound), (1 - QUANTILE) * (bound - error_db)).mean()


def fit_estimate(lessons: Sequence[Lesson], epochs: int) -> Weights:
    whole, by_slice, by_direction, by_frequency = (part.shape[-1] for part in lessons[0].found[-4:])
    shapes = {"slice": (by_slice, WIDTH, 1.0), "whole": (whole, WIDTH, 0.5), "trust": (2 * WIDTH, 1, 0.1)}
    shapes |= {"odds": (WIDTH, 2, 0.1), "direction": (WIDTH, by_direction, 0.02)}
    shapes |= dict.fromkeys(("alike", "unlike"), (WIDTH, by_frequency, 0.02))
    for number in range(len(weighing.REACHES)):
        shapes |= {f"beside{number}": (3 * WIDTH, WIDTH, 1.0), f"overall{number}": (2 * WIDTH, WIDTH, 0.3)}
        shapes |= {f"rivals{number}": (WIDTH, WIDTH, 0.3)}
    weights = descend(layers(**shapes, limit=(2 * WIDTH, 1, 0.05)), estimate_loss, lessons, epochs, decay=0.1)
    return {name: weights[name] for name in shapes}


def judged(weights: Weights, lesson: Lesson) -> tuple[Any, Any, Any]:
    view = weighing.view_of(np, weights, lesson.found)
    verdict = weighing.weigh(np, view, lesson.found)
    error_db = 10 * np.log10((np.abs(verdict.result - lesson.truth) ** 2).max(axis=1) + FLOOR / 10)
    local = weighing.doubts(view, lesson.found, verdict)
    return tuple(part.astype(np.float32) for part in (view.state, local, error_db))


def fit_bound(seen: Sequence[Any], unseen: Sequence[Any]) -> Weights:
    """The estimate does better on the scenes that it was fitted to, so the bound's level is set on others."""
    state, local = (part.shape[-1] for part in seen[0][:2])
    shapes = {"state": (state, BOUND_WIDTH, 0.2), "typical": (local, BOUND_WIDTH, 0.5)}
    shapes |= {"local": (local, BOUND_WIDTH, 0.5), "hidden": (BOUND_WIDTH, BOUND_WIDTH, 0.5)}
    start = layers(bound=(BOUND_WIDTH, 1, 0.3), **{f"bound-{name}": shape for name, shape in shapes.items()})
    weights = descend(start, bound_loss, seen, 10, decay=0.2)
    short = [error - weighing.bound_db(np, weights, state, local, local.mean(axis=0)) for state, local, error in unseen]
    bias = np.quantile(short, COVERAGE) / 10 * (np.arange(BOUND_WIDTH + 1) == BOUND_WIDTH)
    return weights | {"bound": weights["bound"] + bias[:, None].astype(np.float32)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cache", type=Path)
    parser.add_argument("--epochs", type=int, default=18)
    parser.add_argument("-o", "--output", type=Path, default=Path(weighing.__file__).with_name("weights.npz"))
    arguments = parser.parse_args()
    arguments.cache.mkdir(parents=True, exist_ok=True)
    lessons = [cached(arguments.cache, seed) for seed in range(FIRST_SEED, LAST_SEED)]
    seen, unseen = [each for number, each in enumerate(lessons) if number % 10], lessons[::10]
    weights = fit_estimate(seen, arguments.epochs)
    results = [[judged(weights, lesson) for lesson in some] for some in (seen, unseen)]
    for name, some in zip(("fitted", "other"), results, strict=True):
        print(f"median error on the {name} scenes: {np.median([error for *_, error in some]):.1f} dB")
    np.savez(arguments.output, **weights, **fit_bound(*results))


if __name__ == "__main__":
    main()
