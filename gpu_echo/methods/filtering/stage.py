"""One method's share of a plan, and the arithmetic that several methods plan with."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from gpu_echo.errors import EchoError
from gpu_echo.methods.filtering import plan
from gpu_echo.methods.filtering.angles import Cut
from gpu_echo.methods.filtering.steps import FilterStep, Modes, Project, Rings, Take
from gpu_echo.waves import Complexes, Integers, Reals

Remover = TypeVar("Remover", bound=Modes | Project | Rings)

_MOST_VALUES = 1 << 26  # in one array of a plan: 1 GB
# A pattern that the sources radiate with less than this of their best efficiency is taken for an echo.
_FAINTEST = 1e-6


@dataclass(eq=False)
class Stage:
    """What one method planned.

    Attributes:
        steps: Its work. A gate may follow in the frame that these leave the antenna in.
        closing: The steps back from that frame to the output's.
        seen: What the method's main step was planned on, for the report: (example, ..., frequency).
        settings: The numbers that it used, given or found, by their names in the result.
        detail: Whatever else the report draws.
    """

    method: str
    steps: list[FilterStep]
    seen: Complexes
    closing: list[FilterStep] = field(default_factory=list)
    reasons: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    settings: dict[str, Any] = field(default_factory=dict)
    detail: dict[str, Any] = field(default_factory=dict)


def through(steps: Sequence[FilterStep], examples: Complexes) -> Complexes:
    """The examples (example, ..., frequency) after `steps`."""
    return plan.run(plan.job_for(steps, examples.shape[1:]), examples, examples.ndim - 1, "numpy", "double")[0]


def sorting(cut: Cut) -> tuple[list[FilterStep], list[FilterStep]]:
    """The steps to the cut's own order, and back."""
    return ([], []) if cut.in_order else ([Take(cut.order)], [Take(cut.back)])


def spread_out(size: int, most: int) -> Integers:
    """At most so many of `size` indices, evenly spread from the first to the last."""
    return np.unique(np.linspace(0, size - 1, most).round().astype(np.int64))


def check_size(values: int, method: str) -> None:
    """Refuses a plan too large to hold."""
    if values > _MOST_VALUES:
        raise EchoError(
            f"method {method}: its plan would take {values * 32e-9:.0f} GB for these angles and frequencies. "
            "Check the radius, or clean one part of the band at a time with --band."
        )


def kept_patterns(vectors: NDArray[Any], efficiency: Reals, weight: Reals) -> tuple[NDArray[Any], NDArray[Any]]:
    """The two factors of a weighted least-squares fit, from the eigenvectors of its weighted kernel.

    The fit lets go of faint patterns smoothly, so that a result does not jump with frequency or radius.
    """
    share = efficiency**2 / (efficiency**2 + _FAINTEST**2)
    used = share > 1e-6
    return vectors[:, used].conj() * weight[:, None], (vectors[:, used] * share[used]).T / weight


def fit_with(patterns: NDArray[Any], weight: Reals) -> tuple[NDArray[Any], NDArray[Any]]:
    """The same, for the columns of `patterns` (angle, source)."""
    vectors, singular, _ = np.linalg.svd(patterns * weight[:, None], full_matrices=False)
    return kept_patterns(vectors, (singular / singular[0]) ** 2, weight)


def stacked(matrices: Sequence[NDArray[Any]]) -> NDArray[Any]:
    """Arrays that differ in rank, padded with zeros."""
    whole = np.zeros((len(matrices), *np.max([matrix.shape for matrix in matrices], axis=0)), matrices[0].dtype)
    for place, matrix in zip(whole, matrices, strict=True):
        place[tuple(map(slice, matrix.shape))] = matrix
    return whole


def watched(step: Remover, examples: Complexes) -> tuple[Remover, Complexes, list[str]]:
    """The step, set to flag units that lose much more than the examples; their result; and a warning if that is bad."""
    after = through([step], examples)
    removed = max(0.0, float(1 - np.vdot(after, after).real / np.vdot(examples, examples).real))
    warnings = [
        f"The filter removes {removed:.0%} of the power, so it is probably cutting into the antenna's own field. "
        "Check the radius, the offset and the distance, and the data for leakage."
    ]
    allowed = round(min(2 * removed + 0.1, (1 + min(removed, 0.8)) / 2), 2)
    return dataclasses.replace(step, allowed=allowed), after, warnings if removed > 0.5 else []
