"""A whole method in one file: a moving mean round the turn."""

from dataclasses import dataclass

import numpy as np

from gpu_echo import backends
from gpu_echo.backends.job import Job
from gpu_echo.methods.case import LINEAR, Case
from gpu_echo.methods.method import Method
from gpu_echo.methods.stage import Stage
from gpu_echo.options import ANGLE, POSITIVE, Options, declared
from gpu_echo.plans.linking import job_for
from gpu_echo.plans.step import Step


@dataclass(frozen=True, kw_only=True)
class SmoothOptions(Options):
    reach_deg: float = declared(ANGLE, "How far each way to average.", POSITIVE, default=10.0)


@dataclass(frozen=True, eq=False)
class Smooth(Step):
    kind = "smooth"
    matrix: np.ndarray  # (angle, angle)

    def job(self):
        return Job(_smooth, None, (self.matrix,))


def _smooth(backend, settings, constants, block):
    return (constants[0] @ block,)


def _mean_within(reach_deg, angles_deg):
    near = np.abs((angles_deg[:, None] - angles_deg + 180) % 360 - 180) <= reach_deg
    return Smooth(near / near.sum(axis=1, keepdims=True) + 0j)


def plan(task, options):
    step = _mean_within(options.reach_deg, task.data.coords["angle_deg"])
    return Stage("smooth", [step], settings={"reach_deg": options.reach_deg})


def cases():
    job, rows = job_for([_mean_within(50, np.arange(0, 360, 45))], (8, 1)), np.eye(8, dtype=complex)
    yield Case("smooth", lambda backend, bits: backends.apply(job, rows, backend=backend, precision=bits)[0], LINEAR)


METHOD = Method("smooth", SmoothOptions, stored=lambda: [Smooth], cases=cases, plan=plan)
