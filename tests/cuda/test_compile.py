"""Every kernel compiles with NVRTC, as CuPy compiles it, for each generation of GPU. No GPU is needed."""

import importlib.util
import re

import numpy as np
import pytest

from gpu_echo.backends import cuda_kernels
from tests.cuda.harness import kernel_names

FILES = sorted(path.name for path in cuda_kernels.FOLDER.glob("*.cu"))


@pytest.fixture(scope="module")
def nvrtc(needs):
    needs(importlib.util.find_spec("cupy"), "CuPy and NVRTC are not installed: they are in the 'nvrtc' extra")
    from cupy.cuda import nvrtc

    return nvrtc


def test_there_are_kernels_to_check():
    assert {"pursuit.cu", "shrinkage.cu"} <= set(FILES)


@pytest.mark.parametrize("architecture", ["sm_75", "sm_80", "sm_90", "sm_120"])
@pytest.mark.parametrize("real", ["float32", "float64"])
@pytest.mark.parametrize("file", FILES)
def test_kernel_compiles_with_no_spills(nvrtc, file, real, architecture):
    code = cuda_kernels.source(file)
    program = nvrtc.createProgram(code, file, [], [])
    added_by_cupy = ["-ftz=true", f"-arch={architecture}", "--device-as-default-execution-space"]
    try:
        nvrtc.compileProgram(program, [*cuda_kernels.options(np.dtype(real)), *added_by_cupy, "--ptxas-options=-v"])
    except nvrtc.NVRTCError:
        pytest.fail(nvrtc.getProgramLog(program))
    log = nvrtc.getProgramLog(program)
    assert nvrtc.getCUBIN(program).startswith(b"\x7fELF")
    assert sorted(re.findall(r"Compiling entry function '(\w+)'", log)) == sorted(kernel_names(code))
    assert set(re.findall(r"(\d+) bytes spill", log)) == {"0"}, log
    assert "warning" not in log
    if file == "pursuit.cu":  # the launch leaves this much room beside the dynamic shared memory
        assert all(int(size) <= 1024 for size in re.findall(r"(\d+) bytes smem", log))
