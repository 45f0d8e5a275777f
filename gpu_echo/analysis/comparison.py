"""Two patterns on one grid and in one basis, and how far apart they are."""

import dataclasses
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpu_echo.analysis import resampling
from gpu_echo.analysis.directions import directions_of
from gpu_echo.analysis.options import CompareOptions
from gpu_echo.errors import EchoError
from gpu_echo.measurement import (
    ANGLE_AXES,
    FREQUENCY,
    POLARIZATION,
    WITHIN_UNIT,
    Measurement,
    described,
    supported_of,
    valid_only,
)
from gpu_echo.messages import CodedWarning, option
from gpu_echo.plans.grid import in_band
from gpu_echo.polarization import COMPONENTS, basis_of
from gpu_echo.units import band, count
from gpu_echo.waves import Reals, wrapped

_TOP = 10 ** (-10 / 20)  # the part of the reference in which levels are compared


@dataclass(frozen=True, eq=False)
class Difference:
    """`result` is on the axes of `reference`, with what was fitted. Each of `columns` is over frequency."""

    result: Measurement
    reference: Measurement
    columns: dict[str, Reals]
    turn_deg: float | None
    notes: list[str]
    warnings: list[str]


def difference(result: Measurement, reference: Measurement, options: CompareOptions) -> Difference:
    notes, warnings = list[str](), list[str]()
    result, reference = _same_frequencies(_squeezed(result), _squeezed(reference), options, notes, warnings)
    result, reference = _same_kind(result, reference, options, notes)
    result, reference = _same_polarizations(result, reference, options.polarization, notes)
    magnitudes = options.magnitude or "missing" in (result.attrs.get("phase"), reference.attrs.get("phase"))
    notes += ["One of them has no phase, so magnitudes are compared."] * (magnitudes and not options.magnitude)
    turn_deg = _best_turn(result, reference) if "turn" in options.fit else None
    moved = _on_angles(result, reference, turn_deg or 0.0)
    rough_db = -np.inf if moved is result else resampling.roughness_db(result)
    result, reference = _aligned(valid_only(moved), valid_only(reference))
    inside = tuple(
        k
        for k, name in enumerate(reference.axes[:-1])
        if name in WITHIN_UNIT or not set(reference.axes) & {*ANGLE_AXES, "point"}
    )
    shared = np.isfinite(result.field) & np.isfinite(reference.field)
    if not shared.any():
        raise EchoError("the two patterns have no direction in common. Check their angles.")
    if not shared.all():
        text = f"{1 - shared.mean():.0%} of the reference's samples have no valid counterpart, and are left out."
        warnings.append(CodedWarning("not-compared", text))
    ours, theirs = (np.where(shared, np.abs(own.field) if magnitudes else own.field, 0) for own in (result, reference))
    factor, fitted = _fit(ours, theirs, inside, options.fit)
    with np.errstate(all="ignore"):
        columns = _errors(ours * factor, theirs, inside) | fitted
    if rough_db > -50 and (columns["error_db"] < rough_db + 15).any():
        text = (
            f"The result's angles are too far apart to interpolate to better than about {rough_db:.0f} dB, so that "
            "may be much of the error. Give it finer angles, or swap the two."
        )
        warnings.append(CodedWarning("interpolation-coarse", text))
    result = dataclasses.replace(result, field=result.field * factor)
    return Difference(result, reference, columns, turn_deg, notes, warnings)


def _squeezed(pattern: Measurement) -> Measurement:
    """With an axis of frequency, and no other of one point."""
    pattern = dataclasses.replace(pattern, field=pattern.field.astype(complex))
    if FREQUENCY not in pattern.axes:
        coords = {FREQUENCY: np.array([pattern.attrs[FREQUENCY]])} if FREQUENCY in pattern.attrs else {}
        pattern = Measurement(
            pattern.field[..., None], (*pattern.axes, FREQUENCY), {**pattern.coords, **coords}, {}, pattern.attrs
        )
    return pattern.isel(**{name: 0 for name, size in pattern.sizes.items() if size == 1 and name != FREQUENCY})


def _same_frequencies(
    result: Measurement, reference: Measurement, options: CompareOptions, notes: list[str], warnings: list[str]
) -> tuple[Measurement, Measurement]:
    if not all(FREQUENCY in own.coords for own in (result, reference)):
        if result.sizes[FREQUENCY] != reference.sizes[FREQUENCY]:
            raise EchoError(f"one of them states no frequencies. Give them with {option('frequencies')}.")
        return result, reference
    result = result.isel(frequency_hz=np.flatnonzero(supported_of(result)))
    reference, own = in_band(reference, options.band_hz), result.frequency_hz
    wanted = reference.frequency_hz
    if not (within := (wanted >= own.min() * (1 - 1e-5)) & (wanted <= own.max() * (1 + 1e-5))).any():
        if not (within := (own >= wanted.min()) & (own <= wanted.max())).any():
            raise EchoError(
                f"the result is at {band(own)} and the reference at {band(wanted)}. Give some frequency in both."
            )
        notes.append("The result lies between the reference's frequencies, so the reference is interpolated to it.")
        return result.isel(frequency_hz=np.flatnonzero(within)), resampling.at_frequencies(reference, own[within])[0]
    if not within.all():
        warnings.append(
            CodedWarning(
                "not-compared", f"The result lacks {count(int((~within).sum()), 'point')} of the reference's sweep."
            )
        )
    result, interpolated = resampling.at_frequencies(result, wanted[within])
    notes += ["The result is interpolated to the reference's frequencies."] * interpolated
    return result, reference.isel(frequency_hz=np.flatnonzero(within))


def _same_kind(
    result: Measurement, reference: Measurement, options: CompareOptions, notes: list[str]
) -> list[Measurement]:
    """Two cuts or two grids."""
    pair, asked = [result, reference], options.phi_deg is not None or options.theta_deg is not None
    grids = [resampling.is_grid(own) for own in pair]
    if asked and not any(grids):
        raise EchoError(
            f"{option('theta_deg' if options.phi_deg is None else 'phi_deg')}: neither pattern is a grid. Leave it out."
        )
    if asked or grids[0] != grids[1]:
        phi_deg = pair[grids[0]].attrs.get("phi_deg", 0.0) if options.phi_deg is None else options.phi_deg
        where = f"phi {phi_deg:g}°" if options.theta_deg is None else f"theta {options.theta_deg:g}°"
        notes.append(f"The grid is cut at {where}.")
        pair = [
            resampling.cut_of(own, phi_deg, options.theta_deg) if grid else own
            for own, grid in zip(pair, grids, strict=True)
        ]
        pair = [_measured(own) for own in pair]
    return pair


def _measured(cut: Measurement) -> Measurement:
    if not (name := resampling.turning_axis(cut)):
        return cut
    known = np.isfinite(np.moveaxis(cut.field, cut.axes.index(name), 0)).reshape(cut.sizes[name], -1).any(axis=1)
    if known.sum() < 3:
        raise EchoError(f"the grid does not hold that cut. Give another {option('phi_deg')} or {option('theta_deg')}.")
    return cut.isel(**{name: np.flatnonzero(known)})


def _names(pattern: Measurement) -> list[str]:
    size = pattern.sizes.get(POLARIZATION, 0)
    return list(map(str, pattern.coords.get(POLARIZATION, range(size))))


def _same_polarizations(
    result: Measurement, reference: Measurement, wanted: str | None, notes: list[str]
) -> list[Measurement]:
    pair = [result, reference]
    if wanted is None and bool(_names(result)) != bool(_names(reference)):
        vector, scalar = pair if _names(result) else pair[::-1]
        power = np.nansum(
            np.abs(np.moveaxis(vector.field, vector.axes.index(POLARIZATION), 0).reshape(len(_names(vector)), -1)) ** 2,
            axis=1,
        )
        wanted = str(scalar.attrs.get(POLARIZATION, _names(vector)[power.argmax()]))
        notes.append(f"Only one of them has several polarisations; its {wanted} is compared.")
    if wanted is not None:
        basis = next((basis for basis, names in COMPONENTS.items() if wanted in names), None)
        pair = [own.in_basis(basis) if basis and _names(own) and wanted not in _names(own) else own for own in pair]
        return [own.sel(polarization=wanted) if _names(own) else own for own in pair]
    if set(_names(reference)) <= set(_names(result)):
        return [result.sel(polarization=_names(reference)), reference] if _names(result) else pair
    if not (basis := basis_of(_names(reference))) or not basis_of(_names(result)):
        raise EchoError(
            f"the result has the polarisations {', '.join(_names(result))} and the reference "
            f"{', '.join(_names(reference))}. Name them theta and phi, co and cross, or right and left."
        )
    notes.append(f"The result is converted to {basis}.")
    return [own.in_basis(basis) for own in pair]


def _on_angles(result: Measurement, reference: Measurement, turn_deg: float) -> Measurement:
    """The result, turned on by so much, at the reference's angles."""
    own, name = resampling.turning_axis(result), resampling.turning_axis(reference)
    if own is None or name is None:
        return result
    names = ANGLE_AXES[1:] if resampling.is_grid(reference) else (name,)
    if not turn_deg and all(
        np.array_equal(result.coords.get(each, ()), reference.coords.get(each, ())) for each in names
    ):
        return result
    directions_of(reference)
    angles = [reference.coords[each].astype(float) for each in names]
    if resampling.is_grid(reference):
        basis = basis_of(_names(result)) if turn_deg and result.attrs.get("phase") != "missing" else None
        turned = resampling.on_grid(result.in_basis("theta-phi") if basis else result, angles[0], angles[1] - turn_deg)
        turned = dataclasses.replace(turned, coords={**turned.coords, "phi_deg": angles[1]})
        return turned.in_basis(basis) if basis else turned
    turned = resampling.at_angles(result, angles[0] - turn_deg)
    coords = {axis: values for axis, values in turned.coords.items() if axis != own} | {name: angles[0]}
    return dataclasses.replace(turned, axes=tuple(name if axis == own else axis for axis in turned.axes), coords=coords)


def _aligned(result: Measurement, reference: Measurement) -> list[Measurement]:
    """On the same axes, with frequency last. One reference may serve many units."""
    axes = (
        *(name for name in result.axes if name not in reference.axes),
        *(name for name in reference.axes if name != FREQUENCY),
        FREQUENCY,
    )
    lone = set(result.axes) - set(reference.axes)
    if lone & set(WITHIN_UNIT) or any(result.sizes.get(name) != size for name, size in reference.sizes.items()):
        raise EchoError(
            f"the result is {described(result)} and the reference {described(reference)}. Beside angles, polarisation "
            "and frequency, the reference's axes must be the result's."
        )
    ours = result.field.transpose([result.axes.index(name) for name in axes])
    theirs = np.broadcast_to(np.moveaxis(reference.field, reference.axes.index(FREQUENCY), -1), ours.shape)
    coords = {**result.coords, **reference.coords}
    return [Measurement(field, axes, coords, {}, own.attrs) for field, own in ((ours, result), (theirs, reference))]


def _best_turn(result: Measurement, reference: Measurement) -> float:
    """The one at which the magnitudes are most alike: about the cut's axis, or a grid's z."""
    from scipy.optimize import minimize_scalar

    if not (name := resampling.turning_axis(reference)):
        raise EchoError(f"{option('fit', ['turn'])}: the data has no angle. Leave it out.")
    some = np.unique(np.linspace(0, reference.sizes[FREQUENCY] - 1, 9).round().astype(int))
    result, reference = (own.isel(frequency_hz=some) for own in (result, reference))

    def misfit(turn_deg: float) -> float:
        ours, theirs = (
            np.abs(own.field).reshape(-1, len(some))
            for own in _aligned(_on_angles(result, reference, turn_deg), reference)
        )
        ours, theirs = np.nan_to_num(ours), np.nan_to_num(theirs)
        alike = np.vecdot(ours.T, theirs.T) / (np.linalg.norm(ours, axis=0) * np.linalg.norm(theirs, axis=0) + 1e-300)
        return float(1e-9 * abs(turn_deg) - alike.mean())  # of equal turns, the least

    step = max(0.5, np.abs(np.diff(reference.coords["phi_deg" if resampling.is_grid(reference) else name])).min())
    start = min(np.arange(-(180 // step), 180 // step + 1) * step, key=misfit)
    return float(wrapped(minimize_scalar(misfit, bounds=(start - step, start + step), options={"xatol": 1e-3}).x))


def _fit(
    ours: NDArray[Any], theirs: NDArray[Any], inside: tuple[int, ...], fit: list[str]
) -> tuple[Any, dict[str, Reals]]:
    """A factor for each unit and frequency, by least squares; and for the table, its mean over the units."""
    factor, fitted = np.ones(1), {}

    def total(values: NDArray[Any]) -> NDArray[Any]:
        return np.sum(values, axis=inside, keepdims=True)

    if "level" in fit:
        factor = total(np.abs(ours * theirs)) / (total(np.abs(ours) ** 2) + 1e-300)
        fitted["fitted_level_db"] = 20 * np.log10(factor.reshape(-1, ours.shape[-1]).mean(axis=0) + 1e-300)
    if "phase" in fit and np.iscomplexobj(ours):
        factor = factor * np.exp(1j * np.angle(overlap := total(ours.conj() * theirs)))
        fitted["fitted_phase_deg"] = np.angle(overlap.reshape(-1, ours.shape[-1]).sum(axis=0), deg=True)
    return factor, fitted


def _errors(ours: NDArray[Any], theirs: NDArray[Any], inside: tuple[int, ...]) -> dict[str, Reals]:
    peak = np.abs(theirs).max(axis=inside, keepdims=True)
    ratios = {
        "error_db": np.abs(ours - theirs) / peak,
        "magnitude_error_db": np.abs(np.abs(ours) - np.abs(theirs)) / peak,
        "level_error_db": np.where(np.abs(theirs) >= _TOP * peak, np.exp(np.abs(np.log(np.abs(ours / theirs)))), 1),
    }
    return {name: 20 * np.log10(own.reshape(-1, ours.shape[-1]).max(axis=0) + 1e-30) for name, own in ratios.items()}
