"""Builds a kernel's source against harness.h, and launches it as CuPy's RawKernel would."""

import functools
import os
import platform
import re
import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np

COMPILER = shutil.which("g++") if platform.system() == "Linux" else None
MODES = {
    "fibres": ["-O1", "-DFIBRES"],
    "thread": ["-O1", "-g1", "-fsanitize=thread"],
    "address": ["-O0", "-g1", "-fsanitize=address,undefined", "-fno-sanitize-recover=all"],
}
_folder = tempfile.TemporaryDirectory(prefix="gpu-echo-harness-")


class KernelFault(Exception):
    """The harness or a sanitizer stopped the kernel."""


def kernel_names(code):
    return re.findall(r'extern "C" __global__ void\s+(?:__launch_bounds__\([\w, ]+\)\s+)?(\w+)\(', code)


@functools.cache
def build(code, options, mode):
    choices = "".join(
        f'if (!std::strcmp(argv[1], "{name}")) return harness::launch({name}, argv[2]);' for name in kernel_names(code)
    )
    program = Path(tempfile.mkdtemp(dir=_folder.name)) / "kernel"
    text = f'#include "harness.h"\n{code}\nint main(int, char** argv) {{ {choices} return 4; }}'
    command = [COMPILER, "-xc++", "-", *options, *MODES[mode], "-pthread", f"-I{Path(__file__).parent}", "-o", program]
    built = subprocess.run(command, input=text, text=True, capture_output=True)
    assert built.returncode == 0, built.stderr
    return program


def launch(program, name, grid, block, arguments, shared_bytes):
    """`arguments` are NumPy arrays, which are changed in place, and NumPy scalars."""
    path = program.with_suffix(".launch")
    with path.open("wb") as file:
        file.write(np.int64([grid[0], (*grid, 1)[1], block[0], shared_bytes, len(arguments)]).tobytes())
        for item in arguments:
            description = [isinstance(item, np.ndarray), ord(item.dtype.kind), item.itemsize, item.nbytes]
            file.write(np.int64(description).tobytes() + item.tobytes())
    environment = {**os.environ, "TSAN_OPTIONS": "halt_on_error=1", "ASAN_OPTIONS": "detect_leaks=0"}
    # Older sanitizers cannot map their shadow memory under the address randomisation of newer kernels.
    ran = subprocess.run([*_fixed_addresses(), program, name, path], env=environment, text=True, capture_output=True)
    if ran.returncode:
        raise KernelFault(ran.stderr[:3000])
    with path.open("rb") as file:
        for item in arguments:
            data = file.read(item.nbytes)
            if isinstance(item, np.ndarray) and data != item.tobytes():
                item[...] = np.frombuffer(data, item.dtype).reshape(item.shape)


@functools.cache
def _fixed_addresses():
    command = ["setarch", platform.machine(), "-R"]
    return command if shutil.which("setarch") and not subprocess.run([*command, "true"]).returncode else []
