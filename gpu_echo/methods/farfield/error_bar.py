"""The error bar of a far field that was mode filtered: what the filter may have left of the echoes."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpu_echo.measurement import UNCERTAINTY, Block
from gpu_echo.messages import option
from gpu_echo.methods.farfield.plan import FarFieldPlan
from gpu_echo.methods.farfield.steps import Normalise
from gpu_echo.methods.uncertainty import words
from gpu_echo.methods.uncertainty.leftover import leftover, peaks
from gpu_echo.plans.chain import runner_of
from gpu_echo.plans.runner import Run
from gpu_echo.plans.step import Scale


class EchoBar:
    """Watches a run. The bound is for the valid directions, and leaves out the probe and the scan's edges."""

    def __init__(self, plan: FarFieldPlan, run: Run) -> None:
        linear = [step for step in plan.steps if not isinstance(step, Normalise)]
        self._steps, self._shape = [*linear, Scale(plan.valid[..., None] * 1.0)], plan.shape
        self._far_field = runner_of(self._steps)
        self._bar_db = np.zeros((*(run.source.sizes[name] for name in run.rows), plan.shape[-1]), np.float32)

    def see(self, rows: Block, before: NDArray[Any], after: NDArray[Any]) -> None:
        scans = before.reshape(-1, *self._shape).astype(complex)
        share = leftover(self._steps, scans, at_path_only=False) / np.maximum(peaks(self._far_field(scans)), 1e-300)
        self._bar_db[rows] = 20 * np.log10(share.clip(1e-6, 10)).reshape(self._bar_db[rows].shape)

    def conclude(self, fits: NDArray[np.bool_]) -> tuple[dict[str, NDArray[Any]], list[str]]:
        fits = fits.reshape(*self._bar_db.shape[:-1], 1)
        worst = float(np.median(np.where(fits, self._bar_db, -np.inf), axis=-1).max())
        advice = f"Echoes lie close to what the filter must keep. Check the mounting and {option('radius_m')}."
        doubt: list[str] = [words.uncertain("The worst result" if fits.size > 1 else "The result", worst, advice)]
        return {UNCERTAINTY: np.where(fits, self._bar_db, self._bar_db.clip(0))}, doubt * (worst > words.POOR_DB)
