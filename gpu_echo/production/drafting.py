"""Drafts limits from known good units."""

import dataclasses
import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import tomlkit
from numpy.typing import NDArray

from gpu_echo import backends
from gpu_echo.errors import EchoError
from gpu_echo.io.text import listed
from gpu_echo.measurement import Measurement
from gpu_echo.messages import CodedWarning
from gpu_echo.production import lots, screening
from gpu_echo.production import spec as specs
from gpu_echo.production.checks import Check
from gpu_echo.production.preparation import prepare
from gpu_echo.production.spec import MASKS, Limit
from gpu_echo.production.workers import open_pool
from gpu_echo.units import count
from gpu_echo.waves import Reals

_SIGMAS = 4.5  # a Cpk of 1.5
_FEWEST_UNITS = 5
_USUAL = ("deviation_db", "peak_db", "pointing_error_deg", "beamwidth_deg", "sidelobe_db")
_ONLY_MAX = ("deviation_db", "pointing_error_deg", "sidelobe_db", "cross_polar_db", "null_depth_db")
_ONLY_MIN = ("front_to_back_db", "gain_dbi")


def draft(
    path: Path, inputs: Sequence[Path | Measurement], backend: backends.BackendChoice
) -> tuple[str, str, list[str]]:
    """The spec's text with a bound on each limit that has none; how those were chosen; and warnings.

    With no limits, the usual ones are added.
    """
    spec, document = specs.load(path, specs.Spec, drafting=True), tomlkit.parse(specs.spec_text(path))
    added = not spec.limit
    limits = spec.limit or [Limit(metric=metric) for metric in _USUAL]  # type: ignore[arg-type]
    open_ended = [
        k for k, each in enumerate(limits) if each.min is None and each.max is None and each.metric not in MASKS
    ]
    if not open_ended:
        raise EchoError(f"{path}: every limit has a bound already. Take 'min' and 'max' out of those to be drafted.")
    # Against a bound of zero, the value that each unit reports is its largest; and for the second copy, its least.
    probes = [
        limits[k].model_copy(update={side: 0.0, "name": f"{k} {side}"}) for k in open_ended for side in ("max", "min")
    ]
    probing = spec.model_copy(update={"limit": probes, "elements": None})
    setup = prepare(path, probing, backends.choose(backend))
    setup = dataclasses.replace(
        setup, judge=dataclasses.replace(setup.judge, accepts=("pass", "conditional-pass", "conditional-fail", "fail"))
    )
    sources, notes = lots.sources(inputs, setup.files)
    rows, serials = [], []
    with open_pool(setup.judge, backend) as pool:
        for _, results, _ in screening.judged(setup, sources, lambda entry: None, pool, len(sources) == 1):
            for result in filter(None, results):
                if result.verdict == "error":
                    raise EchoError(
                        f"unit {result.unit} cannot be judged, so it is no known good one: {result.message}"
                    )
                rows.append([check.value for check in result.checks])
                serials.append(result.unit)
    if len(rows) < _FEWEST_UNITS:
        raise EchoError(
            f"{count(len(rows), 'unit')} cannot show a spread. Give {_FEWEST_UNITS} at least, and better 30."
        )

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
        guard = setup.judge.uncertainties[2 * n]
        for side, sign, column, never in (("min", -1, 2 * n + 1, _ONLY_MAX), ("max", 1, 2 * n, _ONLY_MIN)):
            if check.limit.metric not in never:
                own = sign * values[:, column]
                if (odd := _outliers(own, guard)).size:
                    notes.append(
                        CodedWarning(
                            "outlying-units",
                            f"Far from the other units in {check.limit.metric}, and so widening its {side}: "
                            f"{listed(serials[at] for at in odd)}. Take them out unless they are good.",
                        )
                    )
                bound = math.ceil(100 * (max(own.mean() + _SIGMAS * own.std(ddof=1), own.max()) + guard)) / 100
                table[side] = tomlkit.item(sign * bound).comment(
                    f"{len(own)} good units: {values[:, column].min():.2f} to {values[:, column].max():.2f}"
                )
        if added:
            tables.append(table)
    if added:
        document["limit"] = tables
    rule = (
        f"Each bound is {_SIGMAS} standard deviations from the mean of {len(rows)} units, or at the worst of them if "
        "that is further, plus the expanded uncertainty."
    )
    return tomlkit.dumps(document), rule, [*setup.read_warnings, *notes]


def _outliers(values: Reals, uncertainty: float) -> NDArray[np.intp]:
    """The values far above the rest, by a spread that they cannot widen themselves."""
    middle = np.median(values)
    spread = 1.4826 * np.median(np.abs(values - middle))  # the standard deviation, if they are normal
    return np.flatnonzero(values > middle + 2 * _SIGMAS * spread + uncertainty)
