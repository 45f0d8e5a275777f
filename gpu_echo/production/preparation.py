"""Turns a spec into a `Judge`. Every mistake in the spec or its files comes out here, before any unit is read."""

import contextlib
import dataclasses
import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import xxhash
from numpy.typing import NDArray

from gpu_echo import __version__, backends, io
from gpu_echo.analysis.directions import Directions, directions_of
from gpu_echo.analysis.substitution import is_noise
from gpu_echo.errors import EchoError, blaming
from gpu_echo.measurement import (
    ANGLE_AXES,
    ELEMENT,
    FREQUENCY,
    UNIT,
    Measurement,
    read_warnings,
    supported_of,
)
from gpu_echo.messages import CodedWarning, about
from gpu_echo.production import cautions, diagnosis, recipe, reference, uncertainty
from gpu_echo.production.checks import Check, bind
from gpu_echo.production.gauge import Gauge, as_patterns
from gpu_echo.production.hashes import path_hash
from gpu_echo.production.judge import Judge
from gpu_echo.production.likeness import Likeness
from gpu_echo.production.soundness import Soundness, check_standard
from gpu_echo.production.spec import GAINS, Limit, Spec
from gpu_echo.production.units import as_batch, conformed
from gpu_echo.reading import Reading
from gpu_echo.units import count, hertz

_RULES = 2  # raised when a unit that was accepted might no longer be, so that stored verdicts are not reused


@dataclass(frozen=True)
class Setup:
    """A spec, ready for work.

    Attributes:
        versions: The software's version, and the hash of the spec and of each file that it names.
        elements: The patterns of the elements, if the spec has them.
        notes: Where the uncertainty comes from.
        doubts: The readers' warnings, each with the first file that raised it. They gather as units are read.
    """

    path: Path
    spec: Spec
    judge: Judge
    files: list[Path]
    versions: dict[str, str]
    notes: list[str]
    warnings: list[str]
    doubts: dict[str, str]
    elements: NDArray[Any] | None

    @property
    def golden_path(self) -> Path:
        return self.path.parent / self.spec.golden

    @property
    def read_warnings(self) -> list[str]:
        return [about(file, text) for text, file in self.doubts.items()]

    @property
    def fingerprint(self) -> str:
        """Changes with anything that could change a verdict."""
        return xxhash.xxh3_128_hexdigest(repr((_RULES, sorted(self.versions.items()))).encode())


class _Files:
    """Reads the files that a spec names, and remembers which."""

    def __init__(self, path: Path, spec: Spec) -> None:
        self.path, self.options, self.named = path, spec.read, {"spec": path}
        self.doubts: dict[str, str] = {}
        known = Reading.declarations()
        for key, value in spec.read.items():
            if key not in known:
                raise EchoError(f"{path}, read.{key}: this key is not known. Use one of {', '.join(known)}.")
            if isinstance(value, bool) != (key == "drop_incomplete"):
                raise EchoError(f"{path}, read.{key}: {value!r} will not do. Give what the flag of that name takes.")

    def key(self, key: str) -> contextlib.AbstractContextManager[None]:
        return blaming(f"{self.path}, {key}")

    def read(self, key: str, name: str) -> Measurement:
        self.named[key] = self.path.parent / name
        measurement = io.read(self.named[key], **self.options)  # type: ignore[arg-type]
        if not np.isfinite(measurement.field).all() or not measurement.field.any():
            raise EchoError(f"{self.named[key]} holds NaN or infinity, or only zeros. Measure it again.")
        check_standard(as_batch(measurement))
        self.doubts = dict.fromkeys(read_warnings(measurement), str(self.named[key])) | self.doubts
        return measurement


def prepare(path: Path, spec: Spec, backend: backends.BackendChoice) -> Setup:
    files = _Files(path, spec)
    with files.key("golden"):
        golden = as_batch(files.read("golden", spec.golden))
        if len(golden.field) > 1:
            raise EchoError(f"it holds {len(golden.field)} units. Give one known good unit.")
        if set(golden.axes) & set(ANGLE_AXES) and is_noise(golden):  # a chamber's fields are like noise
            raise EchoError("it holds only noise. Check that the unit was connected, and measure it again.")
    steps, warnings = recipe.build(spec, path, golden, backend)
    plans = {"plan": spec.plan} | {f"recipe[{k}]": step.plan for k, step in enumerate(spec.recipe, 1)}
    files.named |= {key: path.parent / name for key, name in plans.items() if name}
    with files.key("golden"):
        pattern, (problem,) = steps.run(golden, backend)
        if problem:
            raise EchoError(f"the plan does not fit the golden unit itself. {problem}")
        directions = directions_of(pattern, spec.sector_deg)
    frequency = (
        pattern.frequency_hz if FREQUENCY in pattern.coords else np.full(pattern.sizes.get(FREQUENCY, 1), np.nan)
    )
    checks = _supported(bind(spec.limit, directions, frequency, str(path)), pattern, path, warnings)
    needed = np.any([check.band for check in checks], axis=0)
    if (narrow := steps.narrowed(needed)) is not steps:
        steps, frequency, pattern = narrow, frequency[needed], narrow.run(golden, backend)[0]
        checks = [dataclasses.replace(check, band=check.band[needed]) for check in checks]
    states = [_states(limit, pattern, directions, f"{path}, limit[{k}]") for k, limit in enumerate(spec.limit, 1)]
    gauge = Gauge(golden, steps, directions, frequency, checks, states, as_patterns(directions, pattern)[0])
    with files.key("reference"):
        if spec.reference:
            measured = files.read("reference", spec.reference.measurement)
            offset, doubts = reference.calibrate(gauge, spec.reference, measured, backend)
            gauge, warnings = dataclasses.replace(gauge, gain_offset_db=offset), warnings + doubts
        elif any(limit.metric in GAINS for limit in spec.limit):
            raise EchoError("gain_dbi needs a reference antenna. Add the table, or limit peak_db.")
    warnings += cautions.of_spec(gauge, path)
    elements = fitting = None
    if spec.elements:
        with files.key("elements"):
            names, elements = _elements(gauge, pattern, files.read("elements", spec.elements), backend)
        band = np.any([check.band for check in checks], axis=0)
        fitting = diagnosis.prepare(names, spec.faults, elements, gauge.pattern, band)
    noise, coverage = uncertainty.noise_in(golden, pattern), spec.uncertainty.coverage
    with files.key("uncertainty"):
        disturbances = _disturbances(golden, spec, files, noise)
        uncertainties, fitting = uncertainty.propagate(gauge, fitting, disturbances, coverage, backend)
    note = (
        f"Uncertainty is from {disturbances.source}, with a coverage factor of {coverage:g}, and from each limit's own."
    )
    soundness, likeness = Soundness(golden, noise), Likeness(gauge, pattern, disturbances.rms)
    if doubt := soundness.doubt():
        text = f"The golden unit {doubt}, as if its scan had stopped. No unit is checked there: measure it again."
        warnings.append(CodedWarning("golden-doubtful", text))
    accepts = ("pass", "conditional-pass")[: 1 + (spec.conditional_pass == "accept")]
    judge = Judge(gauge, uncertainties, accepts, soundness, likeness, spec.guards, fitting, coverage)
    (own,) = judge((["golden"], golden.field), backend)
    if failed := [check.name for check in own.result().checks if check.verdict != "pass"]:
        warnings.append(
            CodedWarning(
                "golden-fails", f"The golden unit itself does not clearly pass {', '.join(failed)}. Check those limits."
            )
        )
    versions = {"software": __version__} | {key: path_hash(file) for key, file in files.named.items()}
    return Setup(path, spec, judge, list(files.named.values()), versions, [note], warnings, files.doubts, elements)


def _supported(checks: list[Check], pattern: Measurement, path: Path, warnings: list[str]) -> list[Check]:
    """The checks, less the frequencies at which the plan says that it gives no pattern."""
    with blaming(f"{path}, golden"):
        supported = supported_of(pattern)
    for number, check in enumerate(checks, 1):
        if not (check.band & supported).any():
            raise EchoError(f"{path}, limit[{number}].frequency: the plan supports none of it. Give another range.")
        if check.limit.frequency and (lost := pattern.frequency_hz[check.band & ~supported]).size:
            warnings.append(
                CodedWarning(
                    "unsupported-frequencies",
                    f"{check.name} is not checked at {count(len(lost), 'point')} between {hertz(lost.min())} and "
                    f"{hertz(lost.max())}, which the plan does not support.",
                )
            )
    return [dataclasses.replace(check, band=check.band & supported) for check in checks]


def _states(limit: Limit, pattern: Measurement, directions: Directions, place: str) -> NDArray[np.int64]:
    if limit.metric == "scan_loss_db":
        raise EchoError(f"{place}.metric: scan_loss_db is for sweeps. Limit peak_db with the key 'select'.")
    names = directions.other_axes(pattern)[1:]
    states = np.arange(math.prod(pattern.sizes[name] for name in names)).reshape([pattern.sizes[n] for n in names])
    for name, wanted in limit.select.items():
        values = pattern.coords.get(name, np.arange(pattern.sizes.get(name, 0))).tolist()
        if name not in names or wanted not in values:
            raise EchoError(f"{place}.select: the pattern has no {name} of {wanted!r}. It can select among {names}.")
        states = np.take(states, [values.index(wanted)], axis=names.index(name))
    return states.ravel()


def _disturbances(golden: Measurement, spec: Spec, files: _Files, estimate: float) -> uncertainty.Disturbances:
    if names := spec.uncertainty.repeats:
        runs = [conformed(as_batch(files.read(f"repeats[{k}]", name)), golden) for k, name in enumerate(names, 1)]
        return uncertainty.scatter_of(runs)
    if spec.uncertainty.noise is not None:
        return uncertainty.white(golden.field.shape, spec.uncertainty.noise, "as given")
    return uncertainty.white(golden.field.shape, estimate, "estimated from the golden unit")


def _elements(
    gauge: Gauge, pattern: Measurement, elements: Measurement, backend: backends.BackendChoice
) -> tuple[list[str], NDArray[Any]]:
    """Their names, and their patterns as (element, 1 or state, polarisation, direction, frequency)."""
    if ELEMENT not in elements.axes or UNIT in elements.axes:
        raise EchoError(f"it has axes {list(elements.axes)}. Give each element alone, on an axis 'element'.")
    names = [str(name) for name in elements.coords.get(ELEMENT, range(elements.sizes[ELEMENT]))]
    batch = as_batch(elements, along=ELEMENT)
    if set(batch.axes) <= set(gauge.golden.axes):  # measured as the units are, perhaps in one state only
        batch = gauge.recipe.run(batch, backend)[0]
    if FREQUENCY in batch.coords and FREQUENCY in pattern.coords:
        nearest = np.abs(batch.frequency_hz - pattern.frequency_hz[:, None]).argmin(axis=1)
        field = np.take(batch.field, nearest, axis=batch.axes.index(FREQUENCY))
        batch = dataclasses.replace(batch, field=field, coords={**batch.coords, FREQUENCY: batch.frequency_hz[nearest]})
    absent = [name for name in gauge.directions.other_axes(pattern) if name not in batch.axes]
    first = tuple(0 if name in absent else slice(None) for name in pattern.axes)
    axes = tuple(name for name in pattern.axes if name not in absent)
    model = Measurement(
        pattern.field[first], axes, {name: pattern.coords[name] for name in axes if name in pattern.coords}
    )
    each = as_patterns(gauge.directions, dataclasses.replace(model, field=conformed(batch, model)))
    if each.shape[1] not in (1, len(gauge.pattern)):
        raise EchoError(f"it has some of the axes {absent} and not all. Measure each element in one state, or in all.")
    return names, each
