"""`clean` with no options in rooms with a known answer: its error, its error bar and its warnings.

With no data folder the rooms come from `gpu_echo.simulate.rooms`, by seeds that the estimate was not fitted to.
"""

import argparse
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

import gpu_echo
from benchmarks.harness import Result, scene, show
from gpu_echo import Measurement
from gpu_echo.analysis.accuracy import pattern_error_db
from gpu_echo.messages import code_of
from gpu_echo.simulate.antennas import SOLVED
from gpu_echo.simulate.rooms import tour
from gpu_echo.waves import Reals


class Score(NamedTuple):
    """Levels are in dB, at each frequency in the middle 80% of the band."""

    name: str
    before: Reals
    after: Reals
    bar: Reals
    codes: list[str]

    @property
    def error(self) -> float:
        return float(np.median(self.after))

    def __str__(self) -> str:
        levels = f"{np.median(self.before):6.1f} to {self.error:6.1f} dB, bar {np.median(self.bar):6.1f} dB"
        return f"{self.name:30}{levels}, covers {np.mean(self.after <= self.bar):4.0%} {' '.join(self.codes)}"


def score(name: str, measured: Measurement, truth: Measurement) -> Score:
    result, edge = gpu_echo.clean(measured), len(measured.frequency_hz) // 10
    errors = [pattern_error_db(each.field, truth.field) for each in (measured, result.measurement)]
    before, after, bar = (levels[edge:-edge] for levels in [*errors, result.uncertainty_db.astype(float)])
    return Score(name, before, after, bar, [code_of(warning) for warning in result.warnings])


def in_rooms(scores: list[Score], held: bool) -> Iterator[Result]:
    """The medians have targets only in the `held` data's rooms, since they say as much about the rooms."""
    error, before = np.array([(each.error, np.median(each.before)) for each in scores]).T
    wire = np.array([any(kind in each.name for kind in SOLVED) for each in scores])
    for kind, chosen, most in (("modelled", ~wire, -33), ("wire", wire, -26)):
        if chosen.any():
            was, median, poor = np.median(before[chosen]), np.median(error[chosen]), np.mean(error[chosen] > -25)
            line = f"{chosen.sum()} {kind} antennas: median {was:.1f} to {median:.1f} dB, {poor:.0%} above -25 dB"
            yield line, median <= most and (kind == "wire" or poor <= 0.25) if held else None
    warned, worse = np.array([bool(each.codes) for each in scores]), error > before + 1
    yield f"made over 1 dB worse: {worse.sum()} of {len(error)}", worse.mean() <= 0.01
    silent, needless = (error > -20) & ~warned, warned[error < -35]
    yield f"above -20 dB with no warning: {silent.sum()} of {len(error)}", silent.mean() <= 0.03
    yield f"under -35 dB with a warning: {needless.sum()} of {len(needless)}", needless.sum() <= 0.15 * len(needless)
    coverage = np.mean([np.mean(each.after <= each.bar) for each in scores])
    slack = np.median([np.median(each.bar - each.after) for each in scores])
    yield f"the error bar covers {coverage:.1%} of frequencies", coverage >= 0.92
    yield f"its median slack is {slack:.1f} dB", slack <= 8


def without_rooms(scores: list[Score]) -> Iterator[Result]:
    change = np.array([each.error for each in scores])
    silent = max((each.error for each in scores if not each.codes), default=-np.inf)
    yield f"with no room: median change {np.median(change):.1f} dB", np.median(change) < -50
    yield f"with no room: largest change with no warning {silent:.1f} dB", silent <= -30


def rooms(scenes: Iterable[tuple[str, tuple[Measurement, Measurement]]], held: bool, each: bool) -> Iterator[Result]:
    scores, alone = [], []
    for name, (measured, truth) in scenes:
        scores.append(score(name, measured, truth))
        alone.append(score(name, truth, truth))
        if each:
            yield f"{scores[-1]}; no room {alone[-1].error:.0f} dB", None
    yield from in_rooms(scores, held)
    yield from without_rooms(alone)


def unchanged(data: Path) -> Iterator[Result]:
    """Data with next to no room, judged by the change in level."""
    for name, statistic, most in (
        ("measured/anechoic-horns/Vertical.s2p", np.median, 0.3),
        ("cases/gate-ends-in-antenna-null.csv", np.max, 0.5),
        ("cases/shared-ripples-dispersive.csv", np.max, 0.5),
    ):
        measured = gpu_echo.read(data / name)
        change = np.abs(20 * np.log10(np.abs(gpu_echo.clean(measured).measurement.field / measured.field)))
        yield f"{name}: moves by {np.median(change):.2f} dB, and {change.max():.2f} at most", statistic(change) <= most


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, nargs="?", help="a folder that holds `simulated/rooms`, to use instead")
    parser.add_argument("--count", type=int, default=132, help="how many rooms to simulate")
    parser.add_argument("--each", action="store_true", help="print a line for each room")
    arguments = parser.parse_args()
    if not (data := arguments.data):
        if arguments.count < 1:
            parser.error("--count must be 1 or more")
        return show(rooms(tour(arguments.count), False, arguments.each))
    if not (names := sorted(folder.name for folder in data.glob("simulated/rooms/*"))):
        parser.error(f"there are no rooms in {data}/simulated/rooms")
    scenes = ((name, scene(data, f"rooms/{name}")) for name in names)
    return show(result for part in (rooms(scenes, True, arguments.each), unchanged(data)) for result in part)


if __name__ == "__main__":
    sys.exit(main())
