"""The first unit of a cleaning, as measured and as cleaned, for the figures that `clean` prints and reports."""

import dataclasses
import functools
from dataclasses import dataclass
from typing import Any

import array_api_compat.numpy
import numpy as np
from numpy.typing import NDArray

from gpu_echo.analysis.directions import directions_of
from gpu_echo.analysis.figures import Figures, figures_of
from gpu_echo.backends.standard import Backend
from gpu_echo.errors import EchoError
from gpu_echo.measurement import UNCERTAINTY, WITHIN_UNIT, Measurement
from gpu_echo.plans.grid import on_frequencies
from gpu_echo.workflows.outputs import first_unit

_PLAIN = Backend("numpy", array_api_compat.numpy, "cpu")  # one pattern does not repay loading the compiled kernels


@dataclass(frozen=True, eq=False)
class BeforeAfter:
    before: Measurement
    after: Measurement

    @classmethod
    def of(cls, measured: Measurement, output: Measurement, first: NDArray[Any] | None) -> "BeforeAfter | None":
        """None if the data is no pattern, or one unit is too large to hold."""
        sizes = tuple(size if name in WITHIN_UNIT else 1 for name, size in output.sizes.items())
        if first is None or first.shape != sizes or measured.axes != output.axes:
            return None
        try:
            directions_of(output)
        except EchoError:
            return None
        coords = {name: values if name in WITHIN_UNIT else values[:1] for name, values in output.coords.items()}
        bar = {name: own.reshape(-1, own.shape[-1])[:1] for name, own in output.extras.items() if name == UNCERTAINTY}
        after = Measurement(first, output.axes, coords, bar, output.attrs)
        before = first_unit(output, on_frequencies(measured, output.frequency_hz).field)
        return cls(dataclasses.replace(after, field=before, extras={}), after)

    @functools.cached_property
    def figures(self) -> Figures:
        return _figures(self.after)

    def sections(self) -> dict[str, Any]:
        """For a report."""
        from gpu_echo.analysis.resampling import is_grid
        from gpu_echo.report import patterns, views

        series = {"Measured": _figures(self.before), "Cleaned": self.figures}
        rows = {name: {key: values[0] for key, values in own.columns.items()} for name, own in series.items()}
        data = {"figures": patterns.figures_data(self.figures.frequency_hz, rows)}
        if is_grid(self.after):
            pair = (views.one_unit(own)[0] for own in (self.before, self.after))
            data["sphere"] = patterns.pattern_data(dict(zip(series, pair, strict=True)))
        return data


def _figures(pattern: Measurement) -> Figures:
    with np.errstate(all="ignore"):
        return figures_of(pattern, backend=_PLAIN)
