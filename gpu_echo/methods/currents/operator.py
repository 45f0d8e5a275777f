"""The matrix A from currents to samples, applied without being stored.

`cpu_fallback.radiation_reference` gives its entries. Rows are vectors here, so `forward` is x·Aᵀ.
"""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cpu_fallback.radiation_reference import BACK, FAR, NEAR
from gpu_echo import backends
from gpu_echo.backends.job import Array, Arrays, Job
from gpu_echo.backends.standard import Backend
from gpu_echo.methods.currents.scan import same_place
from gpu_echo.waves import Complexes, Reals

_TILE_PAIRS = 1 << 18
_LONGEST_SINGLE_PHASE = 2000.0  # radians, which single precision holds to 0.01°


class _Sum(NamedTuple):
    places: Array  # of the next tile's sources
    total: Array


def radiate(backend: Backend, values: Array, elements: Array, probes: Array, wavenumber: Array, mode: int) -> Array:
    """`radiation_reference.radiate`, from the fused kernel if there is one, and otherwise tile by tile."""
    fused = backend.fused_radiation(values, elements, probes, wavenumber, mode)
    if fused is not None:
        return fused
    xp, rows = backend.xp, values.shape[0]
    sources, targets = (probes, elements) if mode == BACK else (elements, probes)
    count = sources.shape[0]
    tiles = min(count, math.ceil(count * targets.shape[0] / _TILE_PAIRS))
    step, pairs = math.ceil(count / tiles), xp.reshape(values, (rows, count, 2))

    def add_tile(state: _Sum) -> _Sum:
        places = xp.minimum(state.places, count - 1)  # the last tile repeats a source, with no weight
        part = xp.where((state.places < count)[None, :, None], xp.take(pairs, places, axis=1), 0.0)
        tile = xp.take(sources, places, axis=0)
        if mode == BACK:
            matrix = coupling(xp, targets, tile, wavenumber, False, values.dtype).T
        else:
            matrix = coupling(xp, tile, targets, wavenumber, mode == FAR, values.dtype)
        return _Sum(state.places + step, state.total + xp.reshape(part, (rows, 2 * step)) @ matrix)

    nothing = xp.zeros((rows, 2 * targets.shape[0]), dtype=values.dtype, device=backend.device)
    return backend.repeat(tiles, add_tile, _Sum(xp.arange(step, device=backend.device), nothing)).total


def coupling(xp: Any, elements: Array, probes: Array, wavenumber: Array, far: bool, dtype: Any) -> Array:
    """As `radiation_reference.coupling`."""
    # Each vector is three arrays over (element, its vector, probe, its vector).
    source, t = ([elements[:, part, i][:, :, None, None] for i in range(3)] for part in (slice(0, 1), slice(1, 3)))
    target, p = ([probes[:, part, i][None, None, :, :] for i in range(3)] for part in (slice(0, 1), slice(1, 3)))
    m = [xp.concat([part[:, 1:, ...], -part[:, :1, ...]], axis=1) for part in t]

    def dot(a: list[Array], b: list[Array]) -> Array:
        return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]

    def turned(u: list[Array]) -> Array:
        return dot(m, [u[i - 2] * p[i - 1] - u[i - 1] * p[i - 2] for i in range(3)])

    if far:
        matrix = xp.exp(1j * xp.astype(wavenumber * dot(source, target), dtype)) * (dot(p, t) + turned(target))
    else:
        apart = [end - start for start, end in zip(source, target, strict=True)]
        r = xp.sqrt(dot(apart, apart))
        u, phase = [part / r for part in apart], xp.astype(wavenumber * r, dtype)
        plain = xp.exp(-1j * phase) / r
        magnetic = plain * (1 - 1j / phase)
        along = magnetic - plain / phase**2
        matrix = along * dot(p, t) + (2 * plain - 3 * along) * (dot(p, u) * dot(t, u)) + magnetic * turned(u)
    return xp.reshape(matrix, (2 * elements.shape[0], 2 * probes.shape[0]))


def _radiate_rows(backend: Backend, mode: int, constants: Arrays, rows: Array) -> Arrays:
    xp, (elements, probes, wavenumber) = backend.xp, constants
    values, planes = xp.reshape(rows, (rows.shape[0], -1, wavenumber.shape[0])), []
    for k in range(wavenumber.shape[0]):
        both = radiate(backend, values[..., k], elements, probes, wavenumber[k : k + 1], mode)
        planes.append(xp.permute_dims(xp.reshape(both, (rows.shape[0], -1, 2)), (0, 2, 1)))
    return (xp.stack(planes, axis=-1),)


def field(
    currents: NDArray[Any], elements: Reals, probes: Reals, wavenumber: Reals, mode: int, backend: Backend
) -> NDArray[Any]:
    """What currents (row, unknown, frequency) give, in their precision: (row, a probe's vector, probe, frequency)."""
    values, more = 4 * (len(elements) + len(probes)) * len(wavenumber), products(elements, probes) * len(wavenumber)
    job = Job(_radiate_rows, mode, (elements, probes, wavenumber), values, 64, more_products=more)
    precision = precision_for(currents.dtype, wavenumber.max(), *([elements] if mode == FAR else [elements, probes]))
    result = backends.apply(job, currents.reshape(len(currents), -1), backend=backend, precision=precision)[0]
    return np.asarray(result, currents.dtype)


def products(elements: Reals, probes: Reals) -> int:
    """About the multiplications of `radiate` for one row: four for each pair, and a share in building them."""
    return 8 * len(elements) * len(probes)


def precision_for(dtype: np.dtype[Any], wavenumber: float, *sites: Reals) -> str:
    """That of `dtype`, or double if the paths are so long that single precision would blur their phase."""
    longest = wavenumber * max(float(np.abs(part[:, 0]).max()) for part in sites)
    return "single" if dtype == np.complex64 and longest < _LONGEST_SINGLE_PHASE else "double"


@dataclass(frozen=True, eq=False)
class Receivers:
    """The probe's dipoles at every sample, paired into sites where two share a position."""

    sites: Reals
    slots: NDArray[np.int32]  # (sample, dipole): which of the sites' values each is
    weight: Complexes  # (dipole, frequency), or (dipole, 1)

    @classmethod
    def of(cls, dipoles: Reals, weight: Complexes) -> "Receivers":
        """From (sample, dipole, position or direction, xyz)."""
        position, direction = dipoles.reshape(-1, 2, 3).transpose(1, 0, 2)
        place = same_place(position)
        order, sizes = np.argsort(place, kind="stable"), np.bincount(place)
        padding = np.cumsum(sizes % 2) - sizes % 2  # a place with an odd number of dipoles leaves a slot empty
        slots = np.empty(len(place), np.int32)
        slots[order] = np.arange(len(place)) + padding[place[order]]
        sites = np.zeros((slots.max() // 2 + 1, 3, 3))
        sites[slots // 2, 0], sites[slots // 2, 1 + slots % 2] = position, direction
        return cls(sites, slots.reshape(dipoles.shape[:2]), weight)

    def at(self, index: int, wavenumber: float) -> "Link":
        owners, gains = np.zeros(2 * len(self.sites), np.int32), np.zeros(2 * len(self.sites), complex)
        owners[self.slots] = np.arange(len(self.slots))[:, None]
        gains[self.slots] = self.weight[:, index % self.weight.shape[1]]
        return Link(self.sites, self.slots, owners, gains, np.array([wavenumber]))


class Link(NamedTuple):
    """All of A at one frequency but the elements. On a device it is a plain tuple."""

    sites: Array
    slots: Array
    owners: Array  # the sample that each slot adds to
    gains: Array  # of each slot; zero if it is empty
    wavenumber: Array


def forward(backend: Backend, link: Arrays, elements: Array, currents: Array) -> Array:
    """The samples that the currents give."""
    xp, (sites, slots, _, gains, wavenumber) = backend.xp, link
    signals = radiate(backend, currents, elements, sites, wavenumber, NEAR) * gains
    return xp.sum(xp.reshape(xp.take(signals, xp.reshape(slots, (-1,)), axis=1), (-1, *slots.shape)), axis=2)


def adjoint(backend: Backend, link: Arrays, elements: Array, samples: Array) -> Array:
    """Aᴴ times each row of samples."""
    xp, (sites, _, owners, gains, wavenumber) = backend.xp, link
    signals = xp.conj(xp.take(samples, owners, axis=1)) * gains
    return xp.conj(radiate(backend, signals, elements, sites, wavenumber, BACK))


def power(xp: Any, rows: Array) -> Array:
    """The squared norm of each row."""
    return xp.sum(xp.real(rows) ** 2 + xp.imag(rows) ** 2, axis=-1)
