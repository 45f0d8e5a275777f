"""The text of the flags of `gpu-echo currents`, turned into hulls, a probe and points."""

from pathlib import Path
from typing import Any

import numpy as np

from gpu_echo import io
from gpu_echo.cli.values import coordinate
from gpu_echo.currents import Box, Mesh, Probe, Sphere
from gpu_echo.errors import EchoError
from gpu_echo.methods.currents.checks import reals
from gpu_echo.methods.currents.hulls import Hull
from gpu_echo.units import METRES
from gpu_echo.waves import Reals


def numbers(text: str, flag: str, layout: str) -> list[float]:
    """The numbers of a flag that is written like `layout`, such as X,Y,Z. Lengths with no unit are in metres."""
    if text.count(",") != layout.count(","):
        raise EchoError(f"{flag}: '{text}' is not {layout}. Give that many numbers, in metres or each with its unit.")
    parts = text.split(",")
    values, bare = [coordinate(part, flag) for part in parts], [not part.strip()[-1].isalpha() for part in parts]
    lengths = [name not in ("DX", "DY", "DZ", "RE", "IM") for name in layout.split(",")]
    if not all(bare) and any(bare[k] and values[k] if length else not bare[k] for k, length in enumerate(lengths)):
        raise EchoError(f"{flag}: in '{text}', some numbers have a unit. Give one to every length, or to none.")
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
