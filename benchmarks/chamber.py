"""The reverberation chamber: accuracy against known answers, the paper's set-up, and speed against bare products."""

import dataclasses
import itertools
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

import gpu_echo
from benchmarks.harness import Result, command, run_parts
from gpu_echo import backends
from gpu_echo.analysis.accuracy import pattern_error_db
from gpu_echo.chamber import ChamberPlan, calibrate
from gpu_echo.measurement import UNCERTAINTY, Measurement, described
from gpu_echo.methods.chamber import RETRIEVALS, Settings
from gpu_echo.methods.chamber.calibration import Calibration, calibration
from gpu_echo.methods.chamber.channel import named
from gpu_echo.methods.chamber.expansion import steering
from gpu_echo.methods.chamber.inverse import solution
from gpu_echo.methods.chamber.products import Windows, far_field_factors
from gpu_echo.methods.chamber.study import study
from gpu_echo.selfcheck.bench import timed
from gpu_echo.simulate import arrays
from gpu_echo.simulate.cavity_arrays import array_scene, power_error_db, probes_on_spheres
from gpu_echo.simulate.cavity_scenes import ChamberScene, chamber_scene, level_error_db
from gpu_echo.units import LIGHT_SPEED

RADIUS_M, SPHERE_M = 0.25, 0.15
JUDGED_HZ = np.linspace(0.5e9, 1.3e9, 17)
SPHERE_HZ = np.linspace(0.9e9, 1.5e9, 7)
UNITS, BATCH, CHUNK = 10_240, 1024, 64
HEADING = "median and worst level error; the share of errors within the uncertainty, and its median margin; in dB"
SPEC = """\
plan = "plan.h5"
golden = "golden.h5"
elements = "elements.h5"
[[limit]]
metric = "deviation_db"
within_db = 10
frequency = ["{}GHz", "{}GHz"]
max = 1.5
"""


def at(frequency_hz: NDArray[Any], wanted_hz: NDArray[Any] = JUDGED_HZ) -> NDArray[np.bool_]:
    return np.abs(frequency_hz[:, None] - wanted_hz).min(axis=1) < 1


def patterns(plan: ChamberPlan, units: Measurement) -> NDArray[Any]:
    return plan.narrowed(at(plan.frequency_hz)).apply(units, backend="numpy").measurement.field


def judged(
    title: str, plan: ChamberPlan, units: Measurement, true: NDArray[Any], most_db: float | None = None
) -> Result:
    wanted, measure = (JUDGED_HZ, level_error_db) if plan.theta_deg is None else (SPHERE_HZ, power_error_db)
    result = plan.narrowed(at(plan.frequency_hz, wanted)).apply(units, backend="numpy")
    output, codes = result.measurement, [getattr(warning, "code", "") for warning in result.warnings]
    error = measure(output.field, true)
    margin = output.extras[UNCERTAINTY] - [pattern_error_db(*pair) for pair in zip(output.field, true, strict=True)]
    line = f"  {title:44}{np.median(error):6.2f}{error.max():6.2f}{np.mean(margin > 0):6.0%}{np.median(margin):6.1f}"
    line += f"  {result.fits.sum()} fit, {plan.supported.mean():.0%} of the band supported {' '.join(codes)}"
    return line, None if most_db is None else error.max() <= most_db


def simulated(data: Path, scene: str, *names: str) -> Iterator[Measurement]:
    return (gpu_echo.read(data / "simulated" / scene / f"{name}.h5") for name in names)


def accuracy(data: Path) -> Iterator[Result]:
    channel, units, truth = simulated(data, "chamber", "channel", "measured", "truth")
    true = truth.field[..., at(truth.frequency_hz)]
    yield f"Two dimensions, four units, 0.5 to 1.3 GHz: {HEADING}", None
    run = calibration(channel, Settings(RADIUS_M))
    yield judged("inverse, 12 antennas", run.plan, units, true)
    worst = _every_three(run, units, true)
    yield (
        (f"  {'inverse, the worst of each triple':44}{np.median([*worst.values()]):6.2f}{max(worst.values()):6.2f}"),
        None,
    )
    for three in sorted(worst, key=worst.__getitem__)[-3:]:
        yield judged(
            f"inverse, calibrated with {named(three)} alone", calibrate(channel, RADIUS_M, antennas=three), units, true
        )
    for method, most_db in (("k-matrix", 1.0), ("time-reversal", None)):
        yield judged(f"{method}, 12 antennas", calibrate(channel, RADIUS_M, method=method), units, true, most_db)


def sphere(data: Path) -> Iterator[Result]:
    channel, units, truth = simulated(data, "chamber-3d", "channel", "measured", "truth")
    yield f"Three dimensions, six units, 0.9 to 1.5 GHz: {HEADING}", None
    yield judged("inverse, 12 antennas", calibrate(channel, SPHERE_M), units, truth.field, 0.6)
    for six in (range(6), range(6, 12), range(0, 12, 2), range(1, 12, 2)):
        yield judged(
            f"inverse, antennas {named(six)}", calibrate(channel, SPHERE_M, antennas=six), units, truth.field, 1.2
        )
    half = np.arange(300) % 4 < 2
    extras = {name: channel.extras[name][half] for name in ("probe_position_m", "probe_direction")}
    fewer = dataclasses.replace(channel, field=channel.field[:, half], extras=extras)
    yield judged("inverse, 12 antennas, 75 places", calibrate(fewer, SPHERE_M), units, truth.field)
    yield judged("k-matrix, 12 antennas", calibrate(channel, SPHERE_M, method="k-matrix"), units, truth.field)


def scattering(data: Path) -> Iterator[Result]:
    """3 × 3 matched dipoles, 0.1 m apart, in a chamber like `chamber-3d`: level, tilted, faulty and random weights."""
    scene, weights = array_scene(np.linspace(0.8e9, 1.6e9, 401)), np.ones((4, 9), complex)
    weights[1], weights[2, 4] = np.exp(1.2j * (np.arange(9) // 3)), 0
    weights[3] = np.exp(2j * np.pi * np.random.default_rng(0).random(9))
    units, true = scene.measured(weights), scene.truth(weights, keep=at(scene.frequency_hz, SPHERE_HZ)).field
    elements, known = scene.known_elements()
    yield f"An array that scatters, 0.9 to 1.5 GHz: {HEADING}", None
    yield judged("the empty chamber", calibrate(scene.channel(), SPHERE_M), units, true)
    yield judged("known elements", plan := calibrate(elements, SPHERE_M, patterns=known), units, true)
    yield judged(
        "known elements, one antenna", calibrate(elements, SPHERE_M, patterns=known, antennas=[0]), units, true
    )
    round_dummy = dataclasses.replace(scene, probes=probes_on_spheres(240, 0.22, 0.27, radial=True))
    yield judged(
        "a dummy, 240 places on two spheres", calibrate(round_dummy.channel(dummy=True), SPHERE_M), units, true
    )

    made, loads = arrays.lot(1000, 9), np.random.default_rng(1).normal(1, 0.02, (1000, 9))
    loads[(opened := np.flatnonzero(made.dead)[::2]), made.faulty[opened]] = 1e6  # the rest lose only their drive
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        gpu_echo.save_plan(plan, folder / "plan.h5")
        gpu_echo.write(scene.measured(np.ones((1, 9)), seed=2), folder / "golden.h5")
        gpu_echo.write(elements, folder / "elements.h5")
        (folder / "spec.toml").write_text(SPEC.format(0.9, 1.5))
        table = gpu_echo.screen(folder / "spec.toml", scene.measured(made.weights, loads=loads), backend="numpy").table
    accepted, faulty, values = (
        np.char.endswith(table["verdict"].astype(str), "pass"),
        made.faulty >= 0,
        table["deviation_db.value"],
    )
    yield f"{accepted[faulty].sum()} of {faulty.sum()} faulty units accepted", not accepted[faulty].any()
    yield f"{(~accepted[~faulty]).sum()} of {(~faulty).sum()} good units rejected", (~accepted[~faulty]).mean() <= 0.01
    yield (
        f"good units reach {values[~faulty].max():.2f} dB, and faulty ones start at {np.nanmin(values[faulty]):.2f}",
        None,
    )
    yield (
        f"{(table['verdict'][opened] == 'error').sum()} of {len(opened)} with an open element do not fit the plan",
        None,
    )


def _every_three(run: Calibration, units: Measurement, true: NDArray[Any]) -> dict[tuple[int, ...], float]:
    """The normal equations are sums over antennas, so all the subsets can share one calibration of the coupling."""
    basis, antennas = run.inverse.source.basis, range(len(run.channel.antennas))
    used, parts = basis.any(axis=1).ravel(), (run.inverse.gram, run.inverse.false_gram)
    grams = np.array([[part(slice(k, k + 1)) for part in parts] for k in antennas])
    sides = basis.conj().mT @ (run.plan.fit.combine.T[..., None] * units.field.transpose(1, 2, 0)[:, None])
    sides = sides.reshape(len(antennas), len(used), -1)[:, used]
    to_angles, synthesis, worst = steering(run.plan.angle_deg, len(basis) // 2), basis[:, at(run.plan.frequency_hz)], {}
    for three in itertools.combinations(antennas, 3):
        terms = np.zeros((len(used), len(true)), complex)
        terms[used] = solution(*grams[list(three)].sum(axis=0))[0] @ sides[list(three)].sum(axis=0)
        harmonics = (synthesis @ terms.reshape(len(basis), -1, len(true))).transpose(2, 0, 1)
        worst[tuple(three)] = float(level_error_db(to_angles @ harmonics, true).max())
    return worst


def paper(data: Path) -> Iterator[Result]:
    """8 × 6.4 m, 12 antennas, 64 probes, four elements at 0° and 45°, without noise, as in the paper."""
    frequency = np.linspace(0.3e9, 1.5e9, 2401)
    yield (
        ("The paper's set-up. Level errors in dB, as median (share under 1 dB), against the filtered free-space field"),
        None,
    )
    for title, layout in (
        ("bare walls, antennas 0.3 m from them", {"wall_gap_m": (0.3, 0.3)}),
        ("the same with 12 posts", {"wall_gap_m": (0.3, 0.3), "scatterers": 12}),
        ("bare walls, antennas 0.2 to 0.7 m from them", {}),
    ):
        scene = chamber_scene(frequency, **layout)
        weights = scene.steered([0, 45])
        channel, units = scene.channel(None), scene.measured(weights, None)
        yield ((f"  {title}"), None)
        true = scene.truth(weights, np.arange(0, 360, 2)).field[..., at(frequency)]
        kept = np.abs(np.fft.fftfreq(180, 1 / 180))[:, None] <= np.ceil(2 * np.pi * JUDGED_HZ * RADIUS_M / LIGHT_SPEED)
        filtered = np.fft.ifft(np.fft.fft(true, axis=1) * kept, axis=1)
        for gate, ring_s in (("default gate", None), ("--ring 0", 0.0)):
            run = calibration(channel, Settings(RADIUS_M, "time-reversal", ring_s=ring_s))
            error = level_error_db(patterns(run.plan, units), filtered)
            found = study(run, units, "numpy")
            yield (
                (
                    f"    {gate} ({run.gate}): 0° {np.median(error[0]):.1f}, 45° {np.median(error[1]):.1f} "
                    f"({np.mean(error < 1):.0%}), worst {error.max():.1f}; "
                    f"correlation {found.counts[8].scores.mean():.3f} "
                    f"at 9 antennas, 0.9 from {found.needed_anywhere}"
                ),
                None,
            )
        for method in ("k-matrix", "inverse"):
            yield judged(
                f"  {method}, against the unfiltered field",
                calibrate(channel, RADIUS_M, method=method),
                units,
                true,
                1.0,
            )
    error = level_error_db(filtered, true)
    yield (
        (f"  The harmonic filter alone, on the exact field: median {np.median(error):.1f}, worst {error.max():.1f}"),
        None,
    )


def flags(data: Path) -> Iterator[Result]:
    """What the residual notices, in a chamber like the paper's with a few posts, at 40 dB signal to noise."""
    scene = chamber_scene(np.linspace(0.4e9, 1.4e9, 2001), scatterers=2)
    plan, frequency, cavity = calibrate(scene.channel(), RADIUS_M), scene.frequency_hz, scene.cavity
    plan, weights = plan.narrowed(at(frequency)), scene.steered([0])
    eighth = LIGHT_SPEED / frequency.mean() / 8 * np.array([0.6, 0.8])

    def first_moved(places: Any) -> NDArray[Any]:
        return places + eighth * (np.arange(len(places)) == 0)[:, None]

    def resonance(quality: float) -> NDArray[Any]:
        return 1 / (1 + 2j * quality * (frequency / frequency.mean() - 1))

    def notched(quality: float) -> NDArray[Any]:
        return weights * (1 - resonance(quality) * (np.arange(4) == 1)[:, None])

    change = dataclasses.replace
    cases: list[tuple[str, ChamberScene, Any, float]] = [
        ("sound", scene, weights, 40),
        ("dead element", scene, weights * (np.arange(4) != 1)[:, None], 40),
        ("30 dB signal to noise", scene, weights, 30),
        ("20 dB signal to noise", scene, weights, 20),
        ("unit moved by λ/8", change(scene, elements_m=scene.elements_m + eighth), weights, 40),
        (
            "post moved by λ/8",
            change(scene, cavity=change(cavity, scatterers_m=first_moved(cavity.scatterers_m))),
            weights,
            40,
        ),
        ("wall antenna moved by λ/8", change(scene, antennas_m=first_moved(scene.antennas_m)), weights, 40),
        *(
            (f"wall moved by {mm} mm", change(scene, cavity=change(cavity, size_m=(8 + mm / 1e3, 6.4))), weights, 40)
            for mm in (0.2, 1)
        ),
        *((f"unit resonates, Q {quality}", scene, weights * resonance(quality), 40) for quality in (5, 10)),
        *((f"one element notched, Q {quality}", scene, notched(quality), 40) for quality in (10, 15, 100)),
    ]
    yield ((f"Residual and worst level error in dB; the limit is {plan.max_residual_db:.1f} dB"), None)
    for title, changed, own, snr_db in cases:
        result = plan.apply(changed.measured(own, snr_db), backend="numpy")
        error = level_error_db(result.measurement.field, changed.truth(own, plan.angle_deg).field[..., at(frequency)])
        verdict = "fits" if result.fits.all() else "does not fit"
        yield ((f"  {title:30}{result.measurement.extras['residual_db'][0]:7.1f}{error.max():7.2f}  {verdict}"), None)


def speed(data: Path) -> Iterator[Result]:
    yield backends.named("numpy").describe(), None
    channel, elements = simulated(data, "chamber", "channel", "element-responses")
    for method in RETRIEVALS:
        yield _race(calibrate(channel, RADIUS_M, method=method), elements, JUDGED_HZ)
    with tempfile.TemporaryDirectory() as folder:
        path = data / "simulated/chamber-3d/channel.h5"
        seconds, memory = command(
            "chamber", "calibrate", path, "-o", f"{folder}/plan.h5", "--radius=0.15m", "--backend=numpy"
        )
        yield f"calibration in three dimensions: {seconds:.1f} s and {memory:.0f} MB", seconds < 60 and memory < 2000
        yield _race(gpu_echo.load_plan(f"{folder}/plan.h5"), next(simulated(data, "chamber-3d", "measured")), SPHERE_HZ)


def bare_products(plan: ChamberPlan, units: int) -> list[tuple[NDArray[Any], NDArray[Any]]]:
    """The operands of the products that lead to a plan's patterns, laid out beforehand."""
    (size, waves, antennas), terms, outputs = plan.fit.combine.shape, plan.fit.basis.shape[2], len(plan.outputs)
    shapes: list[tuple[int, ...]] = [(size, waves, antennas, units), (waves, terms, size, units)]
    shapes += [(1, *plan.fit.solver.shape, units), (waves, units, terms, outputs)]
    if isinstance(own := plan.reversal, Windows):
        centres = len(own.window)
        shapes += [
            (1, centres, size, waves * units),
            (centres, waves, waves, units),
            (1, waves * units, centres, outputs),
        ]
    elif own:
        kept, terms = len(own.to_far_field), len(own.gate_in)
        shapes += [(size, kept, antennas, units), (kept, terms, size, units), (kept, units, terms, outputs)]
    azimuth, *polar = far_field_factors(plan.theta_deg, plan.angle_deg, waves)
    shapes += [(*polar[0].shape, units * outputs)] if polar else []
    shapes += [(units * (polar[0].shape[1] if polar else 1), *azimuth.shape, outputs)]
    pairs = [(np.ones((count, a, b), "c8"), np.ones((count, b, c), "c8")) for count, a, b, c in shapes]
    return [*pairs[:-1], (pairs[-1][0][0], pairs[-1][1])]


def _race(plan: ChamberPlan, parts: Measurement, wanted_hz: NDArray[Any]) -> Result:
    """A lot made of `parts`, against the plan's own products with and without those of the residual."""
    weights = np.random.default_rng(0).normal(1, 0.01, (BATCH, len(parts.field))).astype(np.complex64)
    lot = Measurement(np.tensordot(weights, parts.field, 1), ("unit", *parts.axes[1:]), parts.coords)
    plan = plan.narrowed(at(plan.frequency_hz, wanted_hz))
    (basis, predict, *_), (late, fitted, whiten) = plan.fit.checks
    checks = [
        (np.ones(a.shape, "c8"), np.ones((*a.shape[:-2], a.shape[-1], CHUNK), "c8"))
        for a in (basis, predict, fitted, whiten)
    ]
    checks.append((late.astype("c8"), np.ones((len(late), late.shape[-1], len(basis) * CHUNK), "c8")))
    pairs, numpy = bare_products(plan, CHUNK), backends.named("numpy")

    def multiplied(each: list[tuple[NDArray[Any], NDArray[Any]]]) -> None:
        list(numpy.each(lambda *_: [len(a @ b) for a, b in each], BATCH // CHUNK))

    works = (lambda: plan.apply(lot, backend="numpy"), lambda: multiplied(pairs + checks), lambda: multiplied(pairs))
    works[0]()
    ours, bare, least = np.sum([[timed(work)[1] for work in works] for _ in range(UNITS // BATCH)], axis=0)
    one = dataclasses.replace(lot, field=lot.field[:1])
    alone = np.mean([timed(lambda: plan.apply(one, backend="numpy"))[1] for _ in range(50)])
    return (
        f"{plan.method}, {UNITS:,} units to {described(plan.gives())}: {ours:.1f} s; {ours / bare:.2f} times its bare "
        f"products, {ours / least:.2f} times those less the residual's; one unit in {alone * 1e3:.1f} ms",
        ours <= 1.3 * bare,
    )


if __name__ == "__main__":
    sys.exit(run_parts(__doc__, accuracy, sphere, scattering, paper, flags, speed))
