"""Picks the columns of the trace to read, and makes complex samples of them."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpu_echo.io.quantities import GUESSES, choose_trace, from_polar, parameter_ports
from gpu_echo.io.source import Source
from gpu_echo.io.tables.header import PARTS, Column
from gpu_echo.io.tables.keys import unit_for
from gpu_echo.io.tables.meaning import columns_cure
from gpu_echo.io.text import listed, quoted
from gpu_echo.messages import option
from gpu_echo.waves import Complexes, Reals

Parts = dict[str, list[int]]  # the columns of each part
VECTORS = (("theta", "phi"), ("x", "y", "z"), ("x", "y"))


def trace_names(columns: list[Column]) -> list[str]:
    return list(dict.fromkeys(column.trace for column in columns if column.role in ("real", "magnitude", "complex")))


def wanted_traces(source: Source, columns: list[Column]) -> dict[str, Parts]:
    """The columns of each part of the trace to read, or of each component if the table holds a vector field."""
    names = trace_names(columns)
    if not names:
        raise source.error(_why_no_trace(source, columns))
    if len(names) == 1 and any(column.role == "parameter" for column in columns):
        return {names[0]: _parts(source, columns, names[0])}
    vector = next((vector for vector in VECTORS if set(vector) <= set(names)), None)
    first = {c.trace: c for c in reversed(columns) if c.role in ("real", "magnitude", "complex")}
    spelled = [first[name].name if name or first[name].role == "magnitude" else "" for name in names]
    chosen = vector if vector and not source.options.parameter else [names[choose_trace(source, names, spelled)]]
    return {trace: _parts(source, columns, trace) for trace in chosen}


def _why_no_trace(source: Source, columns: list[Column]) -> str:
    unknown = list(dict.fromkeys(quoted(column.name) for column in columns if column.name and column.role is None))
    if unknown:
        return f"nothing says whether {listed(unknown)} is in dB, linear, a real part or other. {columns_cure()}."
    if lone := next((column.role for column in columns if column.role in PARTS), None):
        held, lacking = ("phases", "magnitudes") if lone == "phase" else ("imaginary parts", "real parts")
        cure = f", or leave out the option {option('sheet')} if they are on another" if source.options.sheet else ""
        return f"this table holds only {held}. Export the {lacking} with them{cure}."
    return f"no column holds a magnitude or a real part. {columns_cure()}."


def _parts(source: Source, columns: list[Column], trace: str) -> Parts:
    found = {part: [at for at, c in enumerate(columns) if (c.role, c.trace) == (part, trace)] for part in PARTS}
    for form in (("complex",), ("real", "imag"), ("magnitude", "phase"), ("magnitude",)):
        if all(found[part] for part in form):
            break
    else:
        raise source.error(f"{quoted(columns[found['real'][0]].name)} has no imaginary part. {columns_cure()}.")
    if {columns[at].unit for at in found["magnitude"]} == {"db", "linear"}:
        found["magnitude"] = [at for at in found["magnitude"] if columns[at].unit == "db"]
    if {columns[at].unit for at in found["phase"]} == {"deg", "rad"}:
        found["phase"] = [at for at in found["phase"] if columns[at].unit == "deg"]
    owners = trace_names(columns)
    if form == ("magnitude",) and (orphans := [c for c in columns if c.role == "phase" and c.trace not in owners]):
        raise source.error(f"it is not clear whose phase {quoted(orphans[0].name)} is. {columns_cure()}.")
    parts = {part: sorted(found[part], key=lambda at: columns[at].at) for part in form}
    places = [[columns[at].at for at in part] for part in parts.values()]
    for part, own in zip(parts.values(), places, strict=True):
        if len(set(own)) < len(own) or own != places[0] or (() in own and len(own) > 1):
            raise source.error(
                f"the columns like {quoted(columns[part[-1]].name)} are repeated, or lack their other part. "
                f"{columns_cure()}."
            )
    return parts


def lone_part(source: Source, columns: list[Column], part: str) -> dict[str, Parts]:
    """As `wanted_traces`, for a table that holds one part and leaves the other to a second table."""
    found = [at for at, column in enumerate(columns) if column.role in PARTS]
    if {columns[at].role for at in found} != {part} or len({columns[at].at for at in found}) < len(found):
        raise source.error(
            f"this table should hold one {part} and nothing else. Read it alone, with the option {option('sheet')}."
        )
    return {"": {part: sorted(found, key=lambda at: columns[at].at)}}


def samples_of(source: Source, columns: list[Column], read: Mapping[int, NDArray[Any]], parts: Parts) -> Complexes:
    """One trace as (row, column). A phase alone has a magnitude of one, and an imaginary part alone no real one."""
    values, first = {}, {part: columns[own[0]] for part, own in parts.items()}
    for part, own in parts.items():
        if len({unit_for(part, columns[at].unit) for at in own}) > 1:
            raise source.error("the columns of this wide table are in different units. Use one unit.")
        values[part] = np.stack([read[at] for at in own], axis=1) * [columns[at].scale for at in own]
    if "complex" in parts:
        return np.asarray(values["complex"])
    if "real" in parts or "imag" in parts:
        return np.asarray(values.get("real", 0) + 1j * values.get("imag", 0))
    phase = values.get("phase"), unit_for("phase", first["phase"].unit) if "phase" in parts else None
    if "magnitude" not in parts:
        return np.exp(1j * np.angle(from_polar(source, np.ones_like(values["phase"]), "linear", *phase)))
    cure = f"name it 'linear magnitude' with the option {option('columns')}"
    return from_polar(source, *amplitude(source, first["magnitude"], values["magnitude"], cure), *phase)


def amplitude(source: Source, column: Column, values: Reals, cure: str) -> tuple[Reals, str | None]:
    """The magnitudes and their unit. A linear gain or power is the square of the field."""
    unit = source.options.unit_of.get("magnitude", unit_for("magnitude", column.unit))
    if not column.power or unit == "db" or (values < 0).any() or (unit is None and (values > 1.1).any()):
        return values, unit  # decibels, or a doubt that from_polar reports
    if unit is None:
        source.notes.append(GUESSES["magnitude", "linear"])  # by which a folder checks that its files agree
    source.warn(
        "unit-guessed",
        f"{quoted(column.name)} was taken as a linear power, and its square root as the field. If it is an amplitude, "
        f"{cure}.",
        sure=bool(unit) and not parameter_ports(column.trace),
    )
    return np.sqrt(values), "linear"
