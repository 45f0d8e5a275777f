"""A calibrated chamber: built once, then applied to any number of units."""

import dataclasses
import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from gpu_echo import backends
from gpu_echo.backends.job import Job
from gpu_echo.backends.standard import Backend
from gpu_echo.errors import EchoError
from gpu_echo.measurement import ANGLE, ANTENNA, FREQUENCY, RESIDUAL, SUPPORTED, Measurement, grid_of
from gpu_echo.messages import CodedWarning, option
from gpu_echo.methods.chamber import RETRIEVALS, Thinning, records
from gpu_echo.methods.chamber.channel import antenna_numbers, named
from gpu_echo.methods.chamber.fit import Fit
from gpu_echo.methods.chamber.products import Reversal, retrieval_job
from gpu_echo.plans.contents import Contents, require
from gpu_echo.plans.grid import in_band, on_frequencies
from gpu_echo.plans.plan import Plan
from gpu_echo.plans.work import Outcome
from gpu_echo.units import band, count, hertz
from gpu_echo.waves import Integers, Reals, decibels

_UNEXPLAINED = CodedWarning(
    "unexplained",
    "The chamber's calibration does not explain this unit: the chamber has drifted, the fixture has moved, the "
    "antenna is larger or rings longer than the plan allows, or the measurement is too noisy.",
)
# The lists at the root of its file, and the kind of number in each.
_LISTS = {FREQUENCY: "f", ANGLE: "f", "antennas": "i", SUPPORTED: "b", "all_antennas": "i", "outputs": "i"}


@dataclass(frozen=True, eq=False, repr=False)
class ChamberPlan(Plan):
    """Takes what the wall antennas receive to the far field. Get one from `calibrate` or `load_plan`.

    It takes spectra or time records over `antenna` and any other axes. The result has those other axes, then
    `angle_deg` and `frequency_hz`. Its extras are `supported`, for each frequency, and `residual_db`, for each unit.

    Attributes:
        frequency_hz: The frequencies that it takes.
        angle_deg: The directions that it gives, from +x towards +y.
        method: `inverse` or `time-reversal`.
        antennas: The numbers of the wall antennas that it uses.
        supported: For each of `frequency_hz`, whether the calibration supports a pattern there.
        max_residual_db: The largest residual of a unit that fits.
    """

    FORMAT, TITLE, JOB = "gpu-echo-chamber-plan", "a reverberation chamber", "chamber retrieve"
    PROBLEM = _UNEXPLAINED
    frequency_hz: Reals
    angle_deg: Reals
    method: str
    antennas: Integers
    supported: NDArray[np.bool_]
    max_residual_db: float
    all_antennas: Integers  # those of the channel
    outputs: Integers  # which of `frequency_hz` it gives
    fit: Fit
    reversal: Reversal | None

    @property
    def summary(self) -> str:
        return f"chamber retrieve, {self.method}, antennas {named(self.antennas)}"

    @property
    def block_samples(self) -> int:
        return 2 * super().block_samples

    def takes(self, measurement: Measurement) -> Sequence[str]:
        axes = measurement.axes
        if ANTENNA not in axes or ANGLE in axes or (FREQUENCY in axes) == (records.TIME in axes):
            raise EchoError(
                f"the data has axes {list(axes)}. A chamber plan takes what the wall antennas received: give an axis "
                f"'{ANTENNA}', one of '{FREQUENCY}' and '{records.TIME}', and no '{ANGLE}'."
            )
        self._chosen(measurement)
        return ANTENNA, FREQUENCY if FREQUENCY in axes else records.TIME

    def gives(self) -> Measurement:
        coords = {ANGLE: self.angle_deg, FREQUENCY: self.frequency_hz[self.outputs]}
        return grid_of(coords, {SUPPORTED: self.supported[self.outputs]})

    def cautions(self) -> Sequence[str]:
        if not (ranges := self.unsupported_hz):
            return ()
        text = f"The calibration does not support {ranges_text(ranges)}. Do not rely on the patterns there."
        return [CodedWarning("unsupported-frequencies", text)]

    @functools.cached_property
    def unsupported_hz(self) -> list[list[float]]:
        return unsupported_ranges(self.frequency_hz[self.outputs], self.supported[self.outputs])

    def compute(self, part: Measurement, backend: Backend, precision: str | None) -> Outcome:
        received = self.received(part, backend, precision)
        rows = received.reshape(*received.shape[:-2], -1)
        patterns, residual = backends.apply(self.job, rows, backend=backend, precision=precision)
        residual_db = np.asarray(decibels(residual, 1e-30))
        outcome = Outcome(residual.shape, patterns, extras={RESIDUAL: residual_db})
        outcome.blame(_UNEXPLAINED, ~(residual_db <= self.max_residual_db))
        return outcome

    def narrowed(self, keep: NDArray[np.bool_]) -> Self:
        """A plan for the same input that gives only those of this one's output frequencies in `keep`."""
        keep = np.asarray(keep)
        if keep.dtype != bool or keep.shape != self.outputs.shape or not keep.any():
            raise EchoError(f"keep: give one truth value for each of {len(self.outputs)} frequencies, some true.")
        return dataclasses.replace(self, outputs=self.outputs[keep])

    def thinned(self, options: Thinning) -> Self:
        """The plan that gives only a part of its band, or only the frequencies nearest to steps from the lowest."""
        wanted = in_band(own := self.gives(), options.band_hz).frequency_hz
        if options.frequency_step_hz is not None:
            steps = (wanted - wanted.min()) / (step_hz := max(options.frequency_step_hz, 1e-3))
            near = np.abs(steps - np.round(steps)) * step_hz
            wanted = wanted[near <= 0.499999 * abs(self.frequency_hz[1] - self.frequency_hz[0])]
        return self.narrowed(np.isin(own.frequency_hz, wanted))

    def received(
        self, measurement: Measurement, backend: backends.BackendChoice, precision: str | None
    ) -> NDArray[Any]:
        """The spectra as (…, antenna, frequency)."""
        chosen = self._chosen(measurement)
        if FREQUENCY not in measurement.axes:
            measurement = records.spectra(measurement, self.frequency_hz, backend, precision)
        own = [measurement.axes.index(name) for name in (ANTENNA, FREQUENCY)]
        received = np.moveaxis(on_frequencies(measurement, self.frequency_hz).field[()], own, (-2, -1))
        return received if chosen is None else np.take(received, chosen, axis=-2)

    def _chosen(self, measurement: Measurement) -> list[int] | None:
        """Where the plan's antennas are on the measurement's axis, or None if they are the whole of it."""
        size, numbers = measurement.sizes[ANTENNA], antenna_numbers(measurement)
        if numbers is None or not np.isin(numbers, self.all_antennas).all():
            counted = np.array_equal(self.all_antennas, np.arange(len(self.all_antennas)))
            known = {len(own): own for own in (self.antennas, self.all_antennas) if numbers is None or counted}
            numbers = known.get(size, numbers)
        if numbers is None or not np.isin(self.antennas, numbers).all():
            given = count(size, "antenna") if numbers is None else f"antennas {named(numbers)}"
            raise EchoError(
                f"the data has {given}, and the plan uses {named(self.antennas)} of the channel's "
                f"{len(self.all_antennas)}. Give those antennas or all of the channel's, or calibrate with "
                f"{option('antennas')}."
            )
        chosen = [numbers.tolist().index(number) for number in self.antennas]
        return None if chosen == list(range(size)) else chosen

    @functools.cached_property
    def job(self) -> Job:
        return retrieval_job(self.fit, self.reversal, self.outputs, self.angle_deg)

    def contents(self) -> Contents:
        arrays = {name: getattr(self, name) for name in _LISTS} | {"sweep_hz": self.frequency_hz}
        contents = Contents({"method": self.method, "max_residual_db": self.max_residual_db}, arrays)
        contents.put_part("fit", self.fit)
        if self.reversal:
            contents.put_part("reversal", self.reversal)
        return contents

    @classmethod
    def restored(cls, contents: Contents) -> Self:
        lists: dict[str, Any] = {name: contents.take(name, kind, -1) for name, kind in _LISTS.items()}
        method, most, fit = (
            contents.facts["method"],
            float(contents.facts["max_residual_db"]),
            contents.take_part("fit", Fit),
        )
        reversal = contents.take_part("reversal", Reversal) if method == "time-reversal" else None
        plan = cls(method=method, max_residual_db=most, fit=fit, reversal=reversal, **lists)
        size, antennas = len(plan.frequency_hz), len(plan.antennas)
        require(method in RETRIEVALS and -100 <= most <= 100, "the method or the limit")
        require(len(plan.supported) == size > 1 and 0 <= plan.outputs.min() <= plan.outputs.max() < size, FREQUENCY)
        require(np.isin(plan.antennas, plan.all_antennas).all(), "antennas")
        require(all(part.fits(size, antennas) for part in (fit, reversal) if part), "a factor")
        return plan

    def __repr__(self) -> str:
        return f"ChamberPlan({self.method}, {count(len(self.antennas), 'antenna')}, {band(self.frequency_hz)})"


def stored() -> list[type]:
    return [ChamberPlan]


def unsupported_ranges(frequency_hz: Reals, supported: NDArray[np.bool_]) -> list[list[float]]:
    edges = np.flatnonzero(np.diff(np.r_[True, supported, True])).reshape(-1, 2)
    edges[:, 1] -= 1
    return sorted(np.sort(frequency_hz[edges]).tolist())


def ranges_text(ranges: list[list[float]]) -> str:
    told = [hertz(low) if low == high else f"{hertz(low)} to {hertz(high)}" for low, high in ranges]
    return ", ".join(told[:4]) + (f" and {len(told) - 4} more ranges" if len(told) > 4 else "")
