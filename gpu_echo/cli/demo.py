"""`gpu-echo demo`."""

from pathlib import Path
from typing import Annotated

import typer

from gpu_echo.cli.cleaning import BackendName, clean
from gpu_echo.errors import EchoError


def demo(
    folder: Annotated[Path, typer.Option("--output", "-o", metavar="DIR", help="Where to write.")] = Path(
        "gpu-echo-demo"
    ),
    backend: BackendName = "auto",
) -> None:
    """Clean a simulated room measurement, and compare the result with the known answer."""
    import numpy as np

    from gpu_echo import backends, io
    from gpu_echo.analysis.accuracy import pattern_error_db
    from gpu_echo.simulate.scenes import room

    backends.choose(backend)
    if folder.exists() and not folder.is_dir():
        raise EchoError(f"{folder}: this is a file, and the demo writes a folder. Give another name.")
    folder.mkdir(parents=True, exist_ok=True)
    source, answer, output = (folder / f"demo-{name}.h5" for name in ("measured", "truth", "cleaned"))
    scene = room(leakage=(9e-9, -20))
    io.write(scene.measured, source)
    io.write(scene.truth, answer)
    print(f"Simulated a four-patch array among four walls, with cable leakage: {source}.")
    clean.__wrapped__(source, output, report=folder / "demo-report.html", backend=backend, reading={})  # type: ignore[attr-defined]
    print("Largest pattern error against the known answer, over the pattern's peak:")
    for name, measurement in (("measured", scene.measured), ("cleaned", io.read(output))):
        error = pattern_error_db(measurement.field, scene.truth.field)
        print(f"  {name:9}{np.median(error):6.1f} dB at the median frequency,{error.max():6.1f} dB at the worst")
    print(f"Open {folder / 'demo-report.html'} in a browser.")
