"""Which of the named arrays in a MATLAB or NumPy file are the data, and which are its axes."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpu_echo.errors import EchoError
from gpu_echo.io.quantities import choose_trace, parameter_ports
from gpu_echo.io.source import Source
from gpu_echo.io.tables.header import ANGLES, LABELS, PARTS, POSITIONS, Column, parse_column
from gpu_echo.io.tables.traces import VECTORS
from gpu_echo.io.text import listed
from gpu_echo.messages import option
from gpu_echo.reading import pairs

Arrays = Mapping[str, NDArray[Any]]
Roles = dict[str, str]  # the name of the variable that has each role

_EXAMPLE = "field=data,angle=az,frequency=f"
AXIS_ROLES = (*LABELS, "point", *POSITIONS, *ANGLES, "frequency")
_DATA_ROLES = ("field", "real", "imag", "magnitude", "phase")
_SHORT_NAMES = {"I": "real", "Q": "imag", "E_th": "Etheta", "E_ph": "Ephi"}


def variables_cure() -> str:
    return f"Name them, with the axes in the data's order, as in {option('variables', _EXAMPLE)}"


def meaning(name: str) -> Column:
    """What a variable's name says. A member of a structure is named `outer.inner`."""
    *outer, inner = name.partition(":")[0].split(".")
    column = parse_column(_SHORT_NAMES.get(inner, inner))
    if column.role is None and (short := re.fullmatch("(.+?)(?:s|vec|vector|list|array|grid)", inner.lower())):
        singular = parse_column(short[1])
        column = singular if singular.role in ("frequency", *ANGLES) else column
    if outer and column.role in PARTS and not column.trace and (owner := parse_column(outer[-1])).role == "complex":
        column = replace(column, trace=owner.trace)
    return replace(column, name=name)


def places(key: NDArray[Any], shape: tuple[int, ...]) -> list[int]:
    """The axes of data of this shape at which a vector or a mesh of coordinates could start."""
    return [at for at in range(len(shape)) if shape[at : at + key.ndim] == key.shape]


def _is_mesh(values: NDArray[Any]) -> bool:
    return any((values == values.take([0], axis=at)).all() for at in range(values.ndim))


def _alike(first: NDArray[Any], second: NDArray[Any]) -> bool:
    """Whether two coordinates are the same, perhaps in other units."""
    scales = (1, 1e3, 1e6, 1e9, 180 / np.pi)
    return first.shape == second.shape and any(
        np.allclose(a, b * np.float64(scale), 1e-6, 1e-9)
        for a, b in ((first, second), (second, first))
        for scale in scales
    )


class Variables:
    """The arrays of numbers in a file. `axes` holds their roles, and `traces` those in each component of the data."""

    def __init__(self, source: Source, arrays: Arrays) -> None:
        self.source = source
        self._skipped = list(source.notes)  # what the reader left out, which may be the very data
        self._arrays = {name: np.squeeze(values) for name, values in arrays.items() if values.dtype.kind in "iufc"}
        given = self._given()
        self.axes = {role: name for role, name in given.items() if role in AXIS_ROLES}
        data = {role: name for role, name in given.items() if role in _DATA_ROLES}
        self.ordered = bool(self.axes)  # by the user, as the data's axes are
        self.axes = self.axes or self._found_axes(set(data.values()))
        self.traces = {meaning(next(iter(data.values()))).trace: data} if data else self._found_traces()
        if not self.ordered:
            self._add_positions()
        told = [f"{name} as {role}" for roles in (*self.traces.values(), self.axes) for role, name in roles.items()]
        source.notes.append(f"Variables: {listed(told, 12)}.")

    def __getitem__(self, name: str) -> NDArray[Any]:
        """A variable, or for `name:2` its second column, which lies along its shortest axis."""
        if name in self._arrays:
            return self._arrays[name]
        whole, _, column = name.rpartition(":")
        if (values := self._arrays.get(whole)) is not None and values.ndim > 1 and re.fullmatch("[0-9]{1,9}", column):
            along = values.ndim - 1 - int(np.argmin(values.shape[::-1]))
            if 1 <= int(column) <= values.shape[along]:
                return values.take(int(column) - 1, axis=along)
        raise self._error(f"{option('variables')}: there is no '{name}'", "Use one of those")

    def unused(self) -> Arrays:
        """The real arrays that have no role."""
        used = {name.partition(":")[0] for roles in (self.axes, *self.traces.values()) for name in roles.values()}
        return {name: values for name, values in self._arrays.items() if name not in used and values.dtype.kind != "c"}

    def _error(self, cause: str, cure: str = "") -> EchoError:
        sizes = [f"{name} ({' × '.join(map(str, a.shape))})" for name, a in self._arrays.items() if a.size > 1]
        holds = f"The file holds {listed(sizes, 12) or 'no arrays of numbers'}."
        skipped = dict.fromkeys(self._skipped[:3])
        return self.source.error(" ".join([f"{cause}.", holds, *skipped, f"{cure or variables_cure()}."]))

    def _given(self) -> Roles:
        roles = pairs(self.source.options.variables, "variables", _EXAMPLE)
        for role in roles:
            if role not in (known := (*_DATA_ROLES, *AXIS_ROLES)):
                raise self.source.error(f"{option('variables')}: '{role}' is no role. Use {', '.join(known)}.")
        return roles

    def _coordinates(self, wanted: tuple[str, ...], arrays: Arrays) -> Roles:
        """The vector or mesh that is named for each of the roles wanted. A mesh gives way to a vector."""
        roles: Roles = {}
        # A workspace may hold spare vectors, and the same one in two units: that which states its unit goes first.
        sizes = {size for a in self._arrays.values() if a.ndim > 1 or a.dtype.kind == "c" for size in a.shape}
        fitting = {meaning(name).role for name, values in arrays.items() if values.ndim == 1 and values.size in sizes}
        for name, values in sorted(arrays.items(), key=lambda item: (item[1].ndim, not meaning(item[0]).unit)):
            role = meaning(name).role
            if role in fitting and values.ndim == 1 and values.size not in sizes:
                continue
            if role in wanted and values.size > 1 and (values.ndim == 1 or _is_mesh(values)):
                first = self[roles.setdefault(role, name)]
                if first.ndim == values.ndim and not _alike(first, values):
                    raise self.source.error(f"both {roles[role]} and {name} could be the {role}. {variables_cure()}.")
        return roles

    def _single(self, role: str, arrays: Arrays) -> Roles:
        names = [name for name, values in arrays.items() if values.size == 1 and meaning(name).role == role]
        return {role: names[0]} if len(names) == 1 else {}

    def _found_axes(self, data: set[str]) -> Roles:
        real = {name: values for name, values in self._arrays.items() if values.dtype.kind != "c" and name not in data}
        roles = self._single("frequency", real) | self._coordinates(("frequency", *ANGLES), real)
        if not roles and not data and not self._coordinates(POSITIONS, real):
            raise self._error(
                "no variable is named as a frequency or an angle",
                f"{variables_cure()}; data:2 is the second column of data",
            )
        return roles

    def _add_positions(self) -> None:
        """x and y are common names for other things, so they count only if they fit the data and no angle does."""
        if self.axes.keys() & set(ANGLES):
            return
        shape = self[next(iter(next(iter(self.traces.values())).values()))].shape
        spare = self.unused()
        found = self._coordinates(POSITIONS, {name: a for name, a in spare.items() if a.ndim and places(a, shape)})
        if len(found) > 1 or any(meaning(name).unit for name in found.values()):
            for role in POSITIONS:
                self.axes |= {role: found[role]} if role in found else self._single(role, spare)

    def _found_traces(self) -> dict[str, Roles]:
        keys = [key for name in self.axes.values() if (key := self[name]).size > 1]
        fits = {
            name: sum(bool(places(key, values.shape)) for key in keys)
            for name, values in self._arrays.items()
            if name not in self.axes.values() and values.size > 1
            if values.dtype.kind == "c" or meaning(name).role in PARTS
        }
        best = max([*fits.values(), min(1, len(keys))])
        fitting = [name for name in fits if fits[name] == best]
        traces = {name: {"field": name} for name in fitting if self[name].dtype.kind == "c"}
        if all(map(parameter_ports, traces)):  # real arrays beside complex data are mostly made from it
            known = set(map(parameter_ports, traces))
            real = [n for n in fitting if n not in traces and (not traces or parameter_ports(n) not in {None, *known})]
            traces |= self._real_traces(real)
        self._warn_of_unread_pair(fitting, traces)
        if not traces:
            raise self._error("no variable holds complex data of the right length")
        components = {meaning(next(iter(parts.values()))).trace: name for name, parts in traces.items()}
        vector = next((vector for vector in VECTORS if set(vector) <= set(components)), None)
        if vector and len(components) == len(traces) and not self.source.options.parameter:
            return {component: self._completed(traces[components[component]]) for component in vector}
        names = list(traces)
        chosen = names[choose_trace(self.source, names)] if len(names) > 1 or parameter_ports(names[0]) else names[0]
        return {meaning(next(iter(traces[chosen].values()))).trace: self._completed(traces[chosen])}

    def _warn_of_unread_pair(self, fitting: list[str], traces: dict[str, Roles]) -> None:
        """A magnitude and a phase beside complex data are mostly made from it, but may be the measurement itself."""
        used = {name for parts in traces.values() for name in parts.values()}
        spare = {meaning(name).role: name for name in fitting if name not in used}
        if self.source.options.parameter or not {"magnitude", "phase"} <= set(spare):
            return
        phase = self[spare["phase"]]
        turns = [np.exp(1j * phase * scale) for scale in (1, np.pi / 180)]
        fields = [self[name] for name in used if self[name].shape == phase.shape and self[name].dtype.kind == "c"]
        if not any(np.allclose(np.abs(field) * turn, field, 1e-2) for field in fields for turn in turns):
            pair = option("variables", f"magnitude={spare['magnitude']},phase={spare['phase']}")
            self.source.warn(
                "data-skipped",
                f"Not read, though they differ from the complex data: {spare['magnitude']} and {spare['phase']}. "
                f"If they are the measurement, pass {pair}.",
            )

    def _real_traces(self, names: list[str]) -> dict[str, Roles]:
        traces: dict[str, Roles] = {}
        for column in map(meaning, names):
            part = "magnitude" if column.role == "complex" else str(column.role)
            if traces.setdefault(column.trace, {}).setdefault(part, column.name) != column.name:
                raise self._error(f"more than one variable could be the {part}")
        # A phase belongs to a magnitude of another name, unless each names its own S-parameter or component.
        for orphan in [trace for trace, parts in traces.items() if set(parts) == {"phase"}]:
            owners = [t for t in traces if set(traces[t]) == {"magnitude"} and not (_is_own(t) and _is_own(orphan))]
            if len(owners) > 1:
                raise self._error(f"it is not clear whose phase {traces[orphan]['phase']} is")
            if owners:
                traces[owners[0]] |= traces.pop(orphan)
        return traces

    def _completed(self, parts: Roles) -> Roles:
        """Looks for the phase of a lone magnitude: in a second column, or under the name of an angle."""
        if set(parts) != {"magnitude"}:
            return parts
        name, source = parts["magnitude"], self.source
        values, bare = self[name], meaning(name).role == "complex" and "magnitude" not in source.options.unit_of
        signed = np.abs(values).max() <= 1.1 and values.min() < 0 < values.max()
        paired = values.shape.count(2) == 1 and not any(2 in self[key].shape for key in self.axes.values())
        if paired and (bare or meaning(name).unit == "db"):
            polar = option("variables", f"magnitude={name}:1,phase={name}:2")
            if not (bare and signed):
                cartesian = option("variables", f"real={name}:1,imag={name}:2")
                raise source.error(
                    f"{name} is real and has two columns. Say what they are, as in {cartesian}, or {polar}, or "
                    f"{option('variables', f'magnitude={name}')}."
                )
            source.warn(
                "role-guessed",
                f"The two columns of {name} were taken as real and imaginary parts. If not, pass {polar}.",
            )
            return {"real": f"{name}:1", "imag": f"{name}:2"}
        if bare and signed:
            source.warn(
                "role-guessed",
                f"{name} lies within ±1, and may be a real part. If it is dB, pass {option('units', 'magnitude=dB')}.",
            )
        alike = [n for n, a in self._arrays.items() if a.shape == values.shape and n not in self.axes.values()]
        phases = [n for n in alike if meaning(n).role in ("angle", "phi") and values.ndim > 1 and not _is_mesh(self[n])]
        if len(phases) == 1 and self.axes.keys() & set(ANGLES):
            source.warn(
                "role-guessed",
                f"{phases[0]} was taken as the phase of {name}. The option {option('variables')} changes that.",
            )
            return parts | {"phase": phases[0]}
        if doubtful := [n for n in alike if n != name and meaning(n).role in (None, "phase", *ANGLES)]:
            source.warn(
                "data-skipped",
                f"Not read, though of the same shape as {name}: {listed(doubtful)}. "
                f"If that is its phase, pass {option('variables', f'magnitude={name},phase={doubtful[0]}')}.",
            )
        return parts


def _is_own(trace: str) -> bool:
    return bool(parameter_ports(trace)) or any(trace in vector for vector in VECTORS)
