"""A calibrated chamber: built once, then applied to any number of units."""

import dataclasses
import functools
from dataclasses import dataclass
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from gpu_echo import backends
from gpu_echo.backends.job import Job
from gpu_echo.errors import EchoError
from gpu_echo.measurement import ANGLE, ANTENNA, FREQUENCY, RESIDUAL, SUPPORTED, Measurement, check_measurement
from gpu_echo.methods.applied import Applied
from gpu_echo.methods.chamber import records
from gpu_echo.methods.chamber.channel import antenna_numbers, named
from gpu_echo.methods.chamber.fit import Fit
from gpu_echo.methods.chamber.products import Reversal, retrieval_job
from gpu_echo.methods.gating.plan import GatePlan, check_grid
from gpu_echo.units import count, hertz
from gpu_echo.waves import Integers, Reals, decibels

PROBLEM = (
    "The chamber's calibration does not explain this unit: the chamber has drifted, the fixture has moved, the "
    "antenna is larger or rings longer than the plan allows, or the measurement is too noisy."
)


@dataclass(frozen=True, eq=False, repr=False)
class ChamberPlan:
    """Takes what the wall antennas receive to the far field. Get one from `calibrate` or `load_plan`.

    Attributes:
        frequency_hz: The frequencies that it takes.
        angle_deg: The directions that it gives, from +x towards +y.
        method: `inverse` or `time-reversal`.
        antennas: The numbers of the wall antennas that it uses.
        supported: For each of `frequency_hz`, whether the calibration supports a pattern there.
        max_residual_db: The largest residual of a unit that fits.
    """

    frequency_hz: Reals
    angle_deg: Reals
    method: str
    antennas: Integers
    supported: NDArray[np.bool_]
    max_residual_db: float
    _all_antennas: Integers  # those of the channel
    _sweep_hz: Reals  # the channel's frequencies, of which `frequency_hz` is one run
    _outputs: Integers  # which of `frequency_hz` it gives
    _fit: Fit
    _reversal: Reversal | None

    def __post_init__(self) -> None:
        for part in filter(None, (self, self._fit, self._reversal)):
            for array in vars(part).values():
                if isinstance(array, np.ndarray):
                    array.setflags(write=False)

    def apply(
        self, measurement: Measurement, *, backend: backends.BackendChoice = "auto", precision: str | None = None
    ) -> Applied:
        """The far field of each unit, from spectra or time records over `antenna` and any other axes.

        The result has those other axes, then `angle_deg` and `frequency_hz`. Its extras are `supported`, for each
        frequency, and `residual_db`, for each unit.
        """
        check_measurement(measurement)
        received, leading = self._received(measurement, backend, precision)
        rows = received.reshape(*received.shape[:-2], -1)
        patterns, residual = backends.apply(self._job, rows, backend=backend, precision=precision)
        residual_db = decibels(residual, 1e-30)
        result = Measurement(
            patterns,
            (*leading, ANGLE, FREQUENCY),
            {name: measurement.coords[name] for name in leading if name in measurement.coords}
            | {ANGLE: self.angle_deg, FREQUENCY: self.frequency_hz[self._outputs]},
            {SUPPORTED: self.supported[self._outputs], RESIDUAL: residual_db},
            history=(*measurement.history, f"chamber retrieve, {self.method}, antennas {named(self.antennas)}"),
        )
        return Applied(result, np.reshape(residual_db <= self.max_residual_db, (*residual.shape, 1, 1)), PROBLEM)

    def narrowed(self, keep: NDArray[np.bool_]) -> "ChamberPlan":
        """Internal. A plan for the same input that gives only those of this one's output frequencies in `keep`."""
        keep = np.asarray(keep)
        if keep.dtype != bool or keep.shape != self._outputs.shape or not keep.any():
            raise EchoError(f"keep: give one truth value for each of {len(self._outputs)} frequencies, some true.")
        return dataclasses.replace(self, _outputs=self._outputs[keep])

    def _received(
        self, measurement: Measurement, backend: backends.BackendChoice, precision: str | None
    ) -> tuple[NDArray[Any], list[str]]:
        """The spectra as (…, antenna, frequency), and the names of the leading axes."""
        leading = unit_axes(measurement)
        chosen = self._chosen(measurement)
        if FREQUENCY not in measurement.axes:
            measurement = records.spectra(measurement, self.frequency_hz, backend, precision)
        band = self._band(measurement.frequency_hz)
        order = [measurement.axes.index(name) for name in (*leading, ANTENNA, FREQUENCY)]
        received = measurement.field[()].transpose(order)[..., band]
        return (received if chosen is None else np.take(received, chosen, axis=-2)), leading

    def _band(self, frequency_hz: Reals) -> slice:
        """Where the plan's frequencies are. A unit may be swept as the channel was, if only a part was calibrated."""
        whole = len(frequency_hz) == len(self._sweep_hz) != len(self.frequency_hz)
        start = int(np.abs(self._sweep_hz - self.frequency_hz[0]).argmin()) if whole else 0
        band = slice(start, start + len(self.frequency_hz)) if whole else slice(None)
        check_grid(cast(GatePlan, self), frequency_hz[band])
        return band

    def _chosen(self, measurement: Measurement) -> list[int] | None:
        """Where the plan's antennas are on the measurement's axis, or None if they are the whole of it."""
        size, numbers = measurement.sizes[ANTENNA], antenna_numbers(measurement)
        if numbers is None or not np.isin(numbers, self._all_antennas).all():
            counted = np.array_equal(self._all_antennas, np.arange(len(self._all_antennas)))
            known = {len(own): own for own in (self.antennas, self._all_antennas) if numbers is None or counted}
            numbers = known.get(size, numbers)
        if numbers is None or not np.isin(self.antennas, numbers).all():
            given = count(size, "antenna") if numbers is None else f"antennas {named(numbers)}"
            raise EchoError(
                f"the data has {given}, and the plan uses {named(self.antennas)} of the channel's "
                f"{len(self._all_antennas)}. Give those antennas or all of the channel's, or calibrate with --antennas."
            )
        chosen = [numbers.tolist().index(number) for number in self.antennas]
        return None if chosen == list(range(size)) else chosen

    @functools.cached_property
    def _job(self) -> Job:
        return retrieval_job(self._fit, self._reversal, self._outputs, self.angle_deg)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_job"}  # it holds device memory

    def __repr__(self) -> str:
        band = f"{hertz(self.frequency_hz[0])} to {hertz(self.frequency_hz[-1])}"
        return f"ChamberPlan({self.method}, {count(len(self.antennas), 'antenna')}, {band})"


def unit_axes(measurement: Measurement) -> list[str]:
    """The axes over which the units or beam states run."""
    axes = measurement.axes
    if ANTENNA not in axes or ANGLE in axes or (FREQUENCY in axes) == (records.TIME in axes):
        raise EchoError(
            f"the data has axes {list(axes)}. A chamber plan takes what the wall antennas received: give an axis "
            f"'{ANTENNA}', one of '{FREQUENCY}' and '{records.TIME}', and no '{ANGLE}'."
        )
    return [name for name in axes if name not in (ANTENNA, FREQUENCY, records.TIME)]
