"""The steps that make one pattern of the two cuts, once the ray is known."""

import math

import numpy as np

from gpu_echo import progress
from gpu_echo.methods.filtering.angles import orders
from gpu_echo.methods.filtering.fitting import check_size, stacked
from gpu_echo.methods.flip.steps import FlipArc, FlipModes
from gpu_echo.methods.spatial.line import in_front
from gpu_echo.plans.step import UNCHECKED
from gpu_echo.waves import Complexes, Reals

_SINGULAR = 0.15  # where the sine in the formula is under this, the current is interpolated from its neighbours


def on_circle(angles: int, rays_rad: Reals, strength: Complexes, allowed: float) -> FlipModes:
    """For a `strength` of (..., frequency, ray)."""
    turn = np.exp(1j * np.array([-1, 1])[:, None, None] * np.outer(rays_rad, orders(angles)))
    return FlipModes(1 + strength[..., None, :, :] @ turn, allowed)


def on_arc(angle_rad: Reals, highest: Reals, rays_rad: Reals, strength: Complexes, allowed: float) -> FlipArc:
    """Fits the antenna's modes up to `highest` to both cuts at once."""
    batch = strength.shape[:-1]
    check_size(math.prod(batch) * 2 * len(angle_rad) * (2 * int(highest.max()) + 1), "flip")
    parts: list[list[Complexes]] = [[], [], []]
    with progress.stage("Planning the flip test", math.prod(batch)) as advance:
        for place in np.ndindex(batch):
            order = np.arange(-(last := int(highest[place[-1]])), last + 1)
            basis, turn = np.exp(1j * np.outer(angle_rad, order)), np.exp(1j * np.outer(rays_rad, order))
            upright, flipped = strength[place] @ turn.conj(), strength[place] @ turn
            left, singular, right = np.linalg.svd(
                np.vstack([basis * (1 + upright), basis * (1 + flipped)]), full_matrices=False
            )
            # The inverse goes with the spreading factors, where its large values cancel in double precision.
            solving = right.conj().T * (singular / (singular**2 + (1e-4 * singular[0]) ** 2))
            parts[0].append(left.conj())
            parts[1].append((basis * ((upright + flipped) / 2) @ solving).T)
            parts[2].append((basis * (upright - flipped) @ solving).T)
            advance(1)
    gather, in_mean, in_difference = (whole.reshape(*batch, *whole.shape[1:]) for whole in map(stacked, parts))
    return FlipArc(gather, in_mean, in_difference, allowed)


def by_formula(off_boresight_rad: Reals, k: Reals, radius_m: float, ray_rad: float) -> FlipArc:
    """Equation 4 of the paper: current = ½·[upright + flipped + j·(upright − flipped) / tan(k·x·sin α)].

    The currents are those of a line across the boresight, from the plain transform of each side's pattern. Only the
    last term goes through them, so cuts that agree come out as they went in.
    """
    angle, front = off_boresight_rad, in_front(off_boresight_rad)
    sine, du = np.sin(angle), np.abs(np.cos(angle)) * np.gradient(angle)
    check_size(len(k) * 2 * len(angle) * math.ceil(8 * (k.max() * radius_m / np.pi + 2)), "flip")
    gathers, spreads = [], []
    for wavenumber in k:
        half = math.ceil(2 * wavenumber * radius_m / np.pi) + 4  # in quarter wavelengths, to a wavelength past the rim
        kx = np.arange(-half, half + 1) * np.pi / 2
        radiate = np.exp(1j * np.outer(kx, sine))
        gather, spread = [], []
        for side, sign in ((front, -1), (~front, 1)):  # a ray from α moves the front pattern to higher sin θ
            phase = sign * kx * np.sin(ray_rad)
            sound = np.abs(np.sin(phase)) > min(_SINGULAR, np.abs(np.sin(phase)).max() / 2)
            fill = np.array([np.interp(kx, kx[sound], row) for row in np.eye(sound.sum())])
            currents = radiate[sound].conj().T * (du * side / 4)[:, None]
            gather.append(np.vstack([currents, -currents]))
            spread.append(-0.5j / np.tan(phase[sound])[:, None] * (fill @ (radiate * side)))
        gathers.append(np.hstack(gather))
        spreads.append(np.vstack(spread))
    in_mean = stacked(spreads)
    return FlipArc(stacked(gathers), in_mean, np.zeros_like(in_mean), UNCHECKED)
