"""Writing Touchstone: a file for one sweep, and a folder with a file for each angle of a cut."""

from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpu_echo import progress
from gpu_echo.errors import EchoError
from gpu_echo.io.atomic import replacing_folder
from gpu_echo.io.fields.far_field import rows_text, write_text
from gpu_echo.measurement import FREQUENCY, Measurement, described, sweeps
from gpu_echo.units import count


def write_touchstone(measurement: Measurement, path: Path) -> None:
    """The data is S11 of a .s1p file, or S21 of a .s2p file whose other parameters are zero."""
    axes, ending = set(measurement.axes), path.suffix.lower()
    if axes not in ({FREQUENCY}, {"angle_deg", FREQUENCY}) or axes != set(measurement.coords):
        raise EchoError(
            f"{path}: Touchstone holds sweeps over frequency_hz, one for each angle_deg, and the data is "
            f"{described(measurement)}. Write .h5, .csv or .mat."
        )
    rising = np.argsort(measurement.frequency_hz)
    frequency, field = measurement.frequency_hz[rising], sweeps(measurement, ())[..., rising]
    if field.ndim == 1:
        write_text(path, [_text(frequency, field, ending)])
        return
    angles = [np.format_float_positional(float(a) + 0.0, trim="-") for a in measurement.coords["angle_deg"]]
    if len(set(angles)) < len(angles):
        raise EchoError(f"{path}: an angle occurs twice, and each needs a file name of its own. Write .h5 or .csv.")
    with replacing_folder(path) as draft, progress.stage(f"Writing {count(len(angles), 'file')}", len(angles)) as done:
        for angle, sweep in zip(angles, field, strict=True):
            (draft / f"angle_{angle}deg{ending}").write_bytes(_text(frequency, sweep, ending).encode())
            done(1)


def _text(frequency: NDArray[Any], sweep: NDArray[Any], ending: str) -> str:
    sweep, zero = sweep.astype(np.complex128), np.zeros(len(sweep), dtype=np.complex128)
    if ending == ".s1p":
        return "! Written by gpu-echo\n# Hz S RI R 50\n" + rows_text(frequency, sweep)
    return "! Written by gpu-echo. Only S21 holds data.\n# Hz S RI R 50\n" + rows_text(
        frequency, zero, sweep, zero, zero
    )
