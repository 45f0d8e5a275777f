"""What the benchmark scripts share: their command line, and running the product as a user does."""

import argparse
import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

from gpu_echo import Measurement, read
from gpu_echo.selfcheck.bench import hardware

Result = tuple[str, Any]  # a line, and whether it meets its target if it has one
Part = Callable[[Path], Iterator[Result]]

_MEASURED = """
import sys
from gpu_echo.cli import main
status = main(sys.argv[1:])
from gpu_echo import Measurement, read
from gpu_echo.selfcheck.bench import peak_memory_mb
print(peak_memory_mb())
sys.exit(status if status > 1 else 0)
"""


def run_parts(description: str | None, *parts: Part) -> int:
    """Runs the parts that the command line names, or all. Returns 1 if a target is missed."""
    known = {part.__name__: part for part in parts}
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("data", type=Path, help="the folder that holds `simulated`, `measured` and `formats`")
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(known)}; by default all")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(known):
        parser.error(f"there is no part {unknown.pop()}")
    if not arguments.data.is_dir():
        parser.error(f"there is no folder {arguments.data}")
    return show(result for name in arguments.parts or known for result in known[name](arguments.data))


def show(results: Iterable[Result]) -> int:
    """Prints them as they come. Returns 1 if a target is missed."""
    print(hardware())
    missed = False
    for line, met in results:
        print(f"{'' if met is None else 'ok' if met else 'MISS':5}{line}", flush=True)
        missed |= met is not None and not met
    return int(missed)


def scene(data: Path, name: str) -> tuple[Measurement, Measurement]:
    """A simulated measurement and its known answer."""
    folder = data / "simulated" / name
    return read(folder / "measured.h5"), read(folder / "truth.h5")


def command(*arguments: object) -> tuple[float, float]:
    """Runs `gpu-echo` in a new process: the seconds from start to exit, and its peak memory in MB."""
    start = time.perf_counter()
    ran = subprocess.run([sys.executable, "-c", _MEASURED, *map(str, arguments)], stdout=subprocess.PIPE, check=True)
    return time.perf_counter() - start, float(ran.stdout.split()[-1].replace(b"None", b"nan"))
