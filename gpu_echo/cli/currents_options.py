"""The text of the flags of `gpu-echo currents`, turned into hulls, probes and grids."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from gpu_echo import io
from gpu_echo.currents import Box, Mesh, Probe, Sphere
from gpu_echo.errors import EchoError
from gpu_echo.methods.currents.checks import reals
from gpu_echo.methods.currents.hulls import Hull
from gpu_echo.methods.sweep import Reals
from gpu_echo.units import METRES

BYTES = {"MB": 2.0**20, "GB": 2.0**30, "TB": 2.0**40}
_MOST_ANGLES = 100_000


def numbers(text: str, flag: str, layout: str) -> list[float]:
    """The numbers of a flag that is written like `layout`, such as X,Y,Z or START:STOP:STEP."""
    separator = ":" if ":" in layout else ","
    try:
        values = [float(part.replace("−", "-")) for part in text.split(separator)]
    except ValueError:
        values = []
    if len(values) != layout.count(separator) + 1 or not all(map(math.isfinite, values)):
        unit = "degrees" if separator == ":" else "metres"
        raise EchoError(f"{flag}: '{text}' is not {layout}. Give that many plain numbers, in {unit}.")
    return values


def hulls(role: str, boxes: list[str], spheres: list[str], meshes: list[Path], mesh_unit: str | None) -> list[Hull]:
    """Those of the flags --ROLE-box, --ROLE-sphere and --ROLE-mesh, in that order."""
    if mesh_unit is not None and mesh_unit not in METRES:
        raise EchoError(f"--mesh-unit: '{mesh_unit}' is no unit of length. Use {', '.join(METRES)}.")
    found: list[Hull] = []
    for kind, texts, layout in (("box", boxes, "X0,Y0,Z0,X1,Y1,Z1"), ("sphere", spheres, "X,Y,Z,RADIUS")):
        for text in texts:
            values = numbers(text, f"--{role}-{kind}", layout)
            try:
                found.append(Box(values[:3], values[3:]) if kind == "box" else Sphere(values[:3], values[3]))
            except EchoError as error:
                raise EchoError(f"--{role}-{error}") from error
    return found + [Mesh.read(path, METRES[mesh_unit or "m"]) for path in meshes]


def probe(dipoles: list[str]) -> Probe | None:
    if not dipoles:
        return None
    rows = np.array([numbers(text, "--probe-dipole", "X,Y,Z,DX,DY,DZ,RE,IM") for text in dipoles])
    return Probe(rows[:, :3], rows[:, 3:6], rows[:, 6] + 1j * rows[:, 7])


def angles(text: str, flag: str) -> Reals:
    """One angle, or START:STOP:STEP with the stop included."""
    start, stop, step = numbers(text if ":" in text else f"{text}:{text}:1", flag, "START:STOP:STEP")
    if not (step > 0 and 0 <= (stop - start) / step < _MOST_ANGLES):
        raise EchoError(
            f"{flag}: '{text}' does not rise from START to STOP in up to {_MOST_ANGLES:,} steps. Correct it."
        )
    return np.round(start + step * np.arange(math.floor((stop - start) / step + 1e-9) + 1, dtype=np.float64), 10)


def points(path: Path) -> tuple[Reals, Any]:
    """The positions in a .npy file, with no directions; or the positions and probe directions of a scan."""
    if path.suffix.lower() == ".npy":
        try:
            return reals(np.load(path, mmap_mode="r"), (-1, 3), str(path), "points × x, y and z, in metres"), None
        except EchoError:
            raise
        except Exception as error:  # NumPy's header parser raises many kinds
            raise EchoError(f"{path}: not a readable .npy file ({error}). Save it again with numpy.save.") from error
    extras = io.read(path).extras
    if "position_m" not in extras:
        raise EchoError(f"{path}: it has no positions. Give a near-field scan, or a .npy file of points × 3.")
    return reals(extras["position_m"], (-1, 3), str(path), "points × x, y and z"), extras.get("probe_direction")
