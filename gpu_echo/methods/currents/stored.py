"""What the file of a plan for equivalent currents holds. docs/reference/plan-files.md gives its layout."""

import dataclasses
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpu_echo.messages import code_of, recoded
from gpu_echo.methods.currents.factors import AnyFactors, Factors, SampleFactors
from gpu_echo.methods.currents.far_field import Grid
from gpu_echo.methods.currents.inverse import Inverse
from gpu_echo.methods.currents.operator import Receivers
from gpu_echo.methods.currents.scan import Scan
from gpu_echo.methods.currents.solving import Solving
from gpu_echo.methods.gating.arrays import plan_gate
from gpu_echo.methods.gating.plan import GatePlan
from gpu_echo.methods.gating.steps import MatrixStep, SparseStep
from gpu_echo.methods.gating.sweep import checked_gate, even_sweep
from gpu_echo.plans.contents import Contents, require
from gpu_echo.waves import Reals

_TYPES = {"f": np.float64, "c": np.complex128, "i": np.int32}


def contents_of(solving: Solving, grid: Grid, reasons: tuple[str, ...]) -> Contents:
    scan, inverse, gate = solving.scan, solving.inverse, solving.gate
    facts: dict[str, Any] = {"method": gate.method if gate else "none", "gate_s": gate and gate.gate_s}
    facts["gate_kind"] = gate and gate.steps[0].kind
    facts |= {"iterative": inverse.iterative, "distance_m": scan.distance_m}
    facts |= {"components": grid.components, "directivity": grid.directivity}
    lines = {"reasons": reasons, "warnings": solving.warnings, "warning_codes": map(code_of, solving.warnings)}
    facts |= {name: "\n".join(texts) for name, texts in lines.items()}
    arrays = {"frequency_hz": scan.frequency_hz, "position_m": scan.position_m, "probe_direction": scan.direction}
    arrays |= {"theta_deg": grid.theta_deg, "phi_deg": grid.phi_deg}
    arrays |= {"noise": solving.noise, "gain": inverse.gain, "damping": inverse.damping}
    arrays |= {f"probe/{name}": value for name, value in vars(inverse.receivers).items()}
    arrays |= {f"hulls/{number}": hull for number, hull in enumerate(inverse.hulls)}
    if gate and isinstance(step := gate.steps[0], MatrixStep):
        arrays["gate_matrix"] = step.matrix
    for index, kept in enumerate(inverse.factors):
        if kept:
            parts: dict[str, Any] = {"whitening": kept.whitening[np.triu_indices(len(kept.whitening))]}
            if isinstance(kept, Factors):
                parts |= {f"spreading/{number}": matrix for number, matrix in enumerate(kept.spreading)}
                parts["skeleton"] = kept.skeleton
            arrays |= {f"factors/{index}/{name}": value for name, value in parts.items()}
    return Contents(facts, arrays)


def _stored(file: Contents, name: str, kind: str, *shape: int) -> NDArray[Any]:
    return file.take(name, kind, *shape).astype(_TYPES[kind], copy=False)


def restored(file: Contents) -> tuple[Solving, Grid, tuple[str, ...]]:
    facts = file.facts
    frequency, position = _stored(file, "frequency_hz", "f", -1), _stored(file, "position_m", "f", -1, 3)
    distance = float(facts["distance_m"]) if "distance_m" in facts else None
    scan = Scan(frequency, position, _stored(file, "probe_direction", "f", len(position), 3), distance)
    noise, gain, damping = (_stored(file, name, "f", len(frequency)) for name in ("noise", "gain", "damping"))
    require(min(frequency.min(), noise.min(), gain.min(), damping.min()) > 0, "a level or a frequency")
    sites, slots = _stored(file, "probe/sites", "f", -1, 3, 3), _stored(file, "probe/slots", "i", len(position), -1)
    weight = _stored(file, "probe/weight", "c", slots.shape[1], -1)
    require(0 <= slots.min() <= slots.max() < 2 * len(sites) and weight.shape[1] in (1, len(frequency)), "probe")
    hulls = tuple(_stored(file, f"hulls/{number}", "f", -1, 3, 3) for number in range(file.count("hulls")))
    factors = tuple(_factors(file, f"factors/{index}", hulls, len(position)) for index in range(len(frequency)))
    receivers = Receivers(sites, slots, weight)
    inverse = Inverse(scan.wavenumber, receivers, hulls, bool(facts["iterative"]), gain, damping, factors)
    angles = (_stored(file, name, "f", -1) for name in ("theta_deg", "phi_deg"))
    grid = Grid(next(angles), next(angles), facts["components"], bool(facts["directivity"]))
    warnings = recoded(facts["warnings"].splitlines(), facts.get("warning_codes", "").splitlines())
    solving = Solving(scan, inverse, noise, _gate(file, facts, frequency), warnings)
    return solving, grid, tuple(facts["reasons"].splitlines())


def _factors(file: Contents, path: str, hulls: tuple[Reals, ...], samples: int) -> AnyFactors | None:
    if f"{path}/skeleton" not in file.arrays:
        return SampleFactors(_whitening(file, path, samples)) if f"{path}/whitening" in file.arrays else None
    skeleton = _stored(file, f"{path}/skeleton", "i", -1)
    spreading = tuple(_stored(file, f"{path}/spreading/{k}", "c", -1, 2 * len(hull)) for k, hull in enumerate(hulls))
    rank = sum(map(len, spreading))
    require(rank == 2 * len(skeleton) and 0 <= skeleton.min() <= skeleton.max() < sum(map(len, hulls)), path)
    return Factors(skeleton.astype(np.int64), _whitening(file, path, rank), spreading)


def _whitening(file: Contents, path: str, size: int) -> NDArray[Any]:
    triangle, whole = _stored(file, f"{path}/whitening", "c", size * (size + 1) // 2), np.zeros((size, size), complex)
    whole[np.triu_indices(size)] = triangle
    return whole


def _gate(file: Contents, facts: dict[str, Any], frequency: Reals) -> GatePlan | None:
    if facts["method"] in ("none", "spatial"):  # two names for no gate
        return None
    gate = checked_gate(even_sweep(frequency), facts["gate_s"])
    if facts["method"] == "sparse":
        plan = plan_gate(frequency, (gate.start_s, gate.stop_s), "sparse")
        if facts.get("gate_kind") == plan.steps[0].kind:
            return plan
        return dataclasses.replace(plan, steps=(SparseStep(**vars(plan.steps[0])),))
    require(facts["method"] == "shared", "method")
    step = MatrixStep(_stored(file, "gate_matrix", "c", len(frequency), len(frequency)))
    return GatePlan(frequency, "shared", (gate.start_s, gate.stop_s), False, (step,))
