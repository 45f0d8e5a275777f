"""Drafts limits from known good units."""

import dataclasses
import math
import tomllib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import tomlkit
from numpy.typing import NDArray

from gpu_echo import backends
from gpu_echo.errors import EchoError
from gpu_echo.io.text import listed
from gpu_echo.measurement import Measurement
from gpu_echo.messages import CodedWarning
from gpu_echo.production import lots, screening, trials
from gpu_echo.production import spec as specs
from gpu_echo.production.checks import Check
from gpu_echo.production.preparation import prepare
from gpu_echo.production.spec import MASKS, Limit
from gpu_echo.production.workers import open_pool
from gpu_echo.units import count
from gpu_echo.waves import Reals, wrapped

_SIGMAS = 4.5  # a Cpk of 1.5
_FEWEST_UNITS = 5
_USUAL = ("deviation_db", "peak_db", "pointing_error_deg", "beamwidth_deg", "sidelobe_db")
_ONLY_MAX = ("deviation_db", "pointing_error_deg", "sidelobe_db", "cross_polar_db", "null_depth_db", "axial_ratio_db")
_ONLY_MIN = ("front_to_back_db", "gain_dbi", "efficiency_db", "coverage_db")


def draft(
    path: Path, inputs: Sequence[Path | Measurement], backend: backends.BackendChoice
) -> tuple[str, str, list[str], dict[str, list[str]]]:
    """The spec's text with a bound on each limit that has none; how those were chosen; warnings; and what it catches.

    With no limits, the usual ones are added.
    """
    spec, document = specs.load(path, specs.Spec, drafting=True), tomlkit.parse(specs.spec_text(path))
    added = not spec.limit
    limits = spec.limit or _usual(path, spec, backend)
    open_ended = [
        k for k, each in enumerate(limits) if each.min is None and each.max is None and each.metric not in MASKS
    ]
    if not open_ended:
        raise EchoError(f"{path}: every limit has a bound already. Take 'min' and 'max' out of those to be drafted.")
    # Against a bound of zero, the value that each unit reports is its largest; and for the second copy, its least.
    probes = [
        limits[k].model_copy(update={side: 0.0, "name": f"{k} {side}"}) for k in open_ended for side in ("max", "min")
    ]
    unguarded = spec.guards.model_copy(update={"removed": math.inf})
    setup = prepare(
        path, spec.model_copy(update={"limit": probes, "elements": None, "guards": unguarded}), backends.choose(backend)
    )
    setup = dataclasses.replace(
        setup, judge=dataclasses.replace(setup.judge, accepts=("pass", "conditional-pass", "conditional-fail", "fail"))
    )
    sources, notes = lots.sources(inputs, setup.files)
    rows, serials, likeness, hashes = [], [], [], set()
    with open_pool(setup.judge, backend) as pool:
        for _, results, _ in screening.judged(
            setup, sources, lambda entries: [None] * len(entries), pool, len(sources) == 1
        ):
            for result in (record.result() for record in results if record):
                if result.verdict == "error":
                    raise EchoError(
                        f"unit {result.unit} cannot be judged, so it is no known good one: {result.message}"
                    )
                rows.append([check.value for check in result.checks])
                serials.append(result.unit)
                likeness.append((result.removed, result.level_db, result.phase_deg))
                hashes.add(result.samples_hash)
    if len(rows) < _FEWEST_UNITS:
        raise EchoError(
            f"{count(len(rows), 'unit')} cannot show a spread. Give {_FEWEST_UNITS} at least, and better 30."
        )

    if copies := len(rows) - len(hashes):
        text = f"{copies:,} of the good units are copies of others, so the spread seems less than it is."
        notes.append(CodedWarning("copy-of-unit", text))
    values, tables = np.array(rows), tomlkit.aot() if added else document["limit"]
    for n, k in enumerate(open_ended):
        check: Check = setup.judge.gauge.checks[2 * n]
        if not np.isfinite(values[:, 2 * n : 2 * n + 2]).all():
            cause = f"some of the good units have no {check.limit.metric} at some frequency"
            if not added:
                raise EchoError(f"{path}, limit[{k + 1}]: {cause}. Narrow its frequency range, or take it out.")
            notes.append(CodedWarning("limit-not-drafted", f"No limit was drafted on {check.limit.metric}: {cause}."))
            continue
        table = tomlkit.table().add("metric", check.limit.metric) if added else tables[k]
        if added and check.limit.cross:
            table["cross"] = check.limit.cross
        if check.limit.metric == "peak_angle_deg":  # 359° and 1° are neighbours
            values[:, 2 * n : 2 * n + 2] = values[0, 2 * n] + wrapped(values[:, 2 * n : 2 * n + 2] - values[0, 2 * n])
        guard = setup.judge.uncertainties[2 * n]
        for side, sign, column, never in (("min", -1, 2 * n + 1, _ONLY_MAX), ("max", 1, 2 * n, _ONLY_MIN)):
            if check.limit.metric not in never:
                own = sign * values[:, column]
                if (odd := _outliers(own, guard)).size:
                    notes.append(_outlying(check.limit.metric, side, [serials[at] for at in odd]))
                bound = math.ceil(100 * (max(own.mean() + _SIGMAS * own.std(ddof=1), own.max()) + guard)) / 100
                table[side] = tomlkit.item(sign * bound).comment(
                    f"{len(own)} good units: {values[:, column].min():.2f} to {values[:, column].max():.2f}"
                )
        if added:
            tables.append(table)
    if added:
        document["limit"] = tables
    _draft_guards(document, spec.guards, np.transpose(likeness), serials, notes)
    rule = (
        f"Each bound is {_SIGMAS} standard deviations from the mean of {len(rows)} units, or at the worst of them if "
        "that is further, plus the expanded uncertainty."
    )
    text = tomlkit.dumps(document)
    drafted = prepare(path, specs.Spec.model_validate(tomllib.loads(text)), backends.choose(backend))
    return text, rule, [*drafted.warnings, *setup.read_warnings, *notes], trials.caught(drafted, backend)


def _usual(path: Path, spec: specs.Spec, backend: backends.BackendChoice) -> list[Limit]:
    """With several polarisations, the golden unit's weakest is the cross one."""
    limits = [Limit(metric=metric) for metric in _USUAL]  # type: ignore[arg-type]
    bare = {"limit": [Limit(metric="peak_db")], "elements": None, "uncertainty": specs.Uncertainty(noise=0.0)}
    gauge = prepare(path, spec.model_copy(update=bare), backends.choose(backend)).judge.gauge
    peaks = np.abs(gauge.pattern).max(axis=(0, 2, 3))
    if len(peaks) > 1 and peaks.all():
        limits.append(Limit(metric="cross_polar_db", cross=gauge.directions.polarizations[peaks.argmin()]))
    return limits


def _draft_guards(document: Any, guards: specs.Guards, likeness: Reals, serials: list[str], notes: list[str]) -> None:
    """Sets the keys of [guards] that the spec leaves out, where the good units differ from the default."""
    removed, level, phase = likeness
    found = {
        "removed": max(guards.removed, removed.mean() + _SIGMAS * removed.std(ddof=1), 1.2 * removed.max()),
        "usual_level_db": np.median(level),
        "usual_phase_deg": np.degrees(np.angle(np.exp(1j * np.radians(phase)).sum())),
    }
    for key, value in found.items():
        if key not in guards.model_fields_set and (value := round(float(value), 2)) != getattr(guards, key):
            document.setdefault("guards", tomlkit.table())[key] = value
    if (odd := _outliers(removed, guards.removed)).size:
        notes.append(_outlying("what cleaning removes", "guard", [serials[at] for at in odd]))


def _outlying(figure: str, bound: str, serials: list[str]) -> str:
    return CodedWarning(
        "outlying-units",
        f"Far from the other units in {figure}, and so widening its {bound}: {listed(serials)}. Take them out unless "
        "they are good.",
    )


def _outliers(values: Reals, uncertainty: float) -> NDArray[np.intp]:
    """The values far above the rest, by a spread that they cannot widen themselves."""
    middle = np.median(values)
    spread = 1.4826 * np.median(np.abs(values - middle))  # the standard deviation, if they are normal
    return np.flatnonzero(values > middle + 2 * _SIGMAS * spread + uncertainty)
