"""What is wrong, or may be, with a scan for these hulls."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from gpu_echo.errors import EchoError
from gpu_echo.messages import CodedWarning
from gpu_echo.methods.currents.hulls import even_directions, inside, vector_areas
from gpu_echo.methods.currents.inverse import rms
from gpu_echo.methods.currents.scan import Scan, same_place
from gpu_echo.units import LIGHT_SPEED, hertz
from gpu_echo.waves import Reals

_NEIGHBOURS = 96
_POOR_FIT = 0.1  # rms residual over rms sample
# A range's own errors, of position, probe and drift, are orderly too, but go with the signal. Another source is heard
# where the antenna is weak as well. This is the least rms residual there, over the rms sample.
_STRAY = 0.008
_RANGE_ERRORS = 0.03  # they leave no more than this over the whole scan
_COHERENT = 0.25  # correlation of the residual between neighbouring samples


def hull_name(index: int) -> str:
    return f"scatterer {index}" if index else "the antenna"


def check_outside(hulls: Sequence[Reals], points: Reals, noun: str, cure: str) -> None:
    """Equivalent currents give the true field only outside their hulls."""
    for index, hull in enumerate(hulls):
        if (found := inside(hull, points)).any():
            at = ", ".join(f"{value:.4g}" for value in points[found][0])
            raise EchoError(f"{noun} at ({at}) m is inside or on the hull of {hull_name(index)}. {cure}")


def check_apart(hulls: Sequence[Reals]) -> None:
    for index, hull in enumerate(hulls[1:], 1):
        if inside(hull, hulls[0][:, 0]).any() or inside(hulls[0], hull[:, 0]).any():
            raise EchoError(
                f"the hulls of the antenna and of {hull_name(index)} overlap, so their currents cannot be told "
                "apart. Make them smaller, or leave that scatterer out and let the antenna's hull enclose it."
            )


def _sampled(scan: Scan) -> tuple[Reals, Reals, Reals | None]:
    """The scan's distinct places, some of them, and those ones' neighbours."""
    places = scan.position_m[np.unique(same_place(scan.position_m), return_index=True)[1]]
    chosen = places[np.random.default_rng(0).permutation(len(places))[:400]]
    return places, chosen, _two_neighbours(places, chosen)


def scan_cautions(scan: Scan, hulls: Sequence[Reals]) -> list[str]:
    """From the geometry alone."""
    (places, chosen, steps), sources, warnings = _sampled(scan), np.concatenate(hulls)[:, 0], list[str]()
    if steps is None:
        return [
            CodedWarning(
                "scan-partial",
                "The samples lie along one line, which cannot fix currents on a surface. Scan in two directions.",
            )
        ]
    some = sources[:: 1 + len(sources) // 500]
    ranges = np.linalg.norm(np.concatenate([chosen[None], steps])[:, :, None] - some, axis=-1)
    # From one sample to the next, the paths from all the elements must not drift apart by more than a wavelength.
    drift_m = float(np.quantile(np.ptp(ranges[1:] - ranges[0], axis=-1).max(axis=0), 0.8))
    if drift_m > 1.05 * scan.shortest_wavelength_m:
        warnings.append(
            CodedWarning(
                "undersampled",
                f"The scan is undersampled for these hulls above {hertz(float(f'{LIGHT_SPEED / drift_m:.2g}'))}. "
                f"Make its steps {drift_m / scan.shortest_wavelength_m:.1f} times finer, or the hulls smaller.",
            )
        )
    spacing_m = float(np.sqrt(max(np.median(np.linalg.norm(vector_areas(hull), axis=1)) for hull in hulls)))
    if spacing_m > 0.5 * scan.shortest_wavelength_m:
        warnings.append(
            CodedWarning(
                "hull-coarse",
                "The elements are more than half a wavelength apart at the top of the band. Use a finer spacing.",
            )
        )
    if (gap_m := KDTree(sources).query(places)[0].min()) < spacing_m:
        warnings.append(
            CodedWarning(
                "hull-coarse",
                f"The probe comes within {gap_m * 1e3:.3g} mm of a hull, less than the spacing of its elements. "
                "Use a finer spacing, or a smaller hull.",
            )
        )
    nearby = KDTree(scan.position_m).query(chosen, k=min(6, len(places)))[1]
    if np.median(np.abs(scan.direction[nearby] @ scan.direction[nearby[:, 0], :, None]).min(axis=1)) > 0.9:
        warnings.append(
            CodedWarning(
                "one-polarisation",
                "The scan has one polarisation only, so the other is not measured and must not be trusted.",
            )
        )
    if (share := covered(scan, hulls[0], even_directions(2000)).mean()) < 0.95:
        warnings.append(
            CodedWarning(
                "scan-partial",
                f"The scan covers {share:.0%} of the directions round the antenna. The far field in the others is "
                "extrapolated, and directivity rests on it.",
            )
        )
    return warnings


def _two_neighbours(places: Reals, chosen: Reals) -> Reals | None:
    """(2, chosen, xyz): the nearest place to each, and the nearest that is well off the line to that one."""
    if len(places) < 4:
        return None
    distances, near = (part[:, 1:] for part in KDTree(places).query(chosen, k=min(_NEIGHBOURS, len(places))))
    ways = (places[near] - chosen[:, None]) / distances[..., None]
    across = np.abs(ways @ ways[:, 0, :, None])[..., 0] < 0.5
    if across.any(axis=1).mean() < 0.2:
        return None
    return places[np.stack([near[:, 0], near[np.arange(len(near)), across.argmax(axis=1)]])]


def covered(scan: Scan, antenna: Reals, directions: Reals) -> NDArray[np.bool_]:
    """Whether the scan has samples in each direction from the antenna's hull."""
    (places, chosen, steps), centre = _sampled(scan), antenna[:, 0].mean(axis=0)

    def seen(points: Reals) -> Reals:
        return np.asarray((points - centre) / np.linalg.norm(points - centre, axis=-1, keepdims=True))

    # The reach is that of the nearest sample, as a plane's samples crowd together towards its edges.
    apart, nearest = KDTree(seen(places)).query(directions)
    if steps is None:
        return np.asarray(apart < 0.01)
    own = np.linalg.norm(seen(steps) - seen(chosen), axis=-1).max(axis=0)
    return np.asarray(apart <= np.maximum(own[KDTree(chosen).query(places[nearest])[1]], np.median(own)))


def fit_cautions(scan: Scan, relative: Reals, samples: NDArray[Any], residuals: NDArray[Any], at: int) -> list[str]:
    """`relative` is the residual at each frequency, and `residuals` is that of the `samples` at the frequency `at`."""
    residual_db = 20 * np.log10(max(relative[at], 1e-15))
    level = f"The fit leaves a residual of {round(residual_db)} dB at {hertz(scan.frequency_hz[at])}"
    cure = "Enlarge the hulls, add one for each scatterer, and check the positions and the probe."
    place, power = same_place(scan.position_m), np.abs(samples.astype(complex)) ** 2
    heard = np.bincount(place, power)[place] / np.bincount(place)[place]
    stray = rms(residuals[heard <= np.median(heard)]) > _STRAY * np.sqrt(power.mean()) or relative[at] > _RANGE_ERRORS
    if stray and _coherence(scan, residuals) > _COHERENT + 3 / np.sqrt(len(residuals)):
        return [
            CodedWarning(
                "sources-outside", f"{level}, too orderly to be noise: there are sources outside the hulls. {cure}"
            )
        ]
    if relative[at] > _POOR_FIT:
        return [
            CodedWarning(
                "sources-outside",
                f"{level}. Either the scan is that noisy, or there are sources outside the hulls. {cure}",
            )
        ]
    return []


def _coherence(scan: Scan, residuals: NDArray[Any]) -> float:
    """How much of a sample's residual its neighbour's predicts. It goes patch by patch, as a wave's slope varies."""
    if len(residuals) < 64:
        return 0.0
    near = KDTree(scan.position_m).query(scan.position_m, k=12)[1]
    alike = (scan.direction[near] @ scan.direction[:, :, None])[..., 0]
    steps = scan.position_m[near] - scan.position_m[:, None]
    usable = (np.abs(alike) > 0.7) & steps.any(axis=2)
    pick = np.arange(len(near)), usable.argmax(axis=1)
    products = residuals * residuals[near[pick]].conj() * np.sign(alike[pick]) * usable.any(axis=1)
    # The same pair seen from its other end gives the conjugate.
    products = np.where(steps[pick] @ np.array([1, 0.618, 0.382]) < 0, products.conj(), products)
    centres = scan.position_m[np.random.default_rng(0).permutation(len(near))[: 1 + len(near) // 200]]
    patch = KDTree(centres).query(scan.position_m)[1]
    sums = np.hypot(np.bincount(patch, products.real), np.bincount(patch, products.imag))
    return float(sums.sum() / max(np.vdot(residuals, residuals).real, 1e-300))
