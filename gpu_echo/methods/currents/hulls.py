"""The closed surfaces that carry the currents, and their sampling into elements.

An element is a site of `cpu_fallback.radiation_reference`. Its two tangents have the length √area, so that the sum of
the squared unknowns is the integral of the squared current, however the surface is sampled.
"""

import io
import math
import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpu_echo.errors import EchoError
from gpu_echo.messages import option
from gpu_echo.methods.currents.checks import positive, reals
from gpu_echo.waves import Reals

_ELEMENTS_PER_WAVELENGTH = 3.5
_FEWEST_ELEMENTS = 96  # a hull much smaller than a wavelength still needs its first few multipoles
_MOST_ELEMENTS, _ALWAYS_ALLOWED, _MOST_OVER_FREQUENCIES = 100_000, 20_000, 1_000_000
_PIECES_PER_SPACING = 3


@dataclass(frozen=True, eq=False)
class Box:
    """A hull with its faces along the axes, between two corners."""

    low_m: Any
    high_m: Any

    def __post_init__(self) -> None:
        for name in ("low_m", "high_m"):
            object.__setattr__(self, name, reals(getattr(self, name), (3,), "box", "two corners of x, y and z"))
        if (flat := self.high_m <= self.low_m).any():
            raise EchoError(
                f"box: its second corner is not beyond its first in {'xyz'[int(flat.argmax())]}. "
                "Give the lowest x, y and z, then the highest, with some thickness in each."
            )

    def _area(self) -> float:
        sides = self.high_m - self.low_m
        return float(2 * sides @ np.roll(sides, 1))

    def _patches(self, spacing_m: float) -> tuple[Reals, Reals]:
        counts = np.ceil((self.high_m - self.low_m) / spacing_m - 1e-9).astype(int).clip(1)
        cell = (self.high_m - self.low_m) / counts
        middles = [self.low_m[axis] + (np.arange(counts[axis]) + 0.5) * cell[axis] for axis in range(3)]
        centres, areas = [], []
        for axis in range(3):
            for sign, corner in ((-1, self.low_m), (1, self.high_m)):
                lines = [corner[[axis]] if other == axis else middles[other] for other in range(3)]
                centres.append(np.stack(np.meshgrid(*lines, indexing="ij"), axis=-1).reshape(-1, 3))
                areas.append(np.tile(sign * np.eye(3)[axis] * cell.prod() / cell[axis], (len(centres[-1]), 1)))
        return np.concatenate(centres), np.concatenate(areas)


@dataclass(frozen=True, eq=False)
class Sphere:
    """A spherical hull."""

    centre_m: Any
    radius_m: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "centre_m", reals(self.centre_m, (3,), "sphere", "a centre of x, y and z"))
        positive(self.radius_m, "sphere", "its radius in metres")

    def _area(self) -> float:
        return 4 * math.pi * self.radius_m * self.radius_m

    def _patches(self, spacing_m: float) -> tuple[Reals, Reals]:
        normals = even_directions(math.ceil(self._area() / spacing_m**2))
        return self.centre_m + self.radius_m * normals, normals * self._area() / len(normals)


@dataclass(frozen=True, eq=False)
class Mesh:
    """A hull of triangles, (triangle, corner, xyz), that close up and all wind the same way."""

    triangles_m: Any
    path: Path | None = field(default=None, kw_only=True)  # that it was read from, which no output may replace

    def __post_init__(self) -> None:
        triangles = reals(self.triangles_m, (-1, 3, 3), "mesh", "triangles × 3 corners × x, y and z")
        centred = triangles - triangles.mean(axis=(0, 1))
        areas = _vector_areas(centred)
        # A closed surface has no net vector area, and shows the same volume along each axis.
        moments = areas.T @ centred.mean(axis=1)
        volume = np.trace(moments) / 3
        leak = np.linalg.norm(areas.sum(axis=0)) > 1e-3 * np.linalg.norm(areas, axis=1).sum()
        if leak or not np.abs(moments - volume * np.eye(3)).max() < 1e-2 * abs(volume):
            raise EchoError(
                "mesh: the surface is not closed, or its triangles do not all face the same way. "
                "Export it as a watertight solid."
            )
        object.__setattr__(self, "triangles_m", triangles if volume > 0 else triangles[:, ::-1])

    @classmethod
    def read(cls, path: str | os.PathLike[str], unit_m: float = 1.0) -> "Mesh":
        """The hull in an STL file, binary or text. STL has no unit: `unit_m` is the length of its 1."""
        import trimesh

        positive(unit_m, "unit_m", "the length of the file's unit, such as 0.001 for millimetres")
        if not Path(path).is_file():
            raise EchoError(f"{path}: there is no such file. Check the name of the STL file.")
        try:
            with np.errstate(all="ignore"):
                loaded = trimesh.load_mesh(
                    io.BytesIO(_plain_stl(Path(path).read_bytes())), file_type="stl", process=False
                )
            triangles = np.asarray(loaded.triangles, np.float64)
        except OSError as error:
            raise EchoError(f"{path}: cannot read ({error.strerror}). Check your permission.") from error
        except Exception as error:  # the parser raises whatever a damaged file leads it to
            raise EchoError(f"{path}: not a readable STL file ({error}). Export it again.") from error
        if not len(triangles):
            raise EchoError(f"{path}: it holds no triangles, or is cut short. Export it again as STL.")
        try:
            return cls(triangles * unit_m, path=Path(path))
        except EchoError as error:
            raise EchoError(f"{path}: {str(error).removeprefix('mesh: ')}") from error

    def _area(self) -> float:
        return float(np.linalg.norm(_vector_areas(self.triangles_m), axis=1).sum())

    def _patches(self, spacing_m: float) -> tuple[Reals, Reals]:
        """Pieces of the triangles, merged by cell and by the way they face, so the tessellation matters little."""
        pieces = _cut_up(self.triangles_m, spacing_m / _PIECES_PER_SPACING)
        centres, areas = pieces.mean(axis=1), _vector_areas(pieces)
        low, sides = self.triangles_m.min(axis=(0, 1)), np.ptp(self.triangles_m, axis=(0, 1))
        counts = np.ceil(sides / spacing_m)
        cells = np.minimum((centres - low) / sides * counts, counts - 1).astype(int)
        facing = np.concatenate([areas, -areas], axis=1).argmax(axis=1)
        # Along the axis that a piece faces, cells are deeper: a slope then stays in one.
        cells[np.arange(len(cells)), facing % 3] //= 2
        patch = np.unique(np.ravel_multi_index((*cells.T, facing), (*counts.astype(int), 6)), return_inverse=True)[1]
        sizes = np.linalg.norm(areas, axis=1)
        sums: Any = np.stack([np.bincount(patch, part) for part in (sizes, *(centres.T * sizes), *areas.T)], axis=1)
        sums = sums[sums[:, 0] > 1e-3 * spacing_m**2]
        return sums[:, 1:4] / sums[:, :1], sums[:, 4:]


Hull = Box | Sphere | Mesh


def _plain_stl(content: bytes) -> bytes:
    """A whole binary file as it is. Anything else is taken for text, and put in ASCII with plain line ends."""
    if len(content) == 84 + 50 * int.from_bytes(content[80:84], "little"):
        return content
    encoding = "utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "ascii"
    return content.decode(encoding, "ignore").replace("\r", "\n").encode("ascii", "ignore")


def _vector_areas(triangles: Reals) -> Reals:
    return np.asarray(np.cross(triangles[:, 1] - triangles[:, 0], triangles[:, 2] - triangles[:, 0]) / 2)


def _cut_up(triangles: Reals, longest_m: float) -> Reals:
    """Halves each triangle across its longest side until no side is longer than `longest_m`."""
    done = []
    while len(triangles):
        sides = np.linalg.norm(np.roll(triangles, -1, axis=1) - triangles, axis=2)
        small = sides.max(axis=1) <= longest_m
        done.append(triangles[small])
        order = (sides[~small].argmax(axis=1)[:, None] + np.arange(3)) % 3
        a, b, c = np.take_along_axis(triangles[~small], order[:, :, None], axis=1).transpose(1, 0, 2)
        triangles = np.concatenate([np.stack([a, (a + b) / 2, c], axis=1), np.stack([(a + b) / 2, b, c], axis=1)])
    return np.concatenate(done)


def even_directions(count: int) -> Reals:
    """Unit vectors spread evenly over the sphere, on a golden-angle spiral."""
    z, turn = 1 - (2 * np.arange(count) + 1) / count, np.arange(count) * math.pi * (3 - math.sqrt(5))
    return np.stack([np.sqrt(1 - z**2) * np.cos(turn), np.sqrt(1 - z**2) * np.sin(turn), z], axis=1)


def most_elements(frequencies: int) -> int:
    """On all the hulls together. More would take days to solve, and is far more often a slip of a unit."""
    return min(_MOST_ELEMENTS, max(_ALWAYS_ALLOWED, _MOST_OVER_FREQUENCIES // frequencies))


def sample(hull: Hull, wavelength_m: float, spacing_m: float | None, place: str, most: int = _MOST_ELEMENTS) -> Reals:
    """The elements of `hull`, for a shortest wavelength or at a given spacing."""
    if not isinstance(hull, Hull):
        raise EchoError(f"{place}: a {type(hull).__name__} is not a hull. Give a Box, a Sphere or a Mesh.")
    area = hull._area()
    spacing = spacing_m or min(wavelength_m / _ELEMENTS_PER_WAVELENGTH, math.sqrt(area / _FEWEST_ELEMENTS))
    edges = 4 * float(np.max(hull.high_m - hull.low_m)) if isinstance(hull, Box) else 0.0  # a sliver has little area
    if not (0 < area < most * spacing * spacing and edges < most * spacing):
        raise EchoError(
            f"{place}: a hull of {area:.3g} m² cannot be sampled every {spacing * 1e3:.3g} mm; the limit leaves it "
            f"{max(most, 0):,} elements. Check that its size is in metres, and the unit of a mesh; or give a wider "
            f"{option('spacing_m')} or a narrower {option('band_hz')}."
        )
    centres, areas = hull._patches(spacing)
    sizes = np.linalg.norm(areas, axis=1, keepdims=True)
    first = np.cross(np.eye(3)[np.abs(areas).argmin(axis=1)], areas)
    first /= np.linalg.norm(first, axis=1, keepdims=True)
    return np.stack([centres, first * np.sqrt(sizes), np.cross(areas, first) / np.sqrt(sizes)], axis=1)


def vector_areas(elements: Reals) -> Reals:
    """Each element's outward normal times its area."""
    return np.asarray(np.cross(elements[:, 1], elements[:, 2]))


def inside(elements: Reals, points: Reals) -> NDArray[np.bool_]:
    """Which points the hull encloses or touches, by the solid angle that it fills as seen from each."""
    areas, centres = vector_areas(elements), elements[:, 0]
    sizes = np.linalg.norm(areas, axis=1)
    margin = np.sqrt(sizes.max())
    found = ((points > centres.min(axis=0) - margin) & (points < centres.max(axis=0) + margin)).all(axis=1)
    candidates = np.flatnonzero(found)
    for part in np.array_split(candidates, 1 + len(candidates) * len(centres) // (1 << 20)):
        apart = centres - points[part, None]
        squares = np.maximum((apart**2).sum(axis=2), 1e-30)
        angle = ((apart * areas).sum(axis=2) / squares**1.5).sum(axis=1)
        found[part] = (angle > 2 * np.pi) | (squares < sizes / 16).any(axis=1)
    return found
