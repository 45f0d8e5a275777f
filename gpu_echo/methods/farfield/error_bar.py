"""The error bar of a far field that was mode filtered: what the filter may have left of the echoes."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpu_echo import backends
from gpu_echo.backends.job import Array, Arrays, Job
from gpu_echo.backends.standard import Backend
from gpu_echo.measurement import UNCERTAINTY, Block, Measurement
from gpu_echo.messages import option
from gpu_echo.methods.farfield.plan import FarFieldPlan
from gpu_echo.methods.farfield.steps import Normalise
from gpu_echo.methods.uncertainty import words
from gpu_echo.methods.uncertainty.leftover import leftover_gauge, peaks
from gpu_echo.plans.linking import Call, gauged, job_for
from gpu_echo.plans.runner import Run
from gpu_echo.plans.step import Scale
from gpu_echo.plans.work import Outcome


class EchoBar:
    """Watches a run. The bound is for the valid directions, and leaves out the probe and the scan's edges."""

    def __init__(self, plan: FarFieldPlan, run: Run) -> None:
        steps = [*(step for step in plan.steps if not isinstance(step, Normalise)), Scale(plan.valid[..., None] * 1.0)]
        leftover = leftover_gauge(steps, plan.shape, at_path_only=False)
        assert leftover
        both = gauged(job_for([step.unchecked() for step in steps], plan.shape), [leftover])
        self._plan, self._job = plan, Job(_levels, Call.of(both), both.constants, both.values_per_row, both.good_rows)
        self._bar_db = np.zeros((*(run.source.sizes[name] for name in run.rows), plan.shape[-1]), np.float32)

    def compute(self, rows: Block, part: Measurement, backend: Backend, precision: str | None) -> Outcome:
        outcome = self._plan.compute(part, backend, precision)
        scans = part.field.reshape(*outcome.rows, -1)
        left, peak = backends.apply(self._job, scans, backend=backend, precision=precision)
        self._bar_db[rows] = 20 * np.log10((left / np.maximum(peak, 1e-300, dtype=float)).clip(1e-6, 10))
        return outcome

    def conclude(self, fits: NDArray[np.bool_]) -> tuple[dict[str, NDArray[Any]], list[str]]:
        fits = fits.reshape(*self._bar_db.shape[:-1], 1)
        worst = float(np.median(np.where(fits, self._bar_db, -np.inf), axis=-1).max())
        advice = f"Echoes lie close to what the filter must keep. Check the mounting and {option('radius_m')}."
        doubt: list[str] = [words.uncertain("The worst result" if fits.size > 1 else "The result", worst, advice)]
        return {UNCERTAINTY: np.where(fits, self._bar_db, self._bar_db.clip(0))}, doubt * (worst > words.POOR_DB)


def _levels(backend: Backend, transform: Call, constants: Arrays, scans: Array) -> Arrays:
    far_field, left = transform(backend, constants, scans)
    return left, peaks(backend.xp, far_field)
