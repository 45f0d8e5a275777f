"""The one data type: a complex array with named axes."""

import dataclasses
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

import gpu_echo
from gpu_echo.errors import EchoError, check_choice
from gpu_echo.host import to_numpy
from gpu_echo.messages import CodedWarning, code_of, html_table, option
from gpu_echo.polarization import COMPONENTS, converted
from gpu_echo.selection import places_of
from gpu_echo.units import hertz

FREQUENCY = "frequency_hz"
ANGLE, POLARIZATION = "angle_deg", "polarization"
ANGLE_AXES = (ANGLE, "theta_deg", "phi_deg")
UNIT, ELEMENT, CONFIGURATION = "unit", "element", "configuration"
ANTENNA, PROBE, POINT, FLIP = "antenna", "probe", "point", "flip"
WITHIN_UNIT = (POLARIZATION, *ANGLE_AXES, POINT, FREQUENCY)  # a unit fits, or does not, over all of these together
FITS, RESIDUAL, SUPPORTED = "fits", "residual_db", "supported"  # in extras: how far a plan's result can be trusted
UNCERTAINTY = "uncertainty_db"  # in extras: the error bar of a result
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
        put(self, "coords", {name: to_numpy(values) for name, values in self.coords.items()})
        put(self, "extras", {name: to_numpy(values) for name, values in self.extras.items()})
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

    @property
    def db(self) -> NDArray[Any]:
        """The level of each sample, 20·log10."""
        with np.errstate(divide="ignore"):
            return np.asarray(20 * np.log10(np.abs(self.field[()])))

    @property
    def phase_deg(self) -> NDArray[Any]:
        """The phase of each sample."""
        if self.attrs.get("phase") == "missing":
            raise EchoError("the data has no phase. Export real and imaginary parts, or magnitude and phase.")
        return np.angle(self.field[()], deg=True)

    def sel(self, **wanted: Any) -> "Measurement":
        """The part at these coordinates, by axis: `sel(frequency_hz=5e9, angle_deg=slice(-30, 30))`.

        A number takes the nearest sample, and a name its own. Either drops the axis and keeps its value in `attrs`. A
        list keeps the axis. A slice includes both ends, and for angles may cross the seam.
        """
        places, coords = {}, dict(self.coords)
        for name, value in wanted.items():
            check_choice("axis", name, self.axes)
            places[name], own = places_of(name, self.coords.get(name, np.arange(self.sizes[name])), value)
            coords |= {name: own} if name in coords else {}
        return dataclasses.replace(self, coords=coords).isel(**places)

    def isel(self, **places: Any) -> "Measurement":
        """The same by index. Extras that belong to an axis are cut with it."""
        result = self
        for name, place in places.items():
            check_choice("axis", name, self.axes)
            try:
                index = np.arange(self.sizes[name])[place if isinstance(place, slice) else np.asarray(place)]
            except (IndexError, TypeError) as error:
                raise EchoError(
                    f"{name}: {place!r} is no index of its {self.sizes[name]:,} points. Correct it."
                ) from error
            result = _taken(result, name, index if len(result.axes) > 1 else np.atleast_1d(index))
        return result

    def in_basis(self, components: str) -> "Measurement":
        """With its two polarisations as `theta-phi`, `ludwig3` or `circular`."""
        names = [] if self.attrs.get("phase") == "missing" else self.coords.get(POLARIZATION, np.zeros(0)).tolist()
        phi = self.attrs.get("phi_deg")
        if "phi_deg" in self.coords:
            phi = self.coords["phi_deg"].reshape([-1 if name == "phi_deg" else 1 for name in self.axes])
        field = converted(self.field[()], self.axes.index(POLARIZATION) if names else 0, names, components, phi)
        return dataclasses.replace(
            self, field=field, coords={**self.coords, POLARIZATION: np.array(COMPONENTS[components])}
        )

    def plot(self, kind: str = "auto", ax: Any = None, **options: Any) -> Any:
        """Draws on Matplotlib axes, and returns them. The options are those of `gpu_echo.plot`."""
        return gpu_echo.plot(self, kind=kind, ax=ax, **options)

    def _repr_html_(self) -> str:
        axes = {name: f"{size:,}{_ends(name, self.coords.get(name))}" for name, size in self.sizes.items()}
        facts = {name: str(value) for name, value in self.attrs.items() if name != NOTES}
        rest = {"extras": ", ".join(self.extras), "history": "; ".join(self.history)}
        return html_table(f"Measurement, {self.field.dtype}", axes | facts | rest)

    def __repr__(self) -> str:
        return f"Measurement({described(self)}; {self.field.dtype})"


def _ends(name: str, values: NDArray[Any] | None) -> str:
    if values is None:
        return ""
    shown = [hertz(value) if name == FREQUENCY else str(value) for value in values[[0, -1]].tolist()]
    return f": {shown[0]}" + f" to {shown[1]}" * (len(values) > 1)


def _taken(whole: Measurement, name: str, index: NDArray[Any]) -> Measurement:
    axes, coords, attrs = list(whole.axes), dict(whole.coords), dict(whole.attrs)
    units, extras = [axis for axis in axes if axis not in WITHIN_UNIT], {}
    known = {
        VALID: [list(ANGLE_AXES[1:]), *([own] for own in ANGLE_AXES[1:])],
        FITS: [units],
        UNCERTAINTY: [[*units, FREQUENCY]],
        RESIDUAL: [units, [*units, FREQUENCY]],
    }
    for key, values in whole.extras.items():
        # An extra is over the axes that its shape begins with.
        layouts = (
            [*known.get(key, ()), [FREQUENCY]]
            if key in (*known, SUPPORTED)
            else [[POINT], [PROBE], [FREQUENCY], [name], axes]
        )
        own = next(
            (
                each
                for each in layouts
                if values.shape[: len(each)] == tuple(map(whole.sizes.get, each)) and (each or not values.ndim)
            ),
            [],
        )
        extras[key] = np.take(values, index, own.index(name)) if name in own else values
    if name in coords:
        coords[name] = coords[name][index]
    if not index.ndim:
        axes.remove(name)
        attrs[name] = coords.pop(name).item() if name in coords else int(index)
    return Measurement(
        np.take(whole.field[()], index, whole.axes.index(name)), tuple(axes), coords, extras, attrs, whole.history
    )


class StoredField:
    """Samples that stay in their file until they are sliced, so that a file may be larger than memory."""

    shape: tuple[int, ...]
    dtype: np.dtype[Any]

    def __getitem__(self, block: Block) -> NDArray[Any]:
        raise NotImplementedError


def _complex_samples(field: Any) -> Any:
    if isinstance(field, StoredField):
        return field
    field = to_numpy(field)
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


def valid_only(measurement: Measurement, otherwise: complex = np.nan) -> Measurement:
    """With another value in the directions that its scan did not determine."""
    angles = [name for name in ANGLE_AXES[1:] if name in measurement.axes]
    marks = measurement.extras.get(VALID, np.ones(0, bool))
    if marks.all() or marks.shape != tuple(map(measurement.sizes.get, angles)):
        return measurement
    places = [measurement.axes.index(name) for name in angles]
    field = measurement.field.copy()
    np.moveaxis(field, places, range(len(places)))[marks == 0] = otherwise
    return dataclasses.replace(measurement, field=field)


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
