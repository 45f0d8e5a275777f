"""Faults put into simulated rooms: whether `clean` names each, and how far it moves the rest of the result."""

import dataclasses
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

import gpu_echo
from benchmarks.harness import Result, run_parts, scene
from gpu_echo.messages import code_of

_CODES = {"bad-samples", "bad-angle", "sweep-jumps", "narrow-resonance"}


def _faulty(field: NDArray[Any], at: int) -> Iterator[tuple[str, NDArray[Any], Any]]:
    """Each fault's name, the field with it, and the factor that should stay in the result."""
    beam, index = np.abs(field).sum(axis=1).argmax(), np.arange(field.shape[1])
    for name, value in (("a spike of twice the peak", 2j * np.abs(field[:, at]).max()), ("an overload", 9.9e37)):
        yield name, np.where((index == at) & (np.arange(len(field)) == beam)[:, None], value, field), 1
    yield "a dropout at every angle", field * np.where(index == at, 0.01, 1), 1
    jump = np.where(index < at, 1, np.exp(1j))
    yield "a phase jump of 57°", field * jump, jump


def faults(data: Path) -> Iterator[Result]:
    random, found = np.random.default_rng(0), dict[str, list[tuple[bool, float]]]()
    for folder in sorted(data.glob("simulated/rooms/*"))[::7]:
        measured = scene(data, f"rooms/{folder.name}")[0]
        sound, size = gpu_echo.clean(measured).measurement.field, len(measured.frequency_hz)
        at = int(random.integers(size // 8, size - size // 8))
        for name, field, factor in _faulty(measured.field, at):
            result = gpu_echo.clean(dataclasses.replace(measured, field=field))
            moved = np.abs(result.measurement.field - sound * factor).max(axis=0) / np.abs(sound).max(axis=0)
            named = bool(_CODES & set(map(code_of, result.warnings)))
            found.setdefault(name, []).append((named, float(20 * np.log10(np.median(np.delete(moved, at)) + 1e-12))))
    for name, rows in found.items():
        named_in, moved_db = np.transpose(rows)
        line = f"{name}: named in {named_in.sum():.0f} of {len(rows)} rooms; at the median frequency the result moves"
        yield f"{line} by {np.median(moved_db):.0f} dB, and {moved_db.max():.0f} dB in the worst", moved_db.max() < -40


if __name__ == "__main__":
    sys.exit(run_parts(__doc__, faults))
