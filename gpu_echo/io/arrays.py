"""Named arrays, as MATLAB and NumPy files hold them, to a measurement."""

import math
import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpu_echo.io.grid import assemble, label
from gpu_echo.io.quantities import choose_trace, from_polar, parameter_ports
from gpu_echo.io.scans import scan
from gpu_echo.io.source import Source, pop_warnings
from gpu_echo.io.tables.header import ANGLES, POSITIONS
from gpu_echo.io.tables.keys import Keys, converted, unit_for
from gpu_echo.io.tables.traces import amplitude
from gpu_echo.io.text import listed
from gpu_echo.io.variables import AXIS_ROLES, Arrays, Roles, Variables, meaning, places, variables_cure
from gpu_echo.measurement import ANGLE_AXES, FREQUENCY, Measurement
from gpu_echo.messages import option

Axes = dict[str, NDArray[Any] | None]
_S_MATRIX = re.compile(r"s(?:[_ ]?(?:mat|matrix|par|params?|parameters?|data|\d?p))?(?:_\w*)?", re.IGNORECASE)


def from_arrays(source: Source, arrays: Arrays) -> Measurement:
    """Finds the data and its axes among `arrays`. A member of a structure is named `outer.inner`."""
    if "field" in arrays and "axes" in arrays and arrays["axes"].dtype.kind == "U" and not source.options.variables:
        return _as_written(source, arrays)
    variables = Variables(source, arrays)
    components = [_field(variables, parts) for parts in variables.traces.values()]
    if len({component.shape for component in components}) > 1:
        raise source.error(
            f"the components of the field differ in shape. Choose one with the option {option('parameter')}."
        )
    field = np.stack(components)
    keys = {role: key[None] for role, key in _placed(variables, field.shape[1:]).items()}
    field, keys = _with_unnamed_axes(variables, field, keys)
    if "parameter" not in source.attrs:
        stated = {str(a.flat[0]) for a in arrays.values() if a.dtype.kind == "U" and a.size == 1}
        named = [text for text in stated if len(text) == 3 and parameter_ports(text)]
        choose_trace(source, named if len(named) == 1 else [""])
    if len(components) > 1:
        keys["polarization"] = np.array(list(variables.traces)).reshape(-1, *[1] * (field.ndim - 1))
    _drop_fixed_angles(source, keys)
    keys = {role: keys[role] for role in AXIS_ROLES if role in keys}
    if keys.keys() & set(POSITIONS):
        return _scan(variables, field, keys)
    spanned = [at for key in keys.values() for at, size in enumerate(key.shape) if size > 1]
    separate = len(set(spanned)) == len(spanned) == sum(key.size > 1 for key in keys.values())
    field, axes = (_sorted if separate else _gathered)(variables, field, keys)
    if FREQUENCY not in axes:
        field, axes = field[..., None], axes | {FREQUENCY: None}
    if "point" not in variables.axes and "point" in axes:
        axes["point"] = None
    return _complete(source, field, axes, {}, blanks=True)


def _as_written(source: Source, arrays: Arrays) -> Measurement:
    """A file that has the native layout: `field`, `axes`, and an array for each coordinate."""
    names, field = [str(name).strip() for name in arrays["axes"].ravel()], arrays["field"]
    if field.ndim == 2 and len(names) == 1:  # MATLAB has no vectors, and drops axes of length 1 from the end
        field = field.ravel()
    field = field.reshape(field.shape + (1,) * min(len(names) - field.ndim, 16))
    if field.dtype.kind not in "iufc" or len(set(names)) != len(names):
        raise source.error(f"'field' must hold numbers and 'axes' must name each axis once. {variables_cure()}.")
    extras = {name: values for name, values in arrays.items() if name not in ("field", "axes", *names)}
    for name in [name for name in extras if name.startswith("attrs.")]:
        values = extras.pop(name)
        source.attrs[name.removeprefix("attrs.")] = values.item() if values.size == 1 else values.ravel()
    source.warnings += pop_warnings(source.attrs)
    axes: Axes = {name: arrays[name].ravel() if name in arrays else None for name in names}
    measurement = source.measurement(field, axes, extras)  # checks that the parts fit each other
    return measurement if np.isfinite(field).all() else _complete(source, field, axes, extras, blanks=False)


def _field(variables: Variables, roles: Roles) -> NDArray[Any]:
    source, parts = variables.source, {role: np.atleast_1d(variables[name]) for role, name in roles.items()}
    if "field" in parts:
        if parts["field"].dtype.kind != "c":
            raise source.error(f"{roles['field']} is real. Give it as magnitude=, or as real= with imag=.")
        return parts["field"]
    pair = [role for role in (("real", "imag") if "imag" in parts else ("magnitude", "phase")) if role in parts]
    if pair not in (["real", "imag"], ["magnitude", "phase"], ["magnitude"]) or (
        len({parts[role].shape for role in pair}) > 1 or any(parts[role].dtype.kind == "c" for role in pair)
    ):
        raise source.error(
            f"the data needs field, real and imag, or magnitude and phase, of one shape. {variables_cure()}."
        )
    first, *second = (parts[role].astype(np.float64) for role in pair)
    if "real" in pair:
        return first + 1j * second[0]
    column = meaning(roles["magnitude"])
    size = amplitude(source, column, first * column.scale, "save it under a name such as magnitude")
    phase_unit = unit_for("phase", meaning(roles["phase"]).unit) if second else None
    return from_polar(source, *size, second[0] if second else None, phase_unit)


def _placed(variables: Variables, shape: tuple[int, ...]) -> Keys:
    """Each coordinate in our units, along the axes of the data that it fits."""
    keys = {}
    for role, name in variables.axes.items():
        values = variables[name]
        found = places(values, shape) if values.size > 1 else [0]
        alike = [other for other, key in variables.axes.items() if variables[key].shape == values.shape]
        if variables.ordered and values.size > 1 and len(alike) == len(found):
            found = [found[alike.index(role)]]
        if len(found) != 1:
            raise variables.source.error(
                f"{name} has {' × '.join(map(str, values.shape))} values, and fits "
                f"{'more than one' if found else 'no'} axis of the data ({' × '.join(map(str, shape))}). "
                f"{variables_cure()}."
            )
        spread = (1,) * found[0] + values.shape + (1,) * (len(shape) - found[0] - values.ndim)
        keys[role] = _coordinate(variables.source, role, name, values.reshape(spread))
    return keys


def _coordinate(source: Source, role: str, name: str, values: NDArray[Any]) -> NDArray[Any]:
    if values.dtype.kind == "c" or not np.isfinite(values).all():
        raise source.error(f"{name} is not all finite real numbers, so it cannot be the {role}. {variables_cure()}.")
    if role in ("frequency", *ANGLES, *POSITIONS):
        return converted(source, role, values.astype(np.float64), meaning(name).unit)
    return values


def _with_unnamed_axes(variables: Variables, field: NDArray[Any], keys: Keys) -> tuple[NDArray[Any], Keys]:
    """Two axes that no variable gives may be an S-matrix, and one is `point`. The first axis is the component."""
    source, name = variables.source, next(iter(next(iter(variables.traces.values())).values()))
    unnamed = [at for at in range(1, field.ndim) if all(key.shape[at] == 1 < field.shape[at] for key in keys.values())]
    sizes = [field.shape[at] for at in unnamed]
    if len(sizes) == 2 and (ports := sizes[0]) == sizes[1] < 10 and not _names_a_trace(name):
        sure = source.options.parameter or _S_MATRIX.fullmatch(name.rpartition(".")[2])
        if sure or ports <= 4:
            said = f"Two axes of length {ports} were taken as the rows and columns of an S-matrix."
            source.warn("axis-guessed", said, sure=bool(sure))
            chosen = choose_trace(source, [f"S{i + 1}{j + 1}" for i in range(ports) for j in range(ports)])
            field = np.moveaxis(field, unnamed, (0, 1))[divmod(chosen, ports)]
            return field, {role: key.squeeze(tuple(unnamed)) for role, key in keys.items()}
    if len(sizes) > 1 or (sizes and keys.keys() & {"point", *POSITIONS}):
        raise source.error(
            f"nothing says what the axes of {name} of length {listed(map(str, sizes))} are. {variables_cure()}."
        )
    if sizes:
        said = f"No variable is named for the axis of length {sizes[0]}, so it is named point."
        if fitting := [other for other, values in variables.unused().items() if values.shape == (sizes[0],)]:
            source.warn(
                "axis-guessed",
                f"{said} If {listed(fitting, 3)} gives it, say so with the option {option('variables')}.",
            )
        else:
            source.notes.append(said)
        spread = [-1 if at in unnamed else 1 for at in range(field.ndim)]
        keys = keys | {"point": np.arange(sizes[0]).reshape(spread)}
    return field, keys


def _names_a_trace(name: str) -> bool:
    return meaning(name).role == "complex" and bool(meaning(name).trace)


def _drop_fixed_angles(source: Source, keys: Keys) -> None:
    """An angle that is listed for every sample and never changes makes the data a cut in the other."""
    angles = [role for role in ANGLES if role in keys]
    fixed = [role for role in angles if keys[role].size > 1 and not np.ptp(keys[role])]
    together = len(angles) == 2 and keys[angles[0]].shape == keys[angles[1]].shape
    if together and len(fixed) == 1 and "polarization" not in keys:
        source.attrs[f"{fixed[0]}_deg"] = value = float(keys.pop(fixed[0]).flat[0])
        source.notes.append(f"This is a cut, with {fixed[0]} fixed at {value:g}°.")


def _axis_name(role: str, keys: Keys) -> str:
    if role in ANGLES:
        return "angle_deg" if sum(other in ANGLES for other in keys) == 1 else f"{role}_deg"
    return FREQUENCY if role == "frequency" else role


def _sorted(variables: Variables, field: NDArray[Any], keys: Keys) -> tuple[NDArray[Any], Axes]:
    """Data with an axis for each coordinate, in the order of `keys` and ascending."""
    along = [int(np.argmax(key.shape)) for key in keys.values() if key.size > 1]
    field = np.moveaxis(field, along, range(len(along))).reshape([key.size for key in keys.values()])
    axes: Axes = {}
    for at, (role, key) in enumerate(keys.items()):
        name, values = _axis_name(role, keys), key.ravel()
        if role in variables.axes and values.dtype.kind != "U":
            rising = np.argsort(values, kind="stable")
            field, values = field.take(rising, axis=at), values[rising]
            if (repeated := values[1:][np.diff(values) == 0]).size:
                raise variables.source.error(
                    f"{variables.axes[role]} has {label(name, repeated[0])} twice. Delete one of the two."
                )
        axes[name] = values
    return field, axes


def _listed_samples(source: Source, field: NDArray[Any], keys: Keys) -> tuple[Keys, NDArray[Any], NDArray[Any]]:
    """The coordinates, value and number of every sample, as if each were a row of a table."""
    source.line_word = "sample"
    flat = {role: np.broadcast_to(key, field.shape).ravel() for role, key in keys.items()}
    return flat, field.ravel(), np.arange(field.size) % field[0].size + 1


def _gathered(variables: Variables, field: NDArray[Any], keys: Keys) -> tuple[NDArray[Any], Axes]:
    """Data whose coordinates are meshes, or vectors with an item for each sample."""
    source = variables.source
    if not field.size / 2 < math.prod(len(np.unique(key)) for key in keys.values()) <= 2 * field.size:
        raise source.error(
            f"the values of {listed(variables.axes.values())} form no grid for the data. {variables_cure()}."
        )
    flat, samples, numbers = _listed_samples(source, field, keys)
    field, coords = assemble(source, {_axis_name(role, keys): key for role, key in flat.items()}, samples, numbers)
    return field, {**coords}


def _scan(variables: Variables, field: NDArray[Any], keys: Keys) -> Measurement:
    source = variables.source
    if keys.keys() & {"point", *ANGLES}:
        raise source.error(f"the data cannot be over both positions and angles or points. {variables_cure()}.")
    flat, samples, numbers = _listed_samples(source, field, keys)
    position = np.stack([flat.pop(role, np.zeros(field.size)) for role in POSITIONS], axis=1)
    along = list(variables.traces)
    if set(along) <= set(POSITIONS):
        flat = {role: key for role, key in flat.items() if role in variables.axes}
    else:
        along = ["x"] * len(along)
        source.warn(
            "polarization-guessed",
            "The probe's direction is not stated and was taken as x. Name the data Ex, Ey or Ez.",
        )
    direction = np.repeat(np.eye(3)[[POSITIONS.index(axis) for axis in along]], field[0].size, axis=0)
    frequency = flat.pop("frequency", None)
    return scan(source, position, direction, flat, frequency, samples, numbers)


def _complete(source: Source, field: NDArray[Any], axes: Axes, extras: Arrays, blanks: bool) -> Measurement:
    """The measurement, once samples that are not numbers have been dropped or refused.

    With `blanks`, sweeps that still hold the zeros that the array was made with are dropped or warned of.
    """

    def place(axis: str, at: int) -> str:
        values = axes[axis]
        return f"{axis} index {at}" if values is None else label(axis, values[at])

    def throughout(found: NDArray[np.bool_]) -> NDArray[np.bool_]:
        return np.asarray(np.moveaxis(found, along, 0).reshape(field.shape[along], -1).all(axis=1))

    axis = next((name for name in axes if name in ANGLE_AXES), next(iter(axes)))
    along, finite = list(axes).index(axis), np.isfinite(field)
    spoilt = ~throughout(finite)
    if spoilt.any() and (not source.options.drop_incomplete or spoilt.all()):
        first = np.unravel_index(np.argmin(finite), field.shape)
        where = ", ".join(place(name, int(at)) for name, at in zip(axes, first, strict=True))
        raise source.error(
            f"the value at {where} is NaN or infinite. Measure it again, or pass {option('drop_incomplete', True)}."
        )
    if blanks:
        ones = throughout(field == 1)  # 0 dB at 0°, which at a single angle is a normalisation
        blank = throughout(field == 0) | (ones & (ones.sum() > 1))
        if source.options.drop_incomplete and not (spoilt | blank).all():
            spoilt |= blank
        elif blank.any():
            source.warn(
                "data-zero",
                f"The data is all zeros at {listed(place(axis, int(at)) for at in np.flatnonzero(blank))}, "
                f"so it may never have been measured there. To leave that out, pass {option('drop_incomplete', True)}.",
            )
    if spoilt.any():
        source.notes.append(f"Left out as incomplete: {listed(place(axis, int(at)) for at in np.flatnonzero(spoilt))}.")
        values = axes[axis]
        field, axes[axis] = field.compress(~spoilt, axis=along), None if values is None else values[~spoilt]
        if axis == "point":
            extras = {name: a[~spoilt] if a.shape[:1] == spoilt.shape else a for name, a in extras.items()}
    return source.measurement(np.ascontiguousarray(field), axes, extras)
