"""Some whole patterns of a measurement, to plan on."""

import math
from collections.abc import Sequence

import numpy as np

from gpu_echo.errors import EchoError
from gpu_echo.measurement import POLARIZATION, Measurement
from gpu_echo.plans.grid import coordinate
from gpu_echo.plans.samples import check_signal, finite_block

_EXAMPLE_VALUES = 1 << 20


def examples_of(measurement: Measurement, own: Sequence[str]) -> Measurement:
    """Evenly spread, over an axis `example` and then `own`. Polarisations are thinned last."""
    kept = {name: size for name, size in measurement.sizes.items() if name not in own}
    most = max(2, _EXAMPLE_VALUES // math.prod(measurement.sizes[name] for name in own))
    while math.prod(kept.values()) > most:
        name = max(kept, key=lambda axis: (axis != POLARIZATION and kept[axis] > 1, kept[axis]))
        kept[name] = math.ceil(kept[name] / 1.5) if kept[name] > 2 else 1
    block = tuple(slice(0, None, math.ceil(size / kept.get(name, size))) for name, size in measurement.sizes.items())
    values = np.moveaxis(finite_block(measurement, block), list(map(measurement.axes.index, own)), range(-len(own), 0))
    check_signal(values)
    # A simulated pattern may be real. One that never changes sign as well is a magnitude.
    if measurement.attrs.get("phase") == "missing" or not (values.imag.any() or (values.real < 0).any()):
        raise EchoError(
            "the data has no phase. A source's place shows in how its phase turns with angle, so magnitudes alone "
            "cannot tell the antenna from an echo. Export real and imaginary parts, or magnitude and phase."
        )
    field = values.reshape(-1, *values.shape[-len(own) :]).astype(np.complex128)
    return Measurement(field, ("example", *own), {name: coordinate(measurement, name) for name in own})
