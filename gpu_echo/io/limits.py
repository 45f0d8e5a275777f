"""Limits on size and shape, checked before memory is taken. docs/reference/files.md lists them."""

import math
from collections.abc import Sequence

from gpu_echo.errors import EchoError

TEXT_BYTES = 4 << 30
SAMPLES_IN_MEMORY = 1 << 31
SAMPLES_ON_DISK = 1 << 40
AXES = 16
PORTS = 999
COLUMNS = 1_000_000
FOLDER_ENTRIES = 200_000
# Deflate packs 1,032 bytes into one at best, so a larger claim describes data that the file cannot hold.
PACKING = 2000
ALWAYS_BELIEVED_BYTES = 1 << 28


def check_shape(place: str, shape: Sequence[int], most: int = SAMPLES_IN_MEMORY) -> None:
    """Refuses a shape that a header claims, if it is beyond the limits."""
    if len(shape) > AXES or math.prod(int(size) for size in shape) > most:
        raise EchoError(
            f"{place}: claims the shape {' × '.join(f'{size:,}' for size in shape[: AXES + 1])}, and the limit is "
            f"{most:,} samples on {AXES} axes. Check that the file is not damaged, or split it."
        )


def check_claim(place: str, claimed_bytes: int, file_bytes: int) -> None:
    """Refuses a claim to more data than a file of this size can hold."""
    if claimed_bytes > max(ALWAYS_BELIEVED_BYTES, PACKING * file_bytes):
        raise EchoError(
            f"{place}: claims {claimed_bytes:,} bytes of data in a file of {file_bytes:,} bytes. "
            "It is damaged or was never filled: write it again."
        )
