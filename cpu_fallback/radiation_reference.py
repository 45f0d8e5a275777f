"""The coupling between current elements and probes, in plain float64 NumPy.

Both are held as sites: arrays (site, 3, 3) whose rows are a position and two vectors. Site s has the values 2s and
2s + 1, one for each vector.

A probe's vectors p are electric dipoles. An element's vectors t₁ and t₂ are electric dipoles tangent to a surface
with the normal t₁ × t₂, and each has a magnetic dipole tied to it: m₁ = t₂, m₂ = −t₁. Over a distance r in the
direction u, with x = 1/(kr), an element gives a probe

    exp(−jkr)/r · [(1 − jx − x²) p·t + (−1 + 3jx + 3x²)(p·u)(t·u) + (1 − jx) m·(u × p)].

In the far field a probe's position is the direction u, its vectors are at right angles to u, and an element at r′
gives exp(+jk u·r′) · [p·t + m·(u × p)].
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Sites = NDArray[Any]

NEAR, BACK, FAR = range(3)  # elements to probes; the transpose of that; elements to the far field


def coupling(elements: Sites, probes: Sites, wavenumber: float, far: bool) -> NDArray[np.complex128]:
    """The matrix (2 × elements, 2 × probes)."""
    elements, probes = np.asarray(elements, np.float64), np.asarray(probes, np.float64)
    t, p = elements[:, 1:], probes[:, 1:]
    m = np.stack([t[:, 1], -t[:, 0]], axis=1)
    if far:
        u = np.broadcast_to(probes[:, 0], (len(elements), len(probes), 3))
        wave = np.exp(1j * wavenumber * elements[:, 0] @ probes[:, 0].T)
        x = np.zeros(wave.shape)
    else:
        apart = probes[:, 0] - elements[:, None, 0]
        r = np.linalg.norm(apart, axis=-1)
        u, x, wave = apart / r[..., None], 1 / (wavenumber * r), np.exp(-1j * wavenumber * r) / r
    matrix = (
        np.einsum("eq,qai,ebi->ebqa", wave * (1 - 1j * x - x**2), p, t)
        + np.einsum("eq,qai,eqi,ebj,eqj->ebqa", wave * (-1 + 3j * x + 3 * x**2), p, u, t, u, optimize=True)
        + np.einsum("eq,ebi,eqai->ebqa", wave * (1 - 1j * x), m, np.cross(u[:, :, None], p), optimize=True)
    )
    return np.asarray(matrix).reshape(2 * len(elements), -1)


def radiate(values: NDArray[Any], elements: Sites, probes: Sites, wavenumber: float, mode: int) -> NDArray[Any]:
    """Each row of `values` times the coupling matrix, or for BACK times its transpose."""
    matrix = coupling(elements, probes, wavenumber, mode == FAR)
    return np.asarray(values @ (matrix.T if mode == BACK else matrix))
