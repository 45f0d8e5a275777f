"""Hashes that say whether an input is the one that was judged."""

import hashlib
from pathlib import Path
from typing import Any

import numpy as np
import xxhash
from numpy.typing import NDArray

from gpu_echo.measurement import Measurement


def path_hash(path: Path) -> str:
    """SHA-256 of a file, as `sha256sum` gives it; or of the names and hashes of a folder's files."""
    if path.is_dir():
        listing = [
            (file.relative_to(path).as_posix(), path_hash(file)) for file in sorted(path.rglob("*")) if file.is_file()
        ]
        return "sha256:" + hashlib.sha256(repr(listing).encode()).hexdigest()
    with path.open("rb") as file:
        return "sha256:" + hashlib.file_digest(file, "sha256").hexdigest()


def unit_hashes(units: Measurement, field: NDArray[Any]) -> list[str]:
    """For each unit of a large file, XXH3 of its samples and grid. SHA-256 would be slower than the screening."""
    grid = xxhash.xxh3_64(repr((units.axes, field.shape[1:], str(field.dtype))).encode())
    for _, values in sorted(units.coords.items()):
        grid.update(np.ascontiguousarray(values).tobytes())
    seed = grid.intdigest()
    return ["xxh3:" + xxhash.xxh3_128_hexdigest(np.ascontiguousarray(unit).data, seed) for unit in field]


def samples_hashes(units: NDArray[Any]) -> list[str]:
    """For each unit: the same for a copy of a measurement, whatever its file's format, name and precision."""
    return [xxhash.xxh3_64_hexdigest(np.ascontiguousarray(unit, np.complex64).data) for unit in units]
