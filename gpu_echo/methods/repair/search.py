"""Goes through a measurement, block by block, for the units that need mending."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpu_echo.backends import BackendChoice
from gpu_echo.backends.numpy_backend import serial_blas
from gpu_echo.measurement import ANGLE_AXES, FLIP, FREQUENCY, WITHIN_UNIT, Measurement, blocks
from gpu_echo.methods.repair.findings import Findings, Mended
from gpu_echo.methods.repair.glance import Glance
from gpu_echo.methods.repair.mending import mend

_SHORTEST = 24  # a line with fewer samples says too little about any one of them
_FALSE_ALARMS = 2  # in one block, before the glance learns from them


def search(source: Measurement, backend: BackendChoice = "numpy") -> Findings:
    found = Findings(source)
    along = [name for name in (*ANGLE_AXES, FREQUENCY) if name in source.coords and _is_even(source.coords[name])]
    if source.attrs.get("phase") == "missing" or FREQUENCY not in source.coords or not along:
        return found
    own = [*(name for name in source.axes if name in (*WITHIN_UNIT, FLIP) and name != FREQUENCY), FREQUENCY]
    others, glances = [name for name in source.axes if name not in own], dict[tuple[int, ...], Glance]()
    for block in blocks(source):
        cuts = dict(zip(source.axes, block, strict=True))
        values = source.field[block].transpose([source.axes.index(name) for name in (*others, *own)])
        units = values.reshape(-1, *values.shape[len(others) :])
        lines = {own.index(name): source.coords[name][cuts[name]] for name in along}
        lines = {axis: coordinate for axis, coordinate in lines.items() if len(coordinate) >= _SHORTEST}
        with np.errstate(all="ignore"), serial_blas():  # the products are too small to repay waking its threads
            for number, mended in _mended(units, lines, glances, backend) if lines else ():
                place = np.unravel_index(number, (*values.shape[: len(others)], 1))
                where = {name: cuts[name].start + at for name, at in zip(others, place, strict=False)}
                found.add(where, {name: cuts[name].start for name in own}, mended)
    return found


def _mended(
    units: NDArray[Any],
    lines: Mapping[int, NDArray[Any]],
    glances: dict[tuple[int, ...], Glance],
    backend: BackendChoice,
) -> Iterator[tuple[int, Mended]]:
    """Each of (unit, …, frequency) that has a fault. What is learnt goes into `glances`, by the shape of a unit."""
    if (shape := units.shape[1:]) not in glances:
        glances[shape] = Glance.learn(units, tuple(lines))
    waiting, sound = np.flatnonzero(glances[shape].doubtful(units, backend)), []
    while waiting.size:
        number, waiting = int(waiting[0]), waiting[1:]
        if not (np.isfinite(unit := units[number]).all() and unit.any()):  # the runner deals with NaN
            continue
        if not (mended := mend(unit.astype(complex), lines)).was_sound:
            yield number, mended
            continue
        sound.append(number)
        if len(sound) == _FALSE_ALARMS and waiting.size:
            glances[shape] = glances[shape].used_to(units[sound])
            waiting = waiting[glances[shape].doubtful(units[waiting], backend)]


def _is_even(values: NDArray[Any]) -> bool:
    steps = np.diff(values.astype(float))
    return len(values) >= _SHORTEST and bool(np.ptp(steps) < 0.2 * abs(np.median(steps)))
