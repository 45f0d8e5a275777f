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
from gpu_echo.measurement import (
    ANGLE,
    ANTENNA,
    FREQUENCY,
    POLARIZATION,
    RESIDUAL,
    SUPPORTED,
    UNCERTAINTY,
    Measurement,
    grid_of,
)
from gpu_echo.messages import CodedWarning, option
from gpu_echo.methods.chamber import RETRIEVALS, Thinning, records, scattering
from gpu_echo.methods.chamber.channel import antenna_numbers, named
from gpu_echo.methods.chamber.fit import Fit, pattern_variance, used_terms
from gpu_echo.methods.chamber.products import Reversal, Windows, retrieval_job
from gpu_echo.plans.contents import Contents, require
from gpu_echo.plans.grid import in_band, on_frequencies
from gpu_echo.plans.plan import Plan
from gpu_echo.plans.work import Outcome
from gpu_echo.spherical.modes import mode_count, order_of
from gpu_echo.units import band, count, hertz
from gpu_echo.waves import Complexes, Integers, Reals, decibels

_UNEXPLAINED = CodedWarning(
    "unexplained",
    "The chamber's calibration does not explain this unit: the chamber has drifted, the fixture has moved, the "
    "antenna is larger, rings longer or scatters more than the plan allows, or the measurement is too noisy.",
)
_SCATTERS = CodedWarning(
    "unit-scatters",
    "Something scatters that did not when the chamber was calibrated, and so has changed the chamber. If that is the "
    "unit itself, calibrate from its known elements, or with a dummy unit in place and probes on two spheres. "
    "Otherwise look for an open or shorted element, or for something that has moved.",
)
_POOR_DB = -20  # an uncertainty, at the median frequency
_REVERSALS: dict[str, Any] = {"time-reversal": Reversal, "k-matrix": Windows}
# The lists at the root of its file, and the kind of number in each.
_LISTS = {FREQUENCY: "f", ANGLE: "f", "antennas": "i", SUPPORTED: "b", "all_antennas": "i", "outputs": "i"}
_OPTIONAL: dict[str, Any] = {"theta_deg": ("f", -1), "elements": ("c", -1, -1, -1), "leak": ("f", -1, -1)}


@dataclass(frozen=True, eq=False, repr=False)
class ChamberPlan(Plan):
    """Takes what the wall antennas receive to the far field. Get one from `calibrate` or `load_plan`.

    It takes spectra or time records over `antenna` and any other axes. The result has those other axes, then
    `angle_deg` or else `polarization`, `theta_deg` and `phi_deg`, and then `frequency_hz`. Its extras are `supported`,
    for each frequency, `residual_db`, for each unit, and `uncertainty_db`, for both.

    Attributes:
        frequency_hz: The frequencies that it takes.
        angle_deg: The directions that it gives, from +x towards +y. In three dimensions this is phi.
        theta_deg: In three dimensions, those from +z; otherwise None.
        method: `inverse`, `k-matrix` or `time-reversal`.
        antennas: The numbers of the wall antennas that it uses.
        supported: For each of `frequency_hz`, whether the calibration supports a pattern there.
        max_residual_db: The largest residual of a unit that fits.
    """

    FORMAT, TITLE, JOB = "gpu-echo-chamber-plan", "a reverberation chamber", "chamber retrieve"
    PROBLEM, VERSION = _UNEXPLAINED, 2
    frequency_hz: Reals
    angle_deg: Reals
    method: str
    antennas: Integers
    supported: NDArray[np.bool_]
    max_residual_db: float
    all_antennas: Integers  # those of the channel
    outputs: Integers  # which of `frequency_hz` it gives
    fit: Fit
    reversal: Reversal | Windows | None
    theta_deg: Reals | None
    elements: Complexes | None  # (frequency, wave, element): their patterns, if the fit is of their gains
    leak: Reals | None  # (frequency, wave): as the coupling's
    decay_s: float | None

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
        coords: dict[str, Any] = {ANGLE: self.angle_deg}
        if self.theta_deg is not None:
            coords = {POLARIZATION: np.array(["theta", "phi"]), "theta_deg": self.theta_deg, "phi_deg": self.angle_deg}
        coords[FREQUENCY] = self.frequency_hz[self.outputs]
        return grid_of(coords, {SUPPORTED: self.supported[self.outputs]})

    def cautions(self) -> Sequence[str]:
        if not (ranges := self.unsupported_hz):
            return ()
        text = f"The calibration is unreliable at {ranges_text(ranges)}. Do not rely on the patterns there."
        return [CodedWarning("unsupported-frequencies", text)]

    def doubts(self, extras: dict[str, NDArray[Any]]) -> Sequence[str]:
        if not (supported := self.supported[self.outputs]).any():
            return ()
        usual = np.median(extras[UNCERTAINTY][extras[RESIDUAL] <= self.max_residual_db][:, supported], axis=1)
        if not (poor := usual[usual > _POOR_DB]).size:
            return ()
        cure = "Use more antennas or probes, or less noise." if self.method == "inverse" else "Use the method inverse."
        level = f"{poor.max():.0f} dB against the peak" if poor.max() < 0 else "the pattern's peak"
        which = (
            "The result is" if extras[RESIDUAL].size == 1 else f"{len(poor):,} of {extras[RESIDUAL].size:,} results are"
        )
        return [CodedWarning("uncertain", f"{which} uncertain: the error may reach {level}. {cure}")]

    @functools.cached_property
    def unsupported_hz(self) -> list[list[float]]:
        return unsupported_ranges(self.frequency_hz[self.outputs], self.supported[self.outputs])

    def compute(self, part: Measurement, backend: Backend, precision: str | None) -> Outcome:
        received = self.received(part, backend, precision)
        rows = received.reshape(*received.shape[:-2], -1)
        patterns, residual, bound = backends.apply(self.job, rows, backend=backend, precision=precision)
        residual_db = np.asarray(decibels(residual, 1e-30))
        unfit = ~(residual_db <= self.max_residual_db)
        extras = {RESIDUAL: residual_db, UNCERTAINTY: np.where(unfit[..., None], np.inf, 2 * decibels(bound, 1e-30))}
        outcome = Outcome(residual.shape, patterns.reshape(*residual.shape, *self.gives().field.shape), extras=extras)
        scatters = np.zeros(unfit.shape, bool)
        if self.decay_s and unfit.any():
            scatters[unfit] = self.signatures.scatters(rows[unfit], backend, precision)
        outcome.blame(_SCATTERS, scatters)
        outcome.blame(_UNEXPLAINED, unfit)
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
        return retrieval_job(
            self.fit, self.reversal, self.elements, self.leak, self.outputs, self.theta_deg, self.angle_deg
        )

    @functools.cached_property
    def signatures(self) -> scattering.Signatures:
        return scattering.signatures(self.fit, self.frequency_hz, self.decay_s or 0)

    def contents(self) -> Contents:
        arrays = {name: own for name in (*_LISTS, *_OPTIONAL) if (own := getattr(self, name)) is not None}
        facts = {"method": self.method, "max_residual_db": self.max_residual_db, "decay_s": self.decay_s}
        contents = Contents(facts, arrays)
        contents.put_part("fit", self.fit)
        if self.reversal:
            contents.put_part("reversal", self.reversal)
        return contents

    @classmethod
    def restored(cls, contents: Contents) -> Self:
        if contents.facts["version"] == 1:
            _upgrade(contents)
        lists: dict[str, Any] = {name: contents.take(name, kind, -1) for name, kind in _LISTS.items()}
        lists |= {
            name: contents.take(name, *own) if name in contents.arrays else None for name, own in _OPTIONAL.items()
        }
        method, most = contents.facts["method"], float(contents.facts["max_residual_db"])
        fit, decay_s = contents.take_part("fit", Fit), float(contents.facts.get("decay_s", 0)) or None
        reversal = contents.take_part("reversal", _REVERSALS[method]) if method in _REVERSALS else None
        plan = cls(method=method, max_residual_db=most, fit=fit, reversal=reversal, decay_s=decay_s, **lists)
        size, antennas = len(plan.frequency_hz), len(plan.antennas)
        require(method in RETRIEVALS and -100 <= most <= 100 and 0 <= (decay_s or 0) < 1, "the method or a number")
        require(len(plan.supported) == size > 1 and 0 <= plan.outputs.min() <= plan.outputs.max() < size, FREQUENCY)
        require(np.isin(plan.antennas, plan.all_antennas).all(), "antennas")
        require(fit.fits(size, antennas) and (reversal is None or reversal.suits(fit)), "a factor")
        require(plan.elements is None or plan.elements.shape[::2] == (size, len(fit.basis)), "elements")
        require(plan.leak is None or (plan.leak.shape == (size, len(fit.basis)) and plan.leak.min() >= 0), "leak")
        waves = len(fit.basis) if plan.elements is None else plan.elements.shape[1]
        require(waves % 2 if plan.theta_deg is None else waves == mode_count(order_of(waves)), "the number of waves")
        return plan

    def __repr__(self) -> str:
        return f"ChamberPlan({self.method}, {count(len(self.antennas), 'antenna')}, {band(self.frequency_hz)})"


def _upgrade(contents: Contents) -> None:
    """Version 1 padded its solver as its basis, and held no variance. The solver is nearly the error's covariance."""
    basis = contents.take("fit/basis", "c", -1, -1, -1)
    solver = contents.take("fit/solver", "c", *[basis[:, 0].size] * 2)[np.ix_(*[used_terms(basis)] * 2)]
    contents.arrays |= {"fit/basis": basis, "fit/solver": solver, "fit/variance": pattern_variance(basis, solver)}


def stored() -> list[type]:
    return [ChamberPlan]


def unsupported_ranges(frequency_hz: Reals, supported: NDArray[np.bool_]) -> list[list[float]]:
    edges = np.flatnonzero(np.diff(np.r_[True, supported, True])).reshape(-1, 2)
    edges[:, 1] -= 1
    return sorted(np.sort(frequency_hz[edges]).tolist())


def ranges_text(ranges: list[list[float]]) -> str:
    told = [hertz(low) if low == high else f"{hertz(low)} to {hertz(high)}" for low, high in ranges]
    return ", ".join(told[:4]) + (f" and {len(told) - 4} more ranges" if len(told) > 4 else "")
