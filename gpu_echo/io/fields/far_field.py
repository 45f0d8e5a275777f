"""The one layout of a far field: (polarization, theta_deg, phi_deg, frequency_hz), in the theta and phi basis."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpu_echo.errors import EchoError
from gpu_echo.io.atomic import replacing
from gpu_echo.io.grid import assemble
from gpu_echo.io.source import Source
from gpu_echo.measurement import FREQUENCY, Measurement, described
from gpu_echo.messages import option
from gpu_echo.waves import Complexes, Reals

AXES = ("polarization", "theta_deg", "phi_deg", FREQUENCY)
SPHERICAL = ("theta", "phi")
POWERS = "radiated_accepted_stimulated_w"  # in extras, frequency × 3, beside a field that is r·E in peak volts


def complex_columns(table: Reals) -> Complexes:
    """Pairs of real and imaginary columns, as (component, row)."""
    return np.asarray(table[:, 0::2] + 1j * table[:, 1::2]).T


def from_ludwig3(co: Complexes, cross: Complexes, phi_deg: Reals) -> Complexes:
    """The theta and phi components, from Ludwig's third definition with co along x and cross along y."""
    cos, sin = np.cos(np.radians(phi_deg)), np.sin(np.radians(phi_deg))
    return np.stack([co * cos + cross * sin, cross * cos - co * sin])


def from_circular(right: Complexes, left: Complexes, phi_deg: Reals) -> Complexes:
    """The theta and phi components, where right = (co + j·cross) / √2 and left = (co − j·cross) / √2."""
    return from_ludwig3((right + left) / np.sqrt(2), (right - left) / (1j * np.sqrt(2)), phi_deg)


def spaced(start: float, stop: float, points: int) -> Reals:
    """Evenly spaced values, without the last-digit noise that would turn 0 into 1e-15."""
    return np.round(np.linspace(start, stop, points), 10) + 0.0


def pattern(
    source: Source,
    components: Complexes,
    names: Sequence[str],
    keys: Mapping[str, NDArray[Any]],
    frequency_hz: Reals | None,
    lines: NDArray[Any],
    sets: NDArray[Any] | None = None,
) -> Measurement:
    """Lays `components` (component, row) on a grid. `keys` and the rest give each row's place.

    A file with no frequencies passes `sets`, the count from 0 of the set of data that each row is in.
    """
    if frequency_hz is None:
        sets = np.zeros(len(lines), dtype=int) if sets is None else sets
        given = source.unstated_frequencies(int(sets.max(initial=0)) + 1)
        frequency_hz = None if given is None else given[sets]
    last = {"set": np.asarray(sets) + 1} if frequency_hz is None else {FREQUENCY: frequency_hz}
    leading = {axis: key for axis, key in keys.items() if axis == "configuration"}
    places = leading | {"polarization": np.array(names)[:, None]} | dict(keys) | last
    flat = {axis: np.broadcast_to(key, components.shape).ravel() for axis, key in places.items()}
    field, coords = assemble(source, flat, components.ravel(), np.tile(lines, len(names)))
    return source.measurement(
        field, {axis: values for axis, values in coords.items() if axis != "set"} | {FREQUENCY: coords.get(FREQUENCY)}
    )


def for_writing(measurement: Measurement, path: Path, needs_frequency: bool) -> tuple[Complexes, Reals, Reals]:
    """The field in the order of AXES, with theta and phi. Refuses anything that is not such a far field."""
    coords = measurement.coords
    labels = [str(name) for name in coords.get("polarization", ())]
    if set(measurement.axes) != set(AXES) or sorted(labels) != ["phi", "theta"] or not set(AXES[1:3]) <= set(coords):
        raise EchoError(
            f"{path}: this format holds a far field over theta_deg and phi_deg, with the polarisations theta and "
            f"phi, and the data is {described(measurement)}. Write .h5, .csv or .mat."
        )
    if needs_frequency and FREQUENCY not in coords:
        raise EchoError(
            f"{path}: this format needs frequencies, and the data has none. "
            f"Give them with the option {option('frequencies')}."
        )
    field = measurement.field.transpose([measurement.axes.index(axis) for axis in AXES])
    theta, phi = (coords[axis].astype(np.float64) for axis in AXES[1:3])
    return field[[labels.index(name) for name in SPHERICAL]].astype(np.complex128), theta, phi


def even_step(values: Reals, axis: str, path: Path) -> float:
    """The step of a coordinate that a format stores as a start and a step."""
    step = float(values[-1] - values[0]) / max(1, len(values) - 1)
    if np.abs(values - values[0] - step * np.arange(len(values))).max() > 1e-4:
        raise EchoError(f"{path}: this format needs even steps of {axis}, and the data has gaps. Write .h5 or .csv.")
    return step


def rows_text(*columns: NDArray[Any]) -> str:
    """Lines of numbers with every digit kept. A complex column gives its real part, then its imaginary part."""
    parts = [part.ravel() for c in columns for part in ((c.real, c.imag) if c.dtype.kind == "c" else (c,))]
    return "".join(" ".join(map(repr, row)) + "\n" for row in np.column_stack(parts).tolist())


def write_text(path: Path, pieces: Iterable[str]) -> None:
    """Writes a text file, whole or not at all."""
    with replacing(path) as draft, draft.open("w", encoding="ascii", newline="") as file:
        file.writelines(pieces)
