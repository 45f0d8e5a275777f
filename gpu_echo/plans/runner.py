"""Takes a plan over a measurement. Grid checks, bad samples, fit marks, warnings, history and progress are all here."""

import contextlib
import dataclasses
import functools
import math
import sys
from collections.abc import Generator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpu_echo import backends, progress
from gpu_echo.backends.job import working_type
from gpu_echo.errors import EchoError
from gpu_echo.measurement import (
    FITS,
    FREQUENCY,
    UNCERTAINTY,
    UNFITTED,
    WITHIN_UNIT,
    Block,
    Measurement,
    StoredField,
    blank,
    blocks,
    fitted,
    part_of,
    place_name,
    read_warnings,
)
from gpu_echo.messages import CodedWarning
from gpu_echo.plans.grid import on_frequencies
from gpu_echo.plans.overlap import ahead
from gpu_echo.plans.samples import finite_block, finite_rows
from gpu_echo.plans.work import Outcome, Watcher, Work
from gpu_echo.units import count, points

_NOT_FINITE = CodedWarning("not-finite", "A sample is NaN or infinite. Measure again.")
_NO_PHASE = CodedWarning("no-phase", "The data has no phase. Export real and imaginary parts, or magnitude and phase.")
_NAMED = 5  # units in a warning
_PLENTY = 2048  # units in a block, to keep any back end busy


@dataclass(frozen=True, eq=False)
class Applied:
    """The result of `plan.apply`.

    Attributes:
        measurement: The output. Axes that the plan does not work on, such as `unit`, come through unchanged.
        fits: For each unit, False if the result must not be trusted. It has as many axes as the output's field, with a
            length of 1 on those within a unit, such as the angles.
        problem: What a False in `fits` means, as a sentence.
        warnings: Why the result might be wrong.
    """

    measurement: Measurement
    fits: NDArray[np.bool_]
    problem: str = ""
    warnings: list[str] = dataclasses.field(default_factory=list)


class Run:
    """One pass, block by block, so that neither the input nor the output need fit in memory.

    Args:
        summary, warnings: From planning, for the history.
        refuse_nan: For the data that the plan was made from. In any other, NaN spoils its own unit alone.
        blank_unfit: A unit that does not fit comes out as NaN, never as a plausible pattern.

    Attributes:
        output: The result but for its samples. Its extras and history are complete once `pieces` has been run through,
            and so are `fits`, `faults` and `warnings`.
        rows: The axes that the plan does not work on.
        faults: Each reason that holds for some unit, and where it does.
        factor: If it is set before the run begins, it multiplies the output.
        watcher: May be set before the run begins.
    """

    def __init__(
        self,
        plan: Work,
        source: Measurement,
        backend: backends.BackendChoice = "auto",
        precision: str | None = None,
        *,
        summary: str | None = None,
        warnings: Sequence[str] = (),
        refuse_nan: bool = False,
        blank_unfit: bool = False,
    ) -> None:
        self.plan, self.backend, self.dtype = plan, backends.choose(backend), working_type(source.field, precision)
        self._precision, self._refuse_nan, self._blank_unfit = precision, refuse_nan, blank_unfit
        self._takes = tuple(plan.takes(source))
        self.source = on_frequencies(source, plan.frequency_hz) if FREQUENCY in self._takes else source
        self.rows = tuple(name for name in source.axes if name not in self._takes)
        self.warnings = [*read_warnings(source), *plan.cautions(), *warnings]
        self.factor: NDArray[Any] | None = None
        self.faults: dict[CodedWarning, NDArray[np.bool_]] = {}
        done = summary or plan.summary
        if self.source is not source:
            done += f", on the plan's {points(plan.frequency_hz)}"
        self._gives, output = self._described()
        self.output = dataclasses.replace(output, history=(*source.history, done))
        self._pooled = tuple(k for k, name in enumerate(self.rows) if name in WITHIN_UNIT)
        self._units = tuple(1 if name in WITHIN_UNIT else source.sizes[name] for name in self.rows)
        marks = fitted(source).all(axis=tuple(map(source.axes.index, self._takes)))
        self._reasons = [UNFITTED]
        self._excess: list[Any] = [np.broadcast_to(~marks, self._units).astype(np.float64)]
        self._extras: dict[str, Any] = {}
        self.watcher: Watcher | None = None

    def _described(self) -> tuple[tuple[str, ...], Measurement]:
        source, gives = self.source, self.plan.gives()
        if not isinstance(gives, Measurement):
            sizes = {name: size for name, size in source.sizes.items() if name in (*self.rows, *gives)}
            coords = {name: values for name, values in source.coords.items() if name in sizes}
            stale = ("solver_", UNCERTAINTY)
            extras = {name: values for name, values in source.extras.items() if not name.startswith(stale)}
            return tuple(gives), Measurement(blank(sizes, self.dtype), tuple(sizes), coords, extras, source.attrs)
        if clash := set(self.rows) & set(gives.axes):
            raise EchoError(
                f"the data has an axis '{clash.pop()}' besides {', '.join(self._takes)}, and the result has one of its "
                "own. Rename the data's axis."
            )
        sizes = {name: source.sizes[name] for name in self.rows} | gives.sizes
        coords = {name: source.coords[name] for name in self.rows if name in source.coords} | dict(gives.coords)
        return gives.axes, Measurement(blank(sizes, self.dtype), tuple(sizes), coords, gives.extras)

    def pieces(self, samples: int | None = None) -> Generator[tuple[Block, NDArray[Any]], None, None]:
        """The output's samples, in blocks of `samples` or so. Close it, if it is left before its end."""
        parts = self._blocks(samples or self.plan.block_samples)
        order = [(*self.rows, *self._gives).index(name) for name in self.output.axes]
        shown = progress.stage("Applying the plan", len(parts)) if len(parts) > 1 else contextlib.nullcontext()
        reading = ahead if len(parts) > 1 else contextlib.nullcontext  # one block needs no thread
        with shown as advance, reading(map(self._read, parts)) as read:
            for block, (values, spoilt) in zip(parts, read, strict=True):
                cuts = {name: cut for name, cut in zip(self.source.axes, block, strict=True) if name in self.rows}
                values = self._computed(values, spoilt, tuple(cuts.values())).transpose(order)
                place = tuple(cuts.get(name, slice(None)) for name in self.output.axes)
                yield (
                    place,
                    values if self.factor is None else values * part_of(self.factor, place).astype(values.dtype),
                )
                if advance:
                    advance(1)
        self._finish()

    def applied(self, samples: int | None = None) -> Applied:
        """The whole result, in memory."""
        field: Any = None
        with contextlib.closing(self.pieces(samples)) as pieces:
            for block, values in pieces:
                if values.shape == self.output.field.shape:
                    field = values
                else:
                    field = np.empty(self.output.field.shape, values.dtype) if field is None else field
                    field[block] = values
        return Applied(dataclasses.replace(self.output, field=field), self.fits, self.problem, self.warnings)

    def at_once(self) -> Applied:
        """The same, with data in memory as one block: the back end cuts it up, and nothing is copied together."""
        return self.applied(None if isinstance(self.source.field, StoredField) else sys.maxsize)

    def _blocks(self, samples: int) -> list[Block]:
        """Two are on their way in at a time and two out, so they are halved if that leaves each plenty of units."""
        growth = max(1.0, math.prod(self.output.field.shape) / math.prod(self.source.field.shape))
        unit = math.prod(size for name, size in self.source.sizes.items() if name in (*WITHIN_UNIT, *self._takes))
        half = int(samples / growth) // 2
        return list(blocks(self.source, half if half >= _PLENTY * unit else int(samples / growth), self._takes))

    def _read(self, block: Block) -> tuple[NDArray[Any], NDArray[np.bool_]]:
        """Its samples, with the plan's axes last, and the rows that were not finite. It runs beside the work."""
        source, axes, own = self.source, (*self.rows, *self._takes), len(self._takes)
        values = finite_block(source, block) if self._refuse_nan else source.field[block]
        values = values.transpose([source.axes.index(name) for name in axes])
        spoilt = np.zeros(values.shape[:-own], bool) if self._refuse_nan else ~finite_rows(values, own)
        if spoilt.any():  # NaN would keep a solver going to its limit
            values = np.where(spoilt.reshape(*spoilt.shape, *[1] * own), 0, values)
        return values, spoilt

    def _computed(self, values: NDArray[Any], spoilt: NDArray[np.bool_], rows: Block) -> NDArray[Any]:
        source, axes = self.source, (*self.rows, *self._takes)
        coords = {name: source.coords[name] for name in self._takes if name in source.coords}
        compute = functools.partial(self.watcher.compute, rows) if self.watcher else self.plan.compute
        outcome = compute(Measurement(values, axes, coords, source.extras), self.backend, self._precision)
        no_phase = FREQUENCY in self._takes and source.attrs.get("phase") == "missing"
        outcome.faults[:0] = [(_NOT_FINITE, spoilt * 1.0), (_NO_PHASE, np.full(spoilt.shape, float(no_phase)))]
        fits = self._record(outcome, rows, spoilt)
        if (lost := spoilt | ~fits if self._blank_unfit else spoilt).any():
            outcome.values[lost] = complex(np.nan, np.nan)
        return outcome.values

    def _record(self, outcome: Outcome, rows: Block, spoilt: NDArray[np.bool_]) -> NDArray[np.bool_]:
        """Keeps a block's extras and faults. Returns whether its units fit."""
        for name, values in outcome.extras.items():
            if name not in self._extras:
                shape = (*(self.source.sizes[axis] for axis in self.rows), *values.shape[len(rows) :])
                self._extras[name] = np.zeros(shape, values.dtype)
            whole = self._extras[name][(*rows, ...)]
            whole[...], whole[spoilt] = values, np.nan if values.dtype.kind in "fc" else 0
        if len(self._reasons) == 1:
            self._reasons += [reason for reason, _ in outcome.faults]
            self._excess += [np.zeros(self._units) for _ in outcome.faults]
        units = tuple(slice(None) if k in self._pooled else cut for k, cut in enumerate(rows))
        for total, (reason, excess) in zip(self._excess[1:], outcome.faults, strict=True):
            own = excess if reason is _NOT_FINITE else np.where(spoilt, 0, excess)
            total[(*units, ...)] += np.sum(own, axis=self._pooled, keepdims=True)
        return np.asarray(np.all([total[units] <= 0 for total in self._excess], axis=0))

    def _finish(self) -> None:
        shape = [self._units[self.rows.index(name)] if name in self.rows else 1 for name in self.output.axes]
        for reason, total in zip(self._reasons, self._excess, strict=True):
            if (found := ~(total <= 0).reshape(shape)).any():
                self.faults[reason] = found | self.faults.get(reason, False)
        self.fits: NDArray[np.bool_] = ~np.any([np.zeros(shape, bool), *self.faults.values()], axis=0)
        self.problem = " ".join(self.faults) or self.plan.PROBLEM
        self.warnings += [self._warning(*fault) for fault in self.faults.items() if fault[0] is not UNFITTED]
        extras, warnings = self.watcher.conclude(self.fits) if self.watcher else ({}, [])
        self.warnings += [*warnings, *self.backend.notices]
        self.warnings += self.plan.doubts(self._extras)
        marks = self.fits.reshape(
            [size for name, size in self.output.sizes.items() if name not in WITHIN_UNIT and name in self.rows]
        )
        self.output = dataclasses.replace(
            self.output,
            extras={**self.output.extras, **self._extras, **extras, FITS: marks},
            history=(*self.output.history, *(f"warning: {text}" for text in self.warnings)),
        )

    def _warning(self, reason: CodedWarning, found: NDArray[np.bool_]) -> CodedWarning:
        if found.size == 1:
            return CodedWarning(reason.code, f"The result must not be trusted. {reason}")
        places = np.argwhere(found)
        names = [
            place_name(
                self.output,
                {axis: at for axis, at, size in zip(self.output.axes, place, found.shape, strict=True) if size > 1},
            )
            for place in places[:_NAMED]
        ]
        listed = "; ".join(names) + (f" and {len(places) - _NAMED:,} more" if len(places) > _NAMED else "")
        share = f"{len(places):,} of {count(found.size, 'result')}"
        return CodedWarning(reason.code, f"{share} must not be trusted: {listed}. {reason}")
