"""`gpu-echo demo`: each job on a simulated scene. The inputs stay, for the user to edit."""

import contextlib
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

from gpu_echo.cli import chamber
from gpu_echo.cli.cleaning import BackendName, clean
from gpu_echo.cli.repeat import command_line
from gpu_echo.cli.screen import screen
from gpu_echo.cli.sweep import sweep
from gpu_echo.errors import EchoError

_SPEC = """\
# Paths are relative to this file. Edit a limit and screen again.
golden = "demo-lot-golden.h5"
elements = "demo-lot-elements.h5"  # lets the report name a faulty element

[[recipe]]
method = "shared"  # placed and learned on the golden unit, then frozen

[[limit]]
metric = "deviation_db"
within_db = 10
frequency = ["4.2GHz", "5.8GHz"]
max = 0.8

[[limit]]
metric = "pointing_error_deg"
frequency = ["4.8GHz", "5.2GHz"]
max = 2

[[limit]]
metric = "sidelobe_db"
frequency = ["4.8GHz", "5.2GHz"]
max = -12
"""
_LIMITS = """\
[[limit]]
metric = "sidelobe_db"
max = -15

[[limit]]
metric = "scan_loss_db"
max = 4
"""
Folder = Annotated[Path, typer.Option("--output", "-o", metavar="DIR", help="Where to write.")]


def demo(folder: Folder = Path("gpu-echo-demo"), backend: BackendName = "auto") -> None:
    """Try the main jobs on simulated data."""
    from gpu_echo import backends

    backends.choose(backend)
    if folder.exists() and not folder.is_dir():
        raise EchoError(f"{folder}: this is a file, and the demo writes a folder. Give another name.")
    folder.mkdir(parents=True, exist_ok=True)
    parts: dict[str, Callable[[Path, str], None]] = {
        "Echo removal": _room,
        "Screening": _lot,
        "Array sweep": _array,
        "Reverberation chamber": chamber.demo,
    }
    for title, part in parts.items():
        print(f"== {title}", flush=True)
        with contextlib.suppress(typer.Exit):  # some units and states are meant to fail
            part(folder, backend)
        print()
    print(f"Open the .html files in a browser, starting with {folder / 'demo-report.html'}.")


def _run(command: Any, *arguments: Any, **options: Any) -> None:
    command.__wrapped__(*arguments, **options, reading={})


def _leave(path: Path, text: str) -> None:
    """A file that the user may have edited is kept."""
    from gpu_echo.io.atomic import replacing

    if not path.exists():
        with replacing(path) as draft:
            draft.write_text(text, "utf-8")


def _room(folder: Path, backend: str) -> None:
    import numpy as np

    from gpu_echo import io
    from gpu_echo.analysis.accuracy import pattern_error_db
    from gpu_echo.simulate.scenes import room

    source, answer, output = (folder / f"demo-{name}.h5" for name in ("measured", "truth", "cleaned"))
    scene, report = room(leakage=(9e-9, -20)), folder / "demo-report.html"
    io.write(scene.measured, source)
    io.write(scene.truth, answer)
    print("A four-patch array among four walls, with cable leakage.")
    print("$", command_line("clean", source, "-o", output, report=report))
    _run(clean, source, output, report=report, backend=backend)
    print("Largest pattern error against the known answer, over the pattern's peak:")
    for name, measurement in (("measured", scene.measured), ("cleaned", io.read(output))):
        error = pattern_error_db(measurement.field, scene.truth.field)
        print(f"  {name:9}{np.median(error):6.1f} dB at the median frequency,{error.max():6.1f} dB at the worst")


def _lot(folder: Path, backend: str) -> None:
    import dataclasses

    import numpy as np

    from gpu_echo import io
    from gpu_echo.simulate import arrays

    responses, made = arrays.elements_in_room(), arrays.lot(120, 8, faulty_share=0.05)
    units = arrays.measured(responses, made.weights)
    serials = np.array([f"SN{number:04d}" for number in range(1, len(made.weights) + 1)])
    spec, lot, results = (folder / f"demo-lot{name}" for name in ("-spec.toml", ".h5", "-results"))
    io.write(dataclasses.replace(units, coords={**units.coords, "unit": serials}), lot)
    io.write(arrays.measured(responses, np.ones((1, 8)), seed=2), folder / "demo-lot-golden.h5")
    io.write(responses, folder / "demo-lot-elements.h5")
    _leave(spec, _SPEC)
    print(f"{len(serials)} eight-element arrays in a room. These are faulty: {', '.join(serials[made.faulty >= 0])}.")
    print("$", command_line("screen", spec, lot, "-o", results))
    screen(spec, results, [lot], backend=backend)


def _array(folder: Path, backend: str) -> None:
    import numpy as np

    from gpu_echo import io
    from gpu_echo.simulate import arrays

    source, output, limits, report = (
        folder / f"demo-sweep{name}" for name in ("-elements.h5", ".csv", "-limits.toml", "-report.html")
    )
    io.write(arrays.line_array(32, np.linspace(-90, 90, 721), np.linspace(27e9, 29e9, 9), 5.5e-3, 0.6), source)
    _leave(limits, _LIMITS)
    options = {"steer": "-60:60:1", "taper": "taylor:25dB", "bits": 4, "limits": limits, "report": report}
    print("A 32-element array at 28 GHz with 4-bit phase shifters.")
    print("$", command_line("sweep", source, "-o", output, **options))
    _run(sweep, source, output, backend=backend, **options)
