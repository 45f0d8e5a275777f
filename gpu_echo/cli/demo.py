"""`gpu-echo demo`: the main commands on simulated scenes. The inputs stay, for the examples in the manual."""

from pathlib import Path
from typing import Annotated

import typer

import gpu_echo
from gpu_echo.cli.invocation import CommandLine
from gpu_echo.cli.options import BackendName, output_option


def demo(
    context: typer.Context,
    folder: Annotated[Path, output_option("DIR", "Where to write.")] = Path("gpu-echo-demo"),
    backend: BackendName = "auto",
) -> None:
    """Try the main jobs on simulated data."""
    from gpu_echo import backends

    def run(line: str) -> None:
        """Shows a command and runs it. Some units and states are meant to fail, so its exit status is ignored."""
        words = [str(folder / word) if word.startswith("demo-") else word for word in line.split()]
        words += [f"--backend={backend}"] * (backend != "auto")
        print("$", CommandLine(words).repeat({}), flush=True)
        CommandLine(words).run(context.find_root().command)

    backends.choose(backend)
    made = gpu_echo.demo(folder)
    print("== Echo removal\nA four-patch array among four walls, with cable leakage.")
    run("clean demo-cut.csv -o demo-cleaned.h5 --report demo-report.html")
    _tell_room(folder)
    print(
        f"\n== Screening\n{len(made.serials)} eight-element arrays in a room. These are faulty: "
        f"{', '.join(made.faulty)}."
    )
    run("screen demo-lot-spec.toml demo-lot.h5 -o demo-lot-results")
    print("\n== Array sweep\nA 32-element array at 28 GHz with 4-bit phase shifters.")
    states = "--steer=-60:60:1 --taper taylor:25dB --bits 4 --limits demo-array-limits.toml"
    run(f"sweep demo-array.h5 {states} -o demo-array-states.csv --report demo-array-report.html")
    print("\n== Reverberation chamber\nAn array at broadside, tilted, and with a dead element.")
    plan, radius = "demo-chamber-plan.h5", f"--radius {made.chamber_radius_m:g}m"
    run(f"chamber calibrate demo-chamber-channel.h5 {radius} -o {plan} --report demo-chamber-calibration.html")
    run(f"chamber retrieve {plan} demo-chamber-units.h5 -o demo-chamber-patterns.h5 --report demo-chamber-report.html")
    _tell_chamber(folder)
    print(f"\nThe folder {folder} also holds the inputs of every example in the manual.")
    print(f"Open the .html files in a browser, starting with {folder / 'demo-report.html'}.")


def _tell_room(folder: Path) -> None:
    import numpy as np

    from gpu_echo.analysis.accuracy import pattern_error_db

    truth = gpu_echo.read(folder / "demo-truth.h5").field
    print("Largest pattern error against the known answer, over the pattern's peak:")
    for name, file in (("measured", "demo-cut.csv"), ("cleaned", "demo-cleaned.h5")):
        error = pattern_error_db(gpu_echo.read(folder / file).field, truth)
        print(f"  {name:9}{np.median(error):6.1f} dB at the median frequency,{error.max():6.1f} dB at the worst")


def _tell_chamber(folder: Path) -> None:
    import numpy as np

    from gpu_echo.simulate.cavity_scenes import level_error_db

    patterns, truth = (gpu_echo.read(folder / f"demo-chamber-{name}.h5") for name in ("patterns", "truth"))
    error = level_error_db(patterns.field, truth.field).max(axis=0)[patterns.extras["supported"]]
    print(
        f"Largest level error within 10 dB of the peak: {np.median(error):.2f} dB at the median frequency, "
        f"{error.max():.2f} dB at the worst reliable one."
    )
