"""Named arrays, as MATLAB and NumPy files hold them, to a measurement."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpu_echo.io.grid import label
from gpu_echo.io.options import pairs
from gpu_echo.io.quantities import HERTZ_BY_NAME, choose_trace, from_polar, parameter_ports, to_degrees, to_hertz
from gpu_echo.io.source import Source
from gpu_echo.io.tables.header import ANGLES, LABELS, PARTS, Column, parse_column
from gpu_echo.io.text import listed
from gpu_echo.measurement import ANGLE_AXES, FREQUENCY, Measurement

Arrays = Mapping[str, NDArray[Any]]
_EXAMPLE = "field=data,angle=az,frequency=f"
_CURE = f"Name them, with the axes in the data's order, as in --variables {_EXAMPLE}"
_AXIS_ROLES = (*LABELS, "point", *ANGLES, "frequency")


def from_arrays(source: Source, arrays: Arrays) -> Measurement:
    """Finds the data and its axes among `arrays`. A member of a structure is named `outer.inner`."""
    if "field" in arrays and "axes" in arrays and arrays["axes"].dtype.kind == "U" and not source.options.variables:
        return _as_written(source, arrays)
    numeric = {name: np.squeeze(values) for name, values in arrays.items() if values.dtype.kind in "iufc"}
    meanings = {name: parse_column(name.rpartition(".")[2]) for name in numeric}
    roles = _given_roles(source, numeric) or _found_roles(source, numeric, meanings)
    source.notes.append(f"Variables: {listed(f'{name} as {role}' for role, name in roles.items())}.")
    field = _field(source, {role: numeric[name] for role, name in roles.items()}, roles, meanings)
    vectors = {role: np.atleast_1d(numeric[name]) for role, name in roles.items() if role in _AXIS_ROLES}
    field, order = _match_axes(source, field, vectors, roles)
    if "parameter" not in source.attrs:
        stated = {str(a.flat[0]) for a in arrays.values() if a.dtype.kind == "U" and a.size == 1}
        named = [text for text in stated if len(text) == 3 and parameter_ports(text)]
        choose_trace(source, named if len(named) == 1 else [""])
    axes: dict[str, NDArray[Any] | None] = {}
    for at, role in enumerate(order):
        name = _axis_name(role, order)
        axes[name] = None
        if role in vectors:
            values = _converted(source, role, vectors[role], meanings[roles[role]])
            rising = np.argsort(values, kind="stable")
            field, axes[name] = field.take(rising, axis=at), values[rising]
            if (repeated := values[rising][1:][np.diff(values[rising]) == 0]).size:
                raise source.error(f"{roles[role]} has {label(name, repeated[0])} twice. Delete one of the two.")
    return _finite(source, field, axes)


def _as_written(source: Source, arrays: Arrays) -> Measurement:
    """A file that has the native layout: `field`, `axes`, and an array for each coordinate."""
    names, field = [str(name).strip() for name in arrays["axes"].ravel()], arrays["field"]
    if field.ndim == 2 and len(names) == 1:  # MATLAB has no vectors, and drops axes of length 1 from the end
        field = field.ravel()
    field = field.reshape(field.shape + (1,) * min(len(names) - field.ndim, 16))
    if field.dtype.kind not in "iufc" or len(set(names)) != len(names):
        raise source.error(f"'field' must hold numbers and 'axes' must name each axis once. {_CURE}.")
    extras = {name: values for name, values in arrays.items() if name not in ("field", "axes", *names)}
    for name in [name for name in extras if name.startswith("attrs.")]:
        values = extras.pop(name)
        source.attrs[name.removeprefix("attrs.")] = values.item() if values.size == 1 else values.ravel()
    return source.measurement(field, {name: arrays[name].ravel() if name in arrays else None for name in names}, extras)


def _inventory(arrays: Arrays) -> str:
    sizes = [f"{name} ({' × '.join(map(str, values.shape))})" for name, values in arrays.items() if values.size > 1]
    return f"The file holds {listed(sizes, 12) or 'no arrays of numbers'}"


def _given_roles(source: Source, arrays: Arrays) -> dict[str, str]:
    roles = pairs(source.options.variables, "variables", _EXAMPLE)
    for role, name in roles.items():
        if role not in (known := ("field", *PARTS[:4], *_AXIS_ROLES)):
            raise source.error(f"--variables: '{role}' is no role. Use {', '.join(known)}.")
        if name not in arrays:
            raise source.error(f"--variables: there is no '{name}'. {_inventory(arrays)}: use one of those.")
    return roles


def _found_roles(source: Source, arrays: Arrays, meanings: Mapping[str, Column]) -> dict[str, str]:
    roles: dict[str, str] = {}
    for name, values in arrays.items():
        role = meanings[name].role
        if role in ("frequency", *ANGLES) and values.ndim == 1 and values.size > 1 and values.dtype.kind != "c":
            if role in roles and not np.array_equal(values, arrays[roles[role]]):
                raise source.error(f"both {roles[role]} and {name} could be the {role}. {_CURE}.")
            roles.setdefault(role, name)
    if "frequency" not in roles:
        single = [name for name in arrays if meanings[name].role == "frequency" and arrays[name].size == 1]
        roles |= {"frequency": single[0]} if len(single) == 1 else {}
    if not roles:
        raise source.error(f"no variable is named as a frequency or an angle. {_inventory(arrays)}. {_CURE}.")
    length = arrays[roles.get("frequency", next(iter(roles.values())))].size
    fitting = [n for n, a in arrays.items() if n not in roles.values() and a.size > 1 and length in (1, *a.shape)]
    traces: dict[str, dict[str, str]] = {}
    for name in fitting:
        if arrays[name].dtype.kind == "c":
            traces[name] = {"field": name}
    for name in fitting if not traces else []:
        if meanings[name].role in PARTS:
            part = "magnitude" if meanings[name].role == "complex" else str(meanings[name].role)
            if traces.setdefault(meanings[name].trace, {}).setdefault(part, name) != name:
                raise source.error(f"more than one variable could be the {part}. {_inventory(arrays)}. {_CURE}.")
    if not traces:
        raise source.error(f"no variable holds complex data of the right length. {_inventory(arrays)}. {_CURE}.")
    names = list(traces)
    if len(names) > 1 or parameter_ports(names[0]):
        names = [names[choose_trace(source, names)]]
    return traces[names[0]] | roles


def _field(source: Source, parts: Arrays, roles: Mapping[str, str], meanings: Mapping[str, Column]) -> NDArray[Any]:
    if "field" in parts:
        if parts["field"].dtype.kind != "c":
            raise source.error(f"{roles['field']} is real. Give it as magnitude=, or as real= with imag=.")
        return parts["field"]
    pair = [role for role in (("real", "imag") if "imag" in parts else ("magnitude", "phase")) if role in parts]
    if pair not in (["real", "imag"], ["magnitude", "phase"], ["magnitude"]) or (
        len({parts[role].shape for role in pair}) > 1 or any(parts[role].dtype.kind == "c" for role in pair)
    ):
        raise source.error(f"the data needs field, real and imag, or magnitude and phase, of one shape. {_CURE}.")
    first, *second = (parts[role].astype(np.float64) for role in pair)
    if "real" in pair:
        return first + 1j * second[0]
    size_unit, angle_unit = (meanings[roles[role]].unit if role in pair else None for role in ("magnitude", "phase"))
    return from_polar(
        source,
        first,
        size_unit if size_unit in ("db", "linear") else None,
        second[0] if second else None,
        angle_unit if angle_unit in ("deg", "rad") else None,
    )


def _match_axes(
    source: Source, field: NDArray[Any], vectors: Arrays, roles: Mapping[str, str]
) -> tuple[NDArray[Any], list[str]]:
    """The field with its axes in the usual order, and the role of each."""
    sizes = {role: values.size for role, values in vectors.items() if values.size > 1}
    found: list[str | None] = list(sizes)
    if not (source.options.variables and tuple(sizes.values()) == field.shape):
        found = [None] * field.ndim
        for role, size in sizes.items():
            places = [at for at, length in enumerate(field.shape) if length == size]
            if len(places) != 1 or found[places[0]]:
                cause = "fits more than one axis" if places else "fits no axis"
                shape = " × ".join(map(str, field.shape))
                raise source.error(f"{roles[role]} has {size} values, and {cause} of the data ({shape}). {_CURE}.")
            found[places[0]] = role
    unnamed = [at for at, role in enumerate(found) if role is None]
    if len(unnamed) == 2 and (ports := field.shape[unnamed[0]]) == field.shape[unnamed[1]] < 10:
        source.notes.append(f"Two axes of length {ports} were taken as the rows and columns of an S-matrix.")
        chosen = choose_trace(source, [f"S{i + 1}{j + 1}" for i in range(ports) for j in range(ports)])
        field = np.moveaxis(field, unnamed, (0, 1))[divmod(chosen, ports)]
        found = [role for role in found if role]
    elif len(unnamed) > 1 or (unnamed and "point" in found):
        raise source.error(f"nothing says what {len(unnamed)} axes of the data are. {_CURE}.")
    elif unnamed:
        source.notes.append(f"No variable gives the axis of length {field.shape[unnamed[0]]}, so it is named point.")
    order = [role or "point" for role in found]
    for role in dict.fromkeys([*vectors, "frequency"]):
        if role not in order:
            field, order = field[..., None], [*order, role]
    usual = sorted(order, key=_AXIS_ROLES.index)
    return field.transpose([order.index(role) for role in usual]), usual


def _axis_name(role: str, order: list[str]) -> str:
    if role in ANGLES:
        return "angle_deg" if sum(other in ANGLES for other in order) == 1 else f"{role}_deg"
    return FREQUENCY if role == "frequency" else role


def _converted(source: Source, role: str, values: NDArray[Any], meaning: Column) -> NDArray[Any]:
    if values.ndim != 1 or values.dtype.kind == "c" or not np.isfinite(values).all():
        raise source.error(
            f"{meaning.name} is not a vector of finite real numbers, so it cannot be the {role}. {_CURE}."
        )
    if role == "frequency":
        return to_hertz(source, values.astype(np.float64), meaning.unit if meaning.unit in HERTZ_BY_NAME else None)
    if role in ANGLES:
        return to_degrees(source, values.astype(np.float64), meaning.unit if meaning.unit in ("deg", "rad") else None)
    return values


def _finite(source: Source, field: NDArray[Any], axes: dict[str, NDArray[Any] | None]) -> Measurement:
    """The measurement, once samples that are not numbers have been dropped or refused."""

    def place(axis: str, at: int) -> str:
        values = axes[axis]
        return f"{axis} index {at}" if values is None else label(axis, values[at])

    bad = ~np.isfinite(field)
    if bad.any():
        axis = next((name for name in axes if name in ANGLE_AXES), next(iter(axes)))
        along = list(axes).index(axis)
        spoilt = np.moveaxis(bad, along, 0).reshape(field.shape[along], -1).any(axis=1)
        if not source.options.drop_incomplete or spoilt.all():
            first = np.unravel_index(np.argmax(bad), bad.shape)
            where = ", ".join(place(name, int(at)) for name, at in zip(axes, first, strict=True))
            raise source.error(f"the value at {where} is NaN or infinite. Measure it again, or pass --drop-incomplete.")
        source.notes.append(f"Left out as incomplete: {listed(place(axis, int(at)) for at in np.flatnonzero(spoilt))}.")
        values = axes[axis]
        field, axes[axis] = field.compress(~spoilt, axis=along), None if values is None else values[~spoilt]
    return source.measurement(np.ascontiguousarray(field), axes)
