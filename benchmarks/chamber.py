"""The reverberation chamber: accuracy against known answers, the paper's set-up, and speed against bare products."""

import dataclasses
import itertools
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

import gpu_echo
from benchmarks.harness import Result, run_parts
from gpu_echo import backends
from gpu_echo.chamber import ChamberPlan, calibrate
from gpu_echo.measurement import Measurement
from gpu_echo.methods.chamber import RETRIEVALS, Settings
from gpu_echo.methods.chamber.calibration import Calibration, calibration
from gpu_echo.methods.chamber.channel import named
from gpu_echo.methods.chamber.inverse import solution
from gpu_echo.methods.chamber.products import steering
from gpu_echo.methods.chamber.study import study
from gpu_echo.selfcheck.bench import timed
from gpu_echo.simulate.cavity_scenes import ChamberScene, chamber_scene, level_error_db
from gpu_echo.units import LIGHT_SPEED

RADIUS_M = 0.25
JUDGED_HZ = np.linspace(0.5e9, 1.3e9, 17)
UNITS, BATCH = 10_240, 1024


def at(frequency_hz: NDArray[Any], wanted_hz: NDArray[Any] = JUDGED_HZ) -> NDArray[np.bool_]:
    return np.abs(frequency_hz[:, None] - wanted_hz).min(axis=1) < 1


def patterns(plan: ChamberPlan, units: Measurement) -> NDArray[Any]:
    return plan.narrowed(at(plan.frequency_hz)).apply(units, backend="numpy").measurement.field


def accuracy(data: Path) -> Iterator[Result]:
    channel, units, truth = (
        gpu_echo.read(data / f"simulated/chamber/{name}.h5") for name in ("channel", "measured", "truth")
    )
    true = truth.field[..., at(truth.frequency_hz)]
    yield (("Level error within 10 dB of the peak, four units, 0.5 to 1.3 GHz: median and worst, in dB"), None)

    def show(title: str, plan: ChamberPlan) -> Iterator[Result]:
        error = level_error_db(patterns(plan, units), true)
        fits = plan.apply(units, backend="numpy").fits.sum()
        yield (
            (f"  {title:40}{np.median(error):6.2f}{error.max():6.2f}  {fits} fit, {plan.supported.mean():.1%} of band"),
            None,
        )

    run = calibration(channel, Settings(RADIUS_M))
    yield from show("inverse, 12 antennas", run.plan)
    worst = _every_three(run, units, true)
    yield (
        (f"  {'inverse, the worst of each triple':40}{np.median([*worst.values()]):6.2f}{max(worst.values()):6.2f}"),
        None,
    )
    for three in sorted(worst, key=worst.__getitem__)[-3:]:
        yield from show(f"inverse, calibrated with {named(three)} alone", calibrate(channel, RADIUS_M, antennas=three))
    yield from show("time-reversal, 12 antennas", calibrate(channel, RADIUS_M, method="time-reversal"))


def _every_three(run: Calibration, units: Measurement, true: NDArray[Any]) -> dict[tuple[int, ...], float]:
    """The normal equations are sums over antennas, so all the subsets can share one calibration of the coupling."""
    basis, antennas = run.inverse.source.basis, range(len(run.channel.antennas))
    used = basis.any(axis=1).ravel()
    parts = (run.inverse.gram, run.inverse.false_gram)
    grams = np.array([[part(slice(k, k + 1))[np.ix_(used, used)] for part in parts] for k in antennas])
    sides = basis.conj().mT @ (run.plan.fit.combine.T[..., None] * units.field.transpose(1, 2, 0)[:, None])
    sides = sides.reshape(len(antennas), len(used), -1)[:, used]
    to_angles, judged, worst = steering(run.plan.angle_deg, len(basis) // 2), basis[:, at(run.plan.frequency_hz)], {}
    for three in itertools.combinations(antennas, 3):
        terms = np.zeros((len(used), len(true)), complex)
        terms[used] = solution(*grams[list(three)].sum(axis=0))[0] @ sides[list(three)].sum(axis=0)
        harmonics = (judged @ terms.reshape(len(basis), -1, len(true))).transpose(2, 0, 1)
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
        error = level_error_db(patterns(calibrate(channel, RADIUS_M), units), true)
        yield ((f"    inverse, against the unfiltered field: worst {error.max():.2f}"), None)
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
    channel, elements = (
        gpu_echo.read(data / f"simulated/chamber/{name}.h5") for name in ("channel", "element-responses")
    )
    weights = np.random.default_rng(0).normal(1, 0.01, (BATCH, 4)).astype(np.complex64)
    lot = Measurement(np.tensordot(weights, elements.field, 1), ("unit", *elements.axes[1:]), elements.coords)
    yield ((f"{UNITS:,} units, 180 angles at {len(JUDGED_HZ)} frequencies; {backends.named('numpy').describe()}"), None)
    for method in RETRIEVALS:
        plan = calibrate(channel, RADIUS_M, method=method)
        yield from _race(plan.narrowed(at(plan.frequency_hz)), lot)


def _race(plan: ChamberPlan, lot: Measurement) -> Iterator[Result]:
    """Against the plan's own products with their operands laid out beforehand, with and without those of the residual;
    and against the same operator as two plain matrices of the least rank."""
    numpy, rows, chunk = backends.named("numpy"), lot.field.reshape(BATCH, -1), 64
    (combine, analysis, solver), checks, reversal, synthesis, to_angles = numpy.constants(plan.job, rows.dtype)
    (basis, predict, _, _), (late, fitted, used, whiten) = checks
    chunks = [part.T.copy() for part in np.split(lot.field, BATCH // chunk)]

    def factored(with_residual: bool) -> None:
        for received in chunks:
            combined = combine @ received
            terms = analysis @ combined.swapaxes(0, 1)
            terms = (solver @ terms.reshape(-1, chunk)).reshape(terms.shape)
            if with_residual:
                predict @ (basis @ terms).swapaxes(0, 1)
                late @ combined[: late.size].reshape(len(late), late.shape[-1], -1)
                whiten @ (fitted @ terms.reshape(-1, chunk)[: len(used)]).reshape(len(late), -1, chunk)
            del combined
            if reversal:
                terms = reversal[1] @ (reversal[0] @ received).swapaxes(0, 1)
            to_angles @ (terms.mT @ synthesis).swapaxes(0, 1)

    rank = int(synthesis.any(axis=2).sum())
    first, second = (np.ones(shape, rows.dtype) for shape in ((rows.shape[1], rank), (rank, 180 * len(JUDGED_HZ))))
    works = (
        lambda: plan.apply(lot, backend="numpy"),
        lambda: factored(True),
        lambda: factored(False),
        lambda: rows @ first @ second,
    )
    works[0]()
    ours, bare, least, plain = np.sum([[timed(work)[1] for work in works] for _ in range(UNITS // BATCH)], axis=0)
    one = dataclasses.replace(lot, field=lot.field[:1])
    alone = np.mean([timed(lambda: plan.apply(one, backend="numpy"))[1] for _ in range(50)])
    yield (
        (
            f"  {plan.method}: {ours:.1f} s; {ours / bare:.2f} times its bare products, {ours / least:.2f} times those "
            f"less the residual's, {ours / plain:.2f} times plain matrices of rank {rank}; "
            f"one unit in {alone * 1e3:.1f} ms"
        ),
        None,
    )


if __name__ == "__main__":
    sys.exit(run_parts(__doc__, accuracy, paper, flags, speed))
