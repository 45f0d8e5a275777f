"""`verify` and `bench`."""

import json
from typing import Any

from gpu_echo import __version__, backends, progress
from gpu_echo.backends.standard import Backend
from gpu_echo.io import StrPath
from gpu_echo.io.atomic import write_text
from gpu_echo.selfcheck.bench import WORKLOADS, hardware, measure
from gpu_echo.selfcheck.verify import all_cases, compare, find_backends
from gpu_echo.workflows.outputs import Outputs


def verify(backend: str = "auto", *, full: bool = False) -> dict[str, Any]:
    """Checks a back end, or all that are found, against the float64 reference: the JSON of `gpu-echo verify`.

    JAX on a CPU runs only a sample of the cases, unless it is named or `full` is set.
    """
    runners, facts = _runners(backend)
    found = list(compare(all_cases(), runners, full or backend != "auto"))
    # A notice means that a kernel failed its own check, even if the array path then gave the right result.
    faults = [notice for runner in runners for notice in runner.notices] + [
        f"{each.case} on {each.backend} in {each.precision} precision: {each.fault or 'beyond the tolerance'}"
        for each in found
        if not each.passed
    ]
    checks = [{**each._asdict(), "passed": each.passed} for each in found]
    return {**facts, "checks": checks, "faults": faults, "passed": not faults}


def bench(backend: str = "auto", *, quick: bool = False, output: StrPath | None = None) -> dict[str, Any]:
    """Measures throughput, accuracy and peak memory: the JSON of `gpu-echo bench`, which `output` saves.

    Each figure is taken in a fresh process, so a script must call this under `if __name__ == "__main__"`.
    """
    with Outputs([], (".json",), output=output) as files:
        (runners, facts), results = _runners(backend), []
        with progress.stage("Measuring", len(WORKLOADS) * len(runners)) as advance:
            for name in WORKLOADS:
                for runner in runners:
                    scale = (16 if runner.accelerated else 1) / (16 if quick else 1)  # a GPU needs more work to fill it
                    results.append(measure(name, runner.name, scale)._asdict())
                    advance(1)
        facts["results"] = results
        if output:
            write_text(files.paths["output"], json.dumps(facts, indent=2) + "\n")
    return facts


def _runners(backend: str) -> tuple[list[Backend], dict[str, Any]]:
    found, missing = find_backends() if backend == "auto" else ([backends.named(backend)], {})
    described = {runner.name: runner.describe() for runner in found}
    return found, {"version": __version__, "hardware": hardware(), "backends": described, "missing": missing}
