"""Runs every case of `verify` through the real CuPy over the stand-in driver, and prints what each job cost as JSON.

No kernel runs there, so each job runs on NumPy too, and NumPy's result is the one that goes on.
"""

import contextlib
import io
import json
import os
import sys
import warnings

import numpy as np

from tests.cuda import stand_in


def budgets():
    import cupy

    import gpu_echo
    from gpu_echo import backends
    from gpu_echo.backends.cupy_backend import CupyBackend
    from gpu_echo.backends.numpy_backend import NumpyBackend
    from gpu_echo.selfcheck.verify import all_cases

    class OneRound(CupyBackend):
        def iterate(self, advance, state, most):  # what is read back is no guide to when a loop would end
            return super().iterate(advance, advance(state), 0)

    gpu, jobs = OneRound(), []
    gpu._trusted = lambda dtype: True

    class Shadow(NumpyBackend):
        def each(self, function, count):
            return (function(k, self) for k in range(count))

        def run(self, job, rows, dtype):
            expected = super().run(job, rows, dtype)
            gpu.run(job, rows, dtype)  # the constants and the FFT plans are made once
            stand_in.counts.clear()
            found = gpu.run(job, rows, dtype)
            assert [(each.shape, each.dtype) for each in found] == [(each.shape, each.dtype) for each in expected], name
            inputs = sum(each.nbytes for each in self.upload_rows(rows, slice(0, len(rows[0])), dtype))
            sizes = {"inputs": inputs, "outputs": sum(each.nbytes for each in found)}
            jobs.append({"case": name, "function": job.function.__name__, **sizes, **stand_in.counts})
            return expected

    for case in all_cases():
        name = case.name
        case.compute(Shadow(), next(iter(case.tolerance)))

    frequency, sweeps = np.linspace(1e9, 2e9, 24), cupy.asarray(np.ones((5, 24), complex))
    held = gpu_echo.Measurement(sweeps, ("unit", "frequency_hz"), {"frequency_hz": cupy.asarray(frequency)})
    assert (held.field == 1).all() and (held.frequency_hz == frequency).all()
    plan = gpu_echo.plan_gate(frequency, (1e-9, 9e-9))
    plan(sweeps, cupy.asarray(frequency), backend=gpu)
    stand_in.counts.clear()
    assert isinstance(plan(sweeps, frequency, backend=gpu), cupy.ndarray)
    resident, errors = dict(stand_in.counts), []
    cupy.get_default_memory_pool().free_all_blocks()
    cupy.get_default_memory_pool().set_limit(size=1)
    try:
        backends.apply(gpu_echo.plan_gate(np.linspace(1e9, 2e9, 200), (1e-9, 9e-9)).job, np.ones(200), backend=gpu)
    except gpu_echo.EchoError as error:
        errors.append(str(error))
    return {"jobs": jobs, "resident": resident, "remarks": gpu.remarks, "errors": errors}


def fall_back():
    """The device is counted, and gives wrong sums."""
    from gpu_echo import backends

    backends._has_nvidia_driver = lambda: True
    with warnings.catch_warnings(record=True) as warned:
        warnings.simplefilter("always")
        chosen = backends.choose("auto")
    return {"name": chosen.name, "remarks": chosen.remarks, "warned": [str(each.message) for each in warned]}


if __name__ == "__main__":
    stand_in.install()
    with contextlib.redirect_stdout(io.StringIO()):
        found = {"fall_back": fall_back(), **budgets()}
    print(json.dumps(found), flush=True)
    sys.stderr.flush()
    os._exit(0)  # CuPy's finalisers would call back into Python after it has gone
