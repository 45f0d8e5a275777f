"""A batch of units as the rows of a job, and the picking of samples out of each on the device."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpu_echo import backends
from gpu_echo.backends.job import Array, Arrays, Job
from gpu_echo.host import to_numpy


def on_units(job: Job, units: NDArray[Any], *more: NDArray[Any], backend: backends.BackendChoice) -> Arrays:
    """The results on the host. Each unit is one flat row."""
    with np.errstate(all="ignore"):
        return tuple(map(to_numpy, backends.apply(job, units.reshape(len(units), -1), *more, backend=backend)))


class Picking(NamedTuple):
    shape: tuple[int, ...]
    run: int  # so many neighbours are taken as one, which is quicker


def places_in(unit: NDArray[Any]) -> NDArray[Any]:
    """The number of each sample. Rearrange this as the units are to be, and give it to `picking`."""
    return np.arange(unit.size, dtype=np.int32).reshape(unit.shape)


def picking(places: NDArray[Any], size: int) -> tuple[Picking, Arrays]:
    """The settings and the constants with which `pick` takes these places, of `size` in all."""
    if np.array_equal(places.ravel(), np.arange(size)):
        return Picking(places.shape, size), ()
    run = places.shape[-1]
    if size % run or (places[..., 0] % run).any() or (np.diff(places) != 1).any():
        run = 1
    return Picking(places.shape, run), (places.ravel()[::run] // run,)


def pick(xp: Any, settings: Picking, constants: Arrays, units: Array) -> Array:
    for runs in constants:
        units = xp.reshape(units, (units.shape[0], math.prod(units.shape[1:]) // settings.run, settings.run))
        units = xp.take(units, runs, axis=1)
    return xp.reshape(units, (units.shape[0], *settings.shape))
