"""One run of a filter plan over a measurement."""

import dataclasses
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpu_echo import backends, progress
from gpu_echo.backends.job import working_type
from gpu_echo.measurement import FITS, Block, Measurement, add_warnings, fitted, read_warnings
from gpu_echo.methods.filtering.design import Chain, design
from gpu_echo.methods.filtering.inputs import finite_block, pattern_blocks
from gpu_echo.methods.filtering.options import Options
from gpu_echo.methods.filtering.plan import FLIP, PROBLEM, FilterPlan, check_grid, verdicts
from gpu_echo.methods.gating.planning import Request, check_alone
from gpu_echo.units import count


class Filtering:
    """As `Cleaning`, in blocks of whole patterns."""

    def __init__(
        self,
        source: Measurement,
        request: Request,
        options: Options,
        backend: backends.BackendChoice,
        precision: str | None,
    ) -> None:
        self.source, self.backend, self.precision = source, backends.choose(backend), precision
        self.dtype = working_type(source.field, precision)
        if isinstance(request.plan, FilterPlan):
            check_alone(request, options.given)
            check_grid(request.plan, source)
            self.design = Chain(request.plan, [], ["The methods and their settings are those of the given plan."], [])
        else:
            self.design = design(source, request, options)
        self.plan, self.warnings = self.design.plan, read_warnings(source) + self.design.warnings
        self.settings = {name: value for stage in self.design.stages for name, value in stage.settings.items()}
        self._kept = [name != FLIP or FLIP not in self.plan.coords for name in source.axes]
        sizes = {name: size for (name, size), kept in zip(source.sizes.items(), self._kept, strict=True) if kept}
        numbers = [f"{name} {value:.6g}" for name, value in self.settings.items() if isinstance(value, float | int)]
        done = ", ".join([f"clean: method {self.plan.method}", *numbers, *["centred"] * options.centre])
        self.fits = fitted(source, tuple(1 if name in self.plan.coords else size for name, size in sizes.items()))
        extras = {name: values for name, values in source.extras.items() if not name.startswith("solver_")}
        extras[FITS] = self.fits.reshape([size for name, size in sizes.items() if name not in self.plan.coords])
        self.output = dataclasses.replace(
            source,
            field=np.broadcast_to(np.zeros((), self.dtype), tuple(sizes.values())),
            axes=tuple(sizes),
            coords={name: values for name, values in source.coords.items() if name in sizes},
            extras=extras,
            history=(*source.history, done),
        )

    def pieces(self) -> Iterator[tuple[Block, NDArray[Any]]]:
        shape, evidence = self.fits.shape, None
        with progress.stage("Filtering", math.prod(shape)) as advance:
            for block in pattern_blocks(self.source, list(self.plan.coords)):
                values = finite_block(self.source, block)
                values, part = self.plan._filter(values, self.source.axes, self.backend, self.precision)
                block = tuple(cut for cut, kept in zip(block, self._kept, strict=True) if kept)
                evidence = np.zeros((*shape, part.shape[-1])) if evidence is None else evidence
                evidence[block] = part
                yield block, values
                advance(math.prod(part.shape[:-1]))
        if evidence is not None and not (fits := verdicts(evidence, self.output.axes)).all():
            self.fits &= fits
            self.warnings.append(f"{(~fits).sum():,} of {count(fits.size, 'pattern')} must not be trusted. {PROBLEM}")
        self.warnings.extend(self.backend.notices)
        add_warnings(self.output, self.warnings)
