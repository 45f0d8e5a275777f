"""The file of a plan for equivalent currents. docs/plans.md gives its layout."""

from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from gpu_echo.io.native import plain
from gpu_echo.io.plans.storage import store, stored_plan
from gpu_echo.methods.currents.factors import AnyFactors, Factors, SampleFactors
from gpu_echo.methods.currents.far_field import Grid
from gpu_echo.methods.currents.inverse import Inverse
from gpu_echo.methods.currents.operator import Receivers
from gpu_echo.methods.currents.plan import CurrentsPlan
from gpu_echo.methods.currents.scan import Scan
from gpu_echo.methods.gating.arrays import plan_gate
from gpu_echo.methods.gating.plan import GatePlan
from gpu_echo.methods.gating.steps import MatrixStep
from gpu_echo.methods.gating.sweep import checked_gate, even_sweep
from gpu_echo.waves import Reals

FORMAT = "gpu-echo-currents-plan"
VERSION = 1
_TYPES = {"f": np.float64, "c": np.complex128, "i": np.int32}


def save(plan: CurrentsPlan, path: Path) -> None:
    scan, inverse, grid = plan._scan, plan._inverse, plan.grid
    facts: dict[str, Any] = {"method": plan.method, "iterative": inverse.iterative}
    facts |= {"components": grid.components, "directivity": grid.directivity}
    facts |= {"reasons": "\n".join(plan.reasons), "warnings": "\n".join(plan.warnings)}
    facts |= {name: value for name, value in (("gate_s", plan.gate_s), ("distance_m", scan.distance_m)) if value}
    arrays = {"frequency_hz": scan.frequency_hz, "position_m": scan.position_m, "probe_direction": scan.direction}
    arrays |= {"theta_deg": grid.theta_deg, "phi_deg": grid.phi_deg}
    arrays |= {"noise": plan.noise, "gain": inverse.gain, "damping": inverse.damping}
    arrays |= {f"probe/{name}": value for name, value in vars(inverse.receivers).items()}
    arrays |= {f"hulls/{number}": hull for number, hull in enumerate(inverse.hulls)}
    if plan._gate and isinstance(step := plan._gate._steps[0], MatrixStep):
        arrays["gate_matrix"] = step.matrix
    for index, kept in enumerate(inverse.factors):
        if kept:
            parts: dict[str, Any] = {"whitening": kept.whitening[np.triu_indices(len(kept.whitening))]}
            if isinstance(kept, Factors):
                parts |= {f"spreading/{number}": matrix for number, matrix in enumerate(kept.spreading)}
                parts["skeleton"] = kept.skeleton
            arrays |= {f"factors/{index}/{name}": value for name, value in parts.items()}
    store(path, arrays, format=FORMAT, version=VERSION, **facts)


def load(path: Path) -> CurrentsPlan:
    with stored_plan(path, FORMAT, VERSION) as file:
        return _plan(file)


def _stored(group: h5py.Group, name: str, kind: str, *shape: int) -> NDArray[Any]:
    """A dataset of the right kind of number and the right shape, in which −1 is any length."""
    array = np.asarray(group[name][()])
    shaped = array.ndim == len(shape) and all(want in (-1, got) for want, got in zip(shape, array.shape, strict=True))
    if not (shaped and array.size and array.dtype.kind == kind and np.isfinite(array).all()):
        raise ValueError(f"{name} has the wrong shape or type, or is not finite")
    return array.astype(_TYPES[kind], copy=False)


def _require(condition: Any, name: str) -> None:
    if not condition:
        raise ValueError(f"{name} does not suit the rest")


def _plan(file: h5py.File) -> CurrentsPlan:
    facts = {name: plain(value) for name, value in file.attrs.items()}
    frequency, position = _stored(file, "frequency_hz", "f", -1), _stored(file, "position_m", "f", -1, 3)
    distance = float(facts["distance_m"]) if "distance_m" in facts else None
    scan = Scan(frequency, position, _stored(file, "probe_direction", "f", len(position), 3), distance)
    noise, gain, damping = (_stored(file, name, "f", len(frequency)) for name in ("noise", "gain", "damping"))
    _require(min(frequency.min(), noise.min(), gain.min(), damping.min()) > 0, "a level or a frequency")
    sites, slots = _stored(file, "probe/sites", "f", -1, 3, 3), _stored(file, "probe/slots", "i", len(position), -1)
    weight = _stored(file, "probe/weight", "c", slots.shape[1], -1)
    _require(0 <= slots.min() <= slots.max() < 2 * len(sites) and weight.shape[1] in (1, len(frequency)), "probe")
    hulls = tuple(_stored(file, f"hulls/{number}", "f", -1, 3, 3) for number in range(len(file["hulls"]) or 1))
    groups = (file.get(f"factors/{index}") for index in range(len(frequency)))
    factors = tuple(None if group is None else _factors(group, hulls, len(position)) for group in groups)
    receivers = Receivers(sites, slots, weight)
    inverse = Inverse(scan.wavenumber, receivers, hulls, bool(facts["iterative"]), gain, damping, factors)
    angles = (_stored(file, name, "f", -1) for name in ("theta_deg", "phi_deg"))
    grid = Grid(next(angles), next(angles), facts["components"], bool(facts["directivity"]))
    reasons, warnings = (tuple(facts[name].splitlines()) for name in ("reasons", "warnings"))
    return CurrentsPlan(grid, noise, reasons, warnings, scan, inverse, _gate(file, facts, frequency))


def _factors(group: h5py.Group, hulls: tuple[Reals, ...], samples: int) -> AnyFactors:
    if "skeleton" not in group:
        return SampleFactors(_whitening(group, samples))
    skeleton = _stored(group, "skeleton", "i", -1)
    spreading = tuple(_stored(group, f"spreading/{k}", "c", -1, 2 * len(hull)) for k, hull in enumerate(hulls))
    rank = sum(map(len, spreading))
    _require(rank == 2 * len(skeleton) and 0 <= skeleton.min() <= skeleton.max() < sum(map(len, hulls)), group.name)
    return Factors(skeleton.astype(np.int64), _whitening(group, rank), spreading)


def _whitening(group: h5py.Group, size: int) -> NDArray[Any]:
    triangle, whole = _stored(group, "whitening", "c", size * (size + 1) // 2), np.zeros((size, size), complex)
    whole[np.triu_indices(size)] = triangle
    return whole


def _gate(file: h5py.File, facts: dict[str, Any], frequency: Reals) -> GatePlan | None:
    if facts["method"] in ("none", "spatial"):  # two names for no gate
        return None
    gate = checked_gate(even_sweep(frequency), facts["gate_s"])
    if facts["method"] == "sparse":
        return plan_gate(frequency, (gate.start_s, gate.stop_s), "sparse")
    _require(facts["method"] == "shared", "method")
    step = MatrixStep(_stored(file, "gate_matrix", "c", len(frequency), len(frequency)))
    return GatePlan(frequency, "shared", (gate.start_s, gate.stop_s), False, (step,))
