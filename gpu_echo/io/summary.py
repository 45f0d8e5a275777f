"""What `gpu-echo info` says about a measurement."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpu_echo.io.source import NOTES, WARNINGS
from gpu_echo.io.text import listed
from gpu_echo.measurement import FREQUENCY, Measurement
from gpu_echo.messages import with_codes
from gpu_echo.units import hertz, nanoseconds


def facts(measurement: Measurement, format_title: str) -> dict[str, Any]:
    """The description, in types that JSON can hold. The field is not read."""
    attrs = {name: value for name, value in measurement.attrs.items() if name not in (NOTES, WARNINGS)}
    return {
        "format": format_title,
        "axes": measurement.sizes,
        "dtype": str(measurement.field.dtype),
        "coordinates": {name: _extent(values) for name, values in measurement.coords.items()},
        "extras": {name: list(values.shape) for name, values in measurement.extras.items()},
        "attrs": {name: _plain(value) for name, value in attrs.items()},
        "history": list(measurement.history),
        "notes": list(measurement.attrs.get(NOTES, ())),
        **with_codes(measurement.attrs.get(WARNINGS, ())),
    }


def _plain(value: Any) -> Any:
    array = np.asarray(value)
    fits_json = array.dtype.kind in "biuU" or (array.dtype.kind == "f" and np.isfinite(array).all())
    return array.tolist() if fits_json and array.size <= 100 and array.dtype != np.longdouble else str(value)


def _extent(values: NDArray[Any]) -> dict[str, Any]:
    """The ends and the step (None if uneven) of numbers, or the first few of a list of names."""
    if values.dtype.kind not in "iuf" or not np.isfinite(values).all():
        return {"labels": [str(value) for value in values[:100]]}
    steps = np.diff(values.astype(np.float64))
    even = steps.size and np.ptp(steps) <= 1e-3 * abs(steps.mean())
    return {"first": float(values[0]), "last": float(values[-1]), "step": float(steps.mean()) if even else None}


def _axis_text(name: str, size: int, extent: dict[str, Any] | None) -> str:
    if extent is None:
        return f"{size:,}"
    if "labels" in extent:
        return f"{size:,}: {', '.join(extent['labels'][:6])}{', …' if size > 6 else ''}"
    show = hertz if name == FREQUENCY else lambda value: f"{value:g}{'°' if name.endswith('_deg') else ''}"
    if size == 1:
        return f"1: {show(extent['first'])}"
    step = extent["step"]
    text = f"{size:,}: {show(extent['first'])} to {show(extent['last'])}"
    text += f" in steps of {show(step)}" if step else " in uneven steps"
    return text + (f" (alias-free for {nanoseconds(1 / abs(step))})" if step and name == FREQUENCY else "")


def as_text(described: dict[str, Any]) -> str:
    """The result of `facts`, for people."""
    rows = [("format", f"{described['format']}, {described['dtype']}")]
    rows += [(n, _axis_text(n, size, described["coordinates"].get(n))) for n, size in described["axes"].items()]
    if extras := described["extras"]:
        rows.append(("extras", listed(f"{name} ({' × '.join(map(str, shape))})" for name, shape in extras.items())))
    rows += [(name, str(value)) for name, value in described["attrs"].items()]
    for title, key in (("history", "history"), ("note", "notes"), ("warning", "warnings")):
        rows += [(title, line) for line in described[key]]
    width = max(len(title) for title, _ in rows)
    return "\n".join(f"{title:{width}}  {text}" for title, text in rows)
