"""`gpu-echo demo`: the main jobs on simulated scenes. The inputs stay, for the examples in the manual."""

from pathlib import Path
from typing import Annotated

from gpu_echo.cli.invocation import command_line, invoked_as
from gpu_echo.cli.options import BackendName, output_option
from gpu_echo.errors import EchoError


def demo(
    folder: Annotated[Path, output_option("DIR", "Where to write.")] = Path("gpu-echo-demo"),
    backend: BackendName = "auto",
) -> None:
    """Try the main jobs on simulated data."""
    from gpu_echo import backends
    from gpu_echo.cli import demo_inputs

    backends.choose(backend)
    if folder.exists() and not folder.is_dir():
        raise EchoError(f"{folder}: this is a file, and the demo writes a folder. Give another name.")
    folder.mkdir(parents=True, exist_ok=True)
    parts = {"Echo removal": _room, "Screening": _lot, "Array sweep": _array, "Reverberation chamber": _chamber}
    for title, part in parts.items():
        print(f"== {title}", flush=True)
        part(folder, backend)
        print()
    demo_inputs.other_ranges(folder)
    print(f"The folder {folder} also holds the inputs of every example in the manual.")
    print(f"Open the .html files in a browser, starting with {folder / 'demo-report.html'}.")


def _run(folder: Path, backend: str, line: str) -> None:
    """Shows a command and runs it. Some units and states are meant to fail, so its exit status is of no account."""
    from gpu_echo.cli import run

    words = [str(folder / word) if word.startswith("demo-") else word for word in line.split()]
    words += [f"--backend={backend}"] * (backend != "auto")
    with invoked_as(words):
        print("$", command_line(), flush=True)
    run(words)


def _room(folder: Path, backend: str) -> None:
    import numpy as np

    from gpu_echo import io
    from gpu_echo.analysis.accuracy import pattern_error_db
    from gpu_echo.cli import demo_inputs

    scene = demo_inputs.room(folder)
    print("A four-patch array among four walls, with cable leakage.")
    _run(folder, backend, "clean demo-cut.csv -o demo-cleaned.h5 --report demo-report.html")
    print("Largest pattern error against the known answer, over the pattern's peak:")
    for name, measurement in (("measured", scene.measured), ("cleaned", io.read(folder / "demo-cleaned.h5"))):
        error = pattern_error_db(measurement.field, scene.truth.field)
        print(f"  {name:9}{np.median(error):6.1f} dB at the median frequency,{error.max():6.1f} dB at the worst")


def _lot(folder: Path, backend: str) -> None:
    from gpu_echo.cli import demo_inputs

    serials, faulty = demo_inputs.lot(folder)
    print(f"{len(serials)} eight-element arrays in a room. These are faulty: {', '.join(faulty)}.")
    _run(folder, backend, "screen demo-lot-spec.toml demo-lot.h5 -o demo-lot-results")


def _array(folder: Path, backend: str) -> None:
    from gpu_echo.cli import demo_inputs

    demo_inputs.array(folder)
    print("A 32-element array at 28 GHz with 4-bit phase shifters.")
    states = "--steer=-60:60:1 --taper taylor:25dB --bits 4 --limits demo-array-limits.toml"
    _run(folder, backend, f"sweep demo-array.h5 {states} -o demo-array-states.csv --report demo-array-report.html")


def _chamber(folder: Path, backend: str) -> None:
    import numpy as np

    from gpu_echo import io
    from gpu_echo.cli import demo_inputs
    from gpu_echo.measurement import SUPPORTED
    from gpu_echo.simulate.cavity_scenes import level_error_db

    scene, weights = demo_inputs.chamber(folder)
    print("An array at broadside, tilted, and with a dead element.")
    for line in (
        f"calibrate demo-chamber-channel.h5 --radius {scene.radius_m:g}m -o demo-chamber-plan.h5 "
        "--report demo-chamber-calibration.html",
        "retrieve demo-chamber-plan.h5 demo-chamber-units.h5 -o demo-chamber-patterns.h5 "
        "--report demo-chamber-report.html",
    ):
        _run(folder, backend, f"chamber {line}")
    patterns = io.read(folder / "demo-chamber-patterns.h5")
    truth = scene.truth(weights, patterns.coords["angle_deg"])
    io.write(truth, folder / "demo-chamber-truth.h5")
    error = level_error_db(patterns.field, truth.field).max(axis=0)[patterns.extras[SUPPORTED]]
    print(
        f"Largest level error within 10 dB of the peak: {np.median(error):.2f} dB at the median frequency, "
        f"{error.max():.2f} dB at the worst that is supported."
    )
