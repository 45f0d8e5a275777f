"""The plots that a method adds to the report of `clean`. Each holds power, which the page shows in dB."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpu_echo.waves import Complexes, Reals


@dataclass(frozen=True, eq=False)
class Lines:
    """Each series is over `x`, with a row for each frequency shown or one for all."""

    title: str
    note: str
    label: str
    x: Reals
    series: dict[str, NDArray[Any]]
    kept: list[list[float]] | None = None  # the part of x to shade, for each frequency shown or for all
    depth: int | None = None  # how many dB to show
    margin: NDArray[Any] | None = (
        None  # the power of the error bar on the series `Cleaned`, with a column or one for each x
    )


@dataclass(frozen=True, eq=False)
class Map:
    title: str
    note: str
    x: tuple[str, Reals]
    y: tuple[str, Reals]
    power: Reals
    outline: list[Any] = field(default_factory=list)
    square: bool = False


Panel = Lines | Map


def power(values: NDArray[Any]) -> Reals:
    return np.abs(values) ** 2


def strongest(patterns: Complexes, own_axes: int) -> Complexes:
    flat = patterns.reshape(-1, *patterns.shape[-own_axes:])
    return flat[power(flat).reshape(len(flat), -1).sum(axis=1).argmax()]
