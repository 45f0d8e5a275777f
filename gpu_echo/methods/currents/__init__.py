"""Equivalent currents: from a near-field scan among echoes to the free-space far field.

The chain is that of Knapp, Kornprobst and Eibert, "Suppressing Undesired Echoes by Sparsity Based Time Gating of
Reconstructed Sources".
"""

from dataclasses import dataclass

from gpu_echo.methods.gating import Delays
from gpu_echo.methods.method import Method, lazy
from gpu_echo.options import LENGTH, POSITIVE, RMS, SIZE, declared, words

MEMORY_BYTES = 2 << 30


@dataclass(frozen=True, kw_only=True)
class CurrentsOptions(Delays):
    method: str = declared(words("shared", "sparse", "none"), "The time gate. By default shared.", default="shared")
    noise: float | None = declared(RMS, "The noise in one sample, linear. By default it is estimated.", POSITIVE)
    distance_m: float | None = declared(LENGTH, "The radius of a scan over theta and phi, such as 3.2m.", POSITIVE)
    spacing_m: float | None = declared(
        LENGTH, "The distance between the current elements. By default it suits the band.", POSITIVE
    )
    memory_bytes: float = declared(SIZE, "The budget for matrices. By default 2GB.", POSITIVE, default=MEMORY_BYTES)


METHODS = [Method("currents", CurrentsOptions, stored=lazy("currents.plan:stored"), cases=lazy("currents.cases:cases"))]
