"""Sets gpu_echo up in the folder .venv, then runs it or its tests. It needs nothing but Python.

python run.py demo     or any other gpu-echo command
python run.py test     with any options of pytest
python run.py gpu      adds the CuPy that suits this machine's NVIDIA driver, and checks it
"""

import ctypes
import os
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent
HOME = Path(os.environ.get("GPU_ECHO_VENV", ROOT / ".venv"))
PYTHON = str(HOME / ("Scripts/python.exe" if os.name == "nt" else "bin/python"))


def gpu_extra() -> str | None:
    """The extra that suits the NVIDIA driver and its first card, if there is one."""
    version, major, minor = ctypes.c_int(), ctypes.c_int(), ctypes.c_int()
    try:
        driver = ctypes.CDLL("nvcuda.dll" if os.name == "nt" else "libcuda.so.1")
    except OSError:
        return None
    if driver.cuInit(0) or driver.cuDriverGetVersion(ctypes.pointer(version)) or version.value < 12000:
        return None
    driver.cuDeviceComputeCapability(ctypes.pointer(major), ctypes.pointer(minor), 0)
    return "cuda13" if version.value >= 13000 and (major.value, minor.value) >= (7, 5) else "cuda12"


def install(extras: str) -> None:
    """Does nothing if it has been done for this pyproject.toml."""
    stamp, wanted = HOME / f"installed{extras}.txt", f"{ROOT}\n{(ROOT / 'pyproject.toml').read_text('utf-8')}"
    if stamp.exists() and stamp.read_text("utf-8") == wanted:
        return
    print(f"Installing into {HOME}. This is done once, and takes a minute or two.", flush=True)
    if not Path(PYTHON).exists() or subprocess.call([PYTHON, "-m", "pip", "-V"], stdout=subprocess.DEVNULL):
        venv.create(HOME, with_pip=True, symlinks=os.name != "nt")
    pip = [PYTHON, "-m", "pip", "install", "--quiet", "--disable-pip-version-check"]
    subprocess.check_call([*pip, "--editable", f"{ROOT}{extras}"])
    stamp.write_text(wanted, "utf-8")
    if not extras and not any(HOME.glob("installed?cuda*")) and (extra := gpu_extra()):
        print(f"There is an NVIDIA GPU. `python run.py gpu` adds the '{extra}' extra, to use it.", file=sys.stderr)


def main(arguments: list[str]) -> int:
    if sys.version_info < (3, 11):  # noqa: UP036
        print("error: gpu_echo needs Python 3.11 or later. Run this with one.", file=sys.stderr)
        return 2
    testing = arguments[:1] == ["test"]
    extra = "test" if testing else None
    if arguments == ["gpu"]:
        extra, arguments = gpu_extra(), ["verify", "--backend", "cupy"]
        if extra is None:
            print(
                "error: no NVIDIA GPU with a driver for CUDA 12 or later was found. Check `nvidia-smi`.",
                file=sys.stderr,
            )
            return 2
    try:
        install(f"[{extra}]" if extra else "")
    except (OSError, subprocess.CalledProcessError) as error:
        print(f"error: the set-up in {HOME} failed ({error}). Check the network and the free space.", file=sys.stderr)
        return 2
    if not testing:
        return subprocess.call([PYTHON, "-m", "gpu_echo", *arguments])
    environment = {"OPENBLAS_NUM_THREADS": "1", **os.environ}  # the test processes fill the cores between them
    command = [PYTHON, "-m", "pytest", "-q", "-n", "auto", "--maxprocesses", "4", "--dist", "loadfile"]
    return subprocess.call([*command, *arguments[1:]], cwd=ROOT, env=environment)


if __name__ == "__main__":
    try:
        sys.exit(main(sys.argv[1:]))
    except KeyboardInterrupt:
        sys.exit(130)
