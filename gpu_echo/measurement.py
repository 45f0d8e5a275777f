"""The one data type: a complex array with named axes."""

import dataclasses
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpu_echo.errors import EchoError
from gpu_echo.messages import CodedWarning, code_of, option
from gpu_echo.units import hertz

FREQUENCY = "frequency_hz"
ANGLE, POLARIZATION = "angle_deg", "polarization"
ANGLE_AXES = (ANGLE, "theta_deg", "phi_deg")
UNIT, ELEMENT, CONFIGURATION = "unit", "element", "configuration"
ANTENNA, PROBE, POINT, FLIP = "antenna", "probe", "point", "flip"
WITHIN_UNIT = (POLARIZATION, *ANGLE_AXES, POINT, FREQUENCY)  # a unit fits, or does not, over all of these together
FITS, RESIDUAL, SUPPORTED = "fits", "residual_db", "supported"  # in extras: how far a plan's result can be trusted
UNFITTED = CodedWarning(
    "input-unfitted", "The input marks a unit as not having fitted the plan that made it. Measure that unit again."
)
VALID = "valid"  # in extras, over theta and phi: the directions that a near-field scan determines
_INVALID = CodedWarning(
    "scan-partial", "The input marks some directions as not determined by its scan. Nothing there must be trusted."
)
NOTES, WARNINGS = "read_notes", "read_warnings"  # in attrs: how the file was understood

Block = tuple[slice, ...]


@dataclass(frozen=True, eq=False)
class Measurement:
    """Complex samples over named axes.

    Attributes:
        field: The samples, complex64 or complex128. Real samples are stored as complex, and have no phase.
        axes: The name of each axis of `field`, such as `("angle_deg", "frequency_hz")`.
        coords: The values along an axis, by its name. An axis may have none.
        extras: Other arrays that travel with the data, such as `position_m`.
        attrs: Other facts, as numbers or text, such as `parameter`.
        history: What has been done to the data, oldest first.
    """

    field: NDArray[Any]
    axes: tuple[str, ...]
    coords: Mapping[str, NDArray[Any]] = dataclasses.field(default_factory=dict)
    extras: Mapping[str, NDArray[Any]] = dataclasses.field(default_factory=dict)
    attrs: Mapping[str, Any] = dataclasses.field(default_factory=dict)
    history: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        put = object.__setattr__
        put(self, "field", _complex_samples(self.field))
        put(self, "axes", (self.axes,) if isinstance(self.axes, str) else tuple(self.axes))
        put(self, "coords", {name: np.asarray(values) for name, values in self.coords.items()})
        put(self, "extras", {name: np.asarray(values) for name, values in self.extras.items()})
        put(self, "attrs", dict(self.attrs))
        put(self, "history", tuple(self.history))
        self._check()

    def _check(self) -> None:
        if len(self.axes) != len(self.field.shape) or len(set(self.axes)) != len(self.axes):
            raise EchoError(
                f"field has shape {self.field.shape} but its axes are {list(self.axes)}. "
                "Give each axis one name of its own."
            )
        if not self.axes or 0 in self.field.shape:
            raise EchoError(f"field has shape {self.field.shape}, so there is nothing to work on. Give some samples.")
        for name, values in self.coords.items():
            if name not in self.axes:
                raise EchoError(f"coordinate '{name}' names no axis of {list(self.axes)}. Rename it, or use extras.")
            if values.shape != (self.sizes[name],):
                raise EchoError(
                    f"coordinate '{name}' has shape {values.shape} but that axis of field has {self.sizes[name]} "
                    "points. Give one value for each point, and check the order of the axes."
                )
            if name in (FREQUENCY, *ANGLE_AXES) and not (values.dtype.kind in "iuf" and np.isfinite(values).all()):
                raise EchoError(f"coordinate '{name}' holds something other than finite real numbers. Correct it.")
        if clash := set(self.extras) & {"field", *self.coords}:
            raise EchoError(f"extras: '{clash.pop()}' is already the name of the field or a coordinate. Rename it.")

    @property
    def sizes(self) -> dict[str, int]:
        """The length of each axis, by name."""
        return dict(zip(self.axes, self.field.shape, strict=True))

    @property
    def frequency_hz(self) -> NDArray[np.float64]:
        """The frequency coordinate."""
        if FREQUENCY not in self.coords:
            raise EchoError(
                f"the data has axes {list(self.axes)} and no '{FREQUENCY}' coordinate. "
                f"Add it, in Hz; for a file that states none, the option {option('frequencies')} does."
            )
        return np.asarray(self.coords[FREQUENCY], dtype=np.float64)

    def __repr__(self) -> str:
        return f"Measurement({described(self)}; {self.field.dtype})"


class StoredField:
    """Samples that stay in their file until they are sliced, so that a file may be larger than memory."""

    shape: tuple[int, ...]
    dtype: np.dtype[Any]

    def __getitem__(self, block: Block) -> NDArray[Any]:
        raise NotImplementedError


def _complex_samples(field: Any) -> Any:
    if isinstance(field, StoredField):
        return field
    field = np.asarray(field)
    if field.dtype.kind not in "iufc":
        raise EchoError(f"field holds {field.dtype}, not numbers. Give complex samples.")
    return field.astype(complex_type(field.dtype), copy=False)


def complex_type(dtype: np.dtype[Any]) -> np.dtype[Any]:
    """The complex type that holds `dtype`: complex64 if that loses nothing."""
    return np.dtype(np.complex64 if np.can_cast(dtype, np.complex64) else np.complex128)


def described(measurement: Measurement) -> str:
    """Its axes, for a message: `72 angle_deg × 501 frequency_hz`."""
    return " × ".join(f"{size:,} {name}" for name, size in measurement.sizes.items())


def check_measurement(given: object, place: str = "measurement", or_else: str = "") -> None:
    """Refuses an argument that is not a measurement."""
    if not isinstance(given, Measurement):
        cure = "Give its .measurement" if hasattr(given, "measurement") else f"Read a file with gpu_echo.read{or_else}"
        raise EchoError(f"{place}: a {type(given).__name__} is not a Measurement. {cure}.")


def read_warnings(measurement: Measurement) -> list[str]:
    """Its reader's guesses, and whether it holds units that did not fit a plan. Every job passes them on."""
    given = measurement.attrs.get(WARNINGS, [])
    warnings: list[str] = [
        CodedWarning(code_of(text), str(text)) for text in ([given] if isinstance(given, str) else given)
    ]
    return (
        warnings
        + [UNFITTED] * (not fitted(measurement).all())
        + [_INVALID] * (not np.all(measurement.extras.get(VALID, 1)))
    )


def supported_of(measurement: Measurement) -> NDArray[np.bool_]:
    """Which frequencies have a pattern, by the plan that made it."""
    size = measurement.sizes.get(FREQUENCY, 1)
    if (marks := measurement.extras.get(SUPPORTED, np.ones(size))).size != size:
        raise EchoError(
            f"'{SUPPORTED}' has {marks.size:,} marks for {size:,} frequencies. Cut it as the field was cut."
        )
    return marks.ravel().astype(bool)


def fitted(measurement: Measurement) -> NDArray[np.bool_]:
    """Whether each unit fitted the plan that made it, on all the field's axes.

    If the marks are not one for each unit, or for each of its polarisations, one False holds for all.
    """
    marks = np.asarray(measurement.extras.get(FITS, 1) != 0)
    for pooled in (WITHIN_UNIT, WITHIN_UNIT[1:], set(measurement.axes) - {UNIT}):
        shape = [1 if name in pooled else size for name, size in measurement.sizes.items()]
        if marks.size == math.prod(shape):
            within = tuple(k for k, name in enumerate(measurement.axes) if name in WITHIN_UNIT)
            return np.asarray(marks.reshape(shape).all(axis=within, keepdims=True))
    return np.full((1,) * len(measurement.axes), marks.all())


def place_name(measurement: Measurement, place: Mapping[str, Any]) -> str:
    """Indices by axis, for a message: `unit SN17, angle_deg 35, 5.2 GHz`."""
    values = {name: measurement.coords[name][at] if name in measurement.coords else at for name, at in place.items()}
    return ", ".join(hertz(float(value)) if name == FREQUENCY else f"{name} {value}" for name, value in values.items())


def blank(sizes: Mapping[str, int], dtype: Any = complex) -> NDArray[Any]:
    """A field that takes no memory, for a measurement whose samples are still to come."""
    return np.broadcast_to(np.zeros((), dtype), tuple(sizes.values()))


def grid_of(coords: Mapping[str, NDArray[Any]], extras: Mapping[str, NDArray[Any]] | None = None) -> Measurement:
    """A measurement with these axes and no samples."""
    return Measurement(
        blank({name: len(values) for name, values in coords.items()}), tuple(coords), coords, extras or {}
    )


def trace_count(measurement: Measurement) -> int:
    """The number of frequency sweeps."""
    return math.prod(size for name, size in measurement.sizes.items() if name != FREQUENCY)


def blocks(measurement: Measurement, samples: int = 1 << 22, whole: Sequence[str] = (FREQUENCY,)) -> Iterator[Block]:
    """Slices that cover the field, each of about `samples` values at most.

    They never cut the axes in `whole`, and cut a unit only if it is larger than that.
    """
    sizes, steps = measurement.sizes, measurement.sizes
    room = max(1, samples // math.prod(sizes.get(name, 1) for name in whole))
    for name in sorted(reversed(measurement.axes), key=lambda name: name not in WITHIN_UNIT):
        if name not in whole:
            steps[name], room = min(sizes[name], room), max(1, room // sizes[name])
    for index in np.ndindex(*(math.ceil(sizes[name] / step) for name, step in steps.items())):
        yield tuple(slice(i * step, (i + 1) * step) for i, step in zip(index, steps.values(), strict=True))


def sweeps(measurement: Measurement, block: Block) -> NDArray[Any]:
    """One block of the field, with frequency last."""
    return np.moveaxis(measurement.field[block], measurement.axes.index(FREQUENCY), -1)


def part_of(array: NDArray[Any], block: Block) -> NDArray[Any]:
    """One block of an array that broadcasts to a field."""
    return array[tuple(cut if size > 1 else slice(None) for cut, size in zip(block, array.shape, strict=False))]
