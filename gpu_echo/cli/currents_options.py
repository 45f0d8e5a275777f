"""The text of the flags of `gpu-echo currents`, turned into hulls and a probe."""

from typing import Any

import numpy as np

from gpu_echo.currents import Box, Mesh, Probe, Sphere
from gpu_echo.errors import EchoError
from gpu_echo.methods.currents.hulls import Hull
from gpu_echo.options import coordinate, flag
from gpu_echo.units import METRES


def numbers(text: str, place: str, layout: str) -> list[float]:
    """The numbers of a flag that is written like `layout`, such as X,Y,Z. Lengths with no unit are in metres."""
    if text.count(",") != layout.count(","):
        raise EchoError(f"{place}: '{text}' is not {layout}. Give that many numbers, in metres or each with its unit.")
    parts = text.split(",")
    values, bare = [coordinate(part, place) for part in parts], [not part.strip()[-1].isalpha() for part in parts]
    lengths = [name not in ("DX", "DY", "DZ", "RE", "IM") for name in layout.split(",")]
    if not all(bare) and any(bare[k] and values[k] if length else not bare[k] for k, length in enumerate(lengths)):
        raise EchoError(f"{place}: in '{text}', some numbers have a unit. Give one to every length, or to none.")
    return values


def set_up(typed: dict[str, Any]) -> dict[str, Any]:
    """The arguments `antenna`, `scatterers` and `probe` of `reconstruct`."""
    if sum(name.startswith("antenna") for name in typed) != 1:
        raise EchoError(
            "the antenna needs one hull. Give one of --antenna-box=X0,Y0,Z0,X1,Y1,Z1, --antenna-sphere and "
            "--antenna-mesh, or a saved --plan."
        )
    if (unit := typed.get("mesh_unit", "m")) not in METRES:
        raise EchoError(f"--mesh-unit: '{unit}' is no unit of length. Use {', '.join(METRES)}.")
    if "mesh_unit" in typed and not any(name.endswith("_mesh") for name in typed):
        raise EchoError("--mesh-unit: there is no mesh. Leave it out; boxes and spheres are in metres.")
    antenna, *scatterers = (
        Mesh.read(text, METRES[unit]) if name.endswith("mesh") else _hull(flag(name), text)
        for name, texts in typed.items()
        if name.startswith(("antenna", "scatterer"))
        for text in ([texts] if isinstance(texts, str) else texts)
    )
    rows = np.array([numbers(text, "--probe-dipole", "X,Y,Z,DX,DY,DZ,RE,IM") for text in typed.get("probe_dipole", ())])
    probe = Probe(rows[:, :3], rows[:, 3:6], rows[:, 6] + 1j * rows[:, 7]) if rows.size else None
    return {"antenna": antenna, "scatterers": scatterers, "probe": probe}


def _hull(place: str, text: str) -> Hull:
    values = numbers(text, place, "X0,Y0,Z0,X1,Y1,Z1" if place.endswith("box") else "X,Y,Z,RADIUS")
    try:
        return Box(values[:3], values[3:]) if place.endswith("box") else Sphere(values[:3], values[3])
    except EchoError as error:  # whose place is `box` or `sphere`
        raise EchoError(f"{place.rpartition('-')[0]}-{error}") from error
