"""To and from scikit-rf Networks and xarray DataArrays."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gpu_echo.errors import EchoError
from gpu_echo.io.quantities import choose_trace, parameter_name
from gpu_echo.io.source import Source
from gpu_echo.measurement import FREQUENCY, Measurement, sweeps
from gpu_echo.reading import Reading


def from_networks(networks: Any, angle_deg: ArrayLike | None = None, *, parameter: str | None = None) -> Measurement:
    """A cut from scikit-rf Networks, or a sweep from one Network.

    Args:
        networks: A Network, or a sequence or NetworkSet of them on one frequency grid.
        angle_deg: The angle of each Network. Needed unless `networks` is a single Network.
        parameter: The S-parameter to take. Two-port Networks give S21.
    """
    single = hasattr(networks, "nports") and not hasattr(networks, "ntwk_set")
    items: Sequence[Any] = [networks] if single else list(networks)
    if not items or not all(hasattr(item, "nports") for item in items):
        raise EchoError("networks: this is not a scikit-rf Network or a sequence of them. Give one or the other.")
    first = items[0]
    for at, item in enumerate(items):
        if item.s.shape != first.s.shape or not np.allclose(item.f, first.f, rtol=1e-8, atol=0):
            raise EchoError(f"networks: number {at} has other ports or frequencies than the first. Use one grid.")
    source, ports = Source(Path("networks"), Reading(parameter=parameter)), first.nports
    names = [parameter_name(i + 1, j + 1) for i in range(ports) for j in range(ports)]
    row, column = divmod(choose_trace(source, names), ports)
    field = np.array([item.s[:, row, column] for item in items])
    if single and angle_deg is None:
        return source.measurement(field[0], {FREQUENCY: np.array(first.f)})
    if angle_deg is None or np.size(angle_deg) != len(items):
        raise EchoError(f"angle_deg: there are {len(items)} networks. Give one angle for each.")
    return source.measurement(field, {"angle_deg": np.ravel(angle_deg), FREQUENCY: np.array(first.f)})


def to_networks(measurement: Measurement) -> list[Any]:
    """A one-port scikit-rf Network for each sweep, in the order of the axes. Its `params` give its coordinates."""
    import skrf

    frequency = skrf.Frequency.from_f(measurement.frequency_hz, unit="Hz")
    others = [axis for axis in measurement.axes if axis != FREQUENCY]
    places = [np.asarray(measurement.coords.get(axis, range(measurement.sizes[axis]))).tolist() for axis in others]
    field, networks = sweeps(measurement, ()), []
    for index in np.ndindex(field.shape[:-1]):
        params = {axis: values[at] for axis, values, at in zip(others, places, index, strict=True)}
        name = "_".join(f"{axis}_{value}" for axis, value in params.items()) or "sweep"
        networks.append(skrf.Network(frequency=frequency, s=field[index].copy(), name=name, params=params))
    return networks


def to_xarray(measurement: Measurement) -> Any:
    """An xarray DataArray that shares the field's memory. Extras and history travel in its `attrs`."""
    try:
        import xarray
    except ImportError as error:
        raise EchoError("to_xarray: xarray is not installed. Install it with: pip install xarray") from error
    carried = {"extras": dict(measurement.extras), "history": list(measurement.history)}
    attrs = {**measurement.attrs, **{name: value for name, value in carried.items() if value}}
    return xarray.DataArray(measurement.field, dict(measurement.coords), measurement.axes, "field", attrs)


def from_xarray(array: Any) -> Measurement:
    """A measurement from a DataArray whose dimensions have our axis names, with coordinates in Hz and degrees."""
    if not hasattr(array, "dims") or not hasattr(array, "dtype"):
        raise EchoError("array: this is not an xarray DataArray. From a Dataset, choose one variable.")
    attrs = dict(array.attrs)
    extras, history = dict(attrs.pop("extras", {})), attrs.pop("history", ())
    coords = {str(name): np.asarray(values) for name, values in array.coords.items()}
    coords = {name: values.astype(str) if values.dtype.hasobject else values for name, values in coords.items()}
    axes = tuple(map(str, array.dims))
    return Measurement(
        field=np.asarray(array),
        axes=axes,
        coords={name: values for name, values in coords.items() if name in axes},
        extras=extras | {name: values for name, values in coords.items() if name not in axes},
        attrs=attrs,
        history=(history,) if isinstance(history, str) else tuple(history),
    )
