import dataclasses
import json

import numpy as np
import pytest

from gpu_echo import backends
from gpu_echo.backends.jax_backend import JaxBackend
from gpu_echo.methods import gating
from gpu_echo.methods.case import LINEAR, Case
from gpu_echo.selfcheck import bench, kernels, verify
from gpu_echo.workflows import checks


def test_verify_passes_on_numpy_and_jax_and_says_why_a_back_end_is_missing(cli, monkeypatch):
    # JAX compiles each case once for each precision, so only the time gates' linear cases run in both here.
    gates = [*kernels.cases(), *(case for method in gating.METHODS for case in method.cases())]
    both = {case.name for case in gates if case.tolerance["double"] < 1e-6}
    cases = [
        case if case.name in both else dataclasses.replace(case, tolerance=dict([*case.tolerance.items()][:1]))
        for case in verify.all_cases()
    ]
    monkeypatch.setattr(checks, "all_cases", lambda: cases)
    status, out, _ = cli("verify", "--json", "--full")
    result = json.loads(out)
    assert (status, result["faults"]) == (0, [])
    assert {"numpy", "jax"} <= {check["backend"] for check in result["checks"]}
    assert "cupy" in result["backends"] or "numpy back end" in result["missing"]["cupy"]


def test_verify_samples_jax_on_a_cpu_and_compares_nothing_with_itself(cli, monkeypatch):
    ran = []
    plain = Case("plain", lambda backend, bits: ran.append((backend.name, bits)) or np.ones(1), LINEAR)
    monkeypatch.setattr(checks, "all_cases", lambda: [plain, dataclasses.replace(plain, name="sampled", sample=True)])
    monkeypatch.setattr(checks, "find_backends", lambda: ([backends.named("numpy"), JaxBackend()], {}))
    status, out, _ = cli("verify")
    assert status == 0 and "3 of 3 checks" in out and "--full" in out
    assert ran == [("numpy", "double"), ("numpy", "single")] * 2 + [("jax", "single")]


@pytest.mark.parametrize("fault", [lambda values: 1.001 * values, lambda values: 1 / 0])
def test_verify_fails_on_a_wrong_or_broken_kernel(cli, monkeypatch, fault):
    right, case = JaxBackend.soft_threshold, next(kernels.cases())
    monkeypatch.setattr(JaxBackend, "soft_threshold", lambda *arguments: fault(right(*arguments)))
    monkeypatch.setattr(checks, "all_cases", lambda: [case])
    monkeypatch.setattr(checks, "find_backends", lambda: ([JaxBackend()], {"cupy": "no GPU"}))
    status, out, _ = cli("verify")
    assert status == 1 and "FAIL: kernel soft_threshold on jax" in out and "not available: no GPU" in out


def test_naming_cupy_without_a_gpu_is_a_clear_error(cli):
    if "cupy" not in verify.find_backends()[1]:
        pytest.skip("this machine has a GPU")
    status, _, err = cli("verify", "--backend", "cupy")
    assert status == 2 and err.startswith("error: backend cupy:")


def test_bench_reports_speed_accuracy_and_hardware(cli, monkeypatch, tmp_path):
    monkeypatch.setattr(checks, "WORKLOADS", {"shared-81": bench.WORKLOADS["shared-81"]})
    status, out, _ = cli("bench", "--quick", "--backend", "numpy", "-o", tmp_path / "bench.json")
    saved = json.loads((tmp_path / "bench.json").read_text())
    (result,) = saved["results"]
    assert status == 0 and saved["hardware"] in out and f"{result['traces_per_second']:,.0f}" in out
    assert result["error_db"] < -58
