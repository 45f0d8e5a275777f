"""Bases of polarisation. Ludwig 3 has co along x and cross along y at theta 0, and right is (co + j·cross) / √2."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpu_echo.errors import EchoError, check_choice
from gpu_echo.messages import option
from gpu_echo.waves import Complexes

COMPONENTS = {"theta-phi": ("theta", "phi"), "ludwig3": ("co", "cross"), "circular": ("right", "left")}
_OTHER_NAMES = {"rhc": "right", "rhcp": "right", "lhc": "left", "lhcp": "left", "x": "cross", "cx": "cross"}


def _plain(names: Sequence[Any]) -> list[str]:
    words = (re.sub(r"^e[_ -]?|[_ -]?pol(ar)?$", "", str(name).lower()) for name in names)
    return [_OTHER_NAMES.get(word, word) for word in words]


def basis_of(names: Sequence[Any]) -> str | None:
    """That of two components, in either order."""
    return next((basis for basis, pair in COMPONENTS.items() if sorted(pair) == sorted(_plain(names))), None)


def _from_ludwig3(basis: str, phi_deg: Any) -> Complexes:
    cos, sin = np.cos(np.radians(phi_deg)), np.sin(np.radians(phi_deg))
    if basis == "theta-phi":
        return np.array([[cos, sin], [-sin, cos]], complex)
    fixed = np.eye(2) if basis == "ludwig3" else np.array([[1, 1j], [1, -1j]]) / np.sqrt(2)
    return np.multiply.outer(fixed, np.ones(np.shape(phi_deg), complex))


def turning(names: Sequence[Any], basis: str, phi_deg: Any) -> Complexes | None:
    """(new, old, phi…): from the components with these names to `basis`. None if they are not a known basis.

    With no `phi_deg`, theta and phi give right and left but for a phase, and do not give Ludwig 3.
    """
    if (own := basis_of(names)) is None or (phi_deg is None and {own, basis} == {"theta-phi", "ludwig3"}):
        return None
    old, new = (_from_ludwig3(each, 0.0 if phi_deg is None else phi_deg) for each in (own, basis))
    return np.einsum("ik...,jk...->ij...", new, old[[COMPONENTS[own].index(name) for name in _plain(names)]].conj())


def converted(field: NDArray[Any], axis: int, names: Sequence[Any], components: str, phi_deg: Any) -> NDArray[Any]:
    """`field` has the components `names` on `axis`, and `phi_deg` broadcasts with it."""
    check_choice(option("components"), components, COMPONENTS)
    if basis_of(names) is None:
        raise EchoError(
            f"{option('components')}: it takes two components with their phase, named theta and phi, co and cross, or "
            "right and left. The data does not have those. Export both, or leave the option out."
        )
    if (turn := turning(names, components, phi_deg)) is None:
        raise EchoError(f"{option('components')}: Ludwig 3 depends on phi, and the cut states none. Give a grid.")
    first, second = np.split(field, 2, axis)
    return np.concatenate([row[0] * first + row[1] * second for row in turn.astype(field.dtype)], axis)
