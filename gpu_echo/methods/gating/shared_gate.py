"""One gate for traces that share their delays, as all the traces from one set-up do."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import scipy.fft
import scipy.linalg
from numpy.typing import NDArray

from gpu_echo import progress
from gpu_echo.errors import EchoError
from gpu_echo.methods.gating.steps import MatrixStep
from gpu_echo.methods.gating.sweep import Gate, Sweep
from gpu_echo.sparse import bayesian
from gpu_echo.waves import Reals

_OVERSAMPLING = 8
_ENVELOPE_TERMS = 4
_OVER_BACKGROUND = 100  # so a path at a delay that no example had comes through within 1%


def shared_gate(
    sweep: Sweep,
    gate: Gate,
    notch: bool,
    examples: Iterable[NDArray[Any]],
    noise_rms: float | None,
    most_rows: int | None = None,
) -> MatrixStep:
    """The least-squares estimate of the paths in `gate`, for traces with the delay-power profile of `examples`.

    The profile is learned from `most_rows` rows at most, which stand for them all.
    """
    rows, rms = bayesian.summarise(examples)
    check_examples(rms)
    n_delays, fits = scipy.fft.next_fast_len(_OVERSAMPLING * sweep.size), []
    envelopes, few = _envelopes(rows, sweep), bayesian.condense(rows, most_rows or sweep.size)
    with progress.stage("Learning the delays", len(envelopes)) as advance:
        for envelope in envelopes:
            noise = None if noise_rms is None else float(np.mean((noise_rms / rms / np.abs(envelope)) ** 2))
            fits.append((envelope, bayesian.learn(few / envelope, n_delays, noise)))
            advance(1)
    if fits[1:]:
        fits.sort(key=lambda fit: 2 * np.log(np.abs(fit[0])).sum() - fit[1].log_likelihood(rows / fit[0]))
    envelope, profile = fits[0]
    profile = profile._replace(power=profile.power + floor_inside(profile, sweep, gate, notch))
    inside = sweep.inside(gate, n_delays)
    wanted = bayesian.Profile(profile.power * (1 - inside if notch else inside), 0.0).covariance(sweep.size)
    # A column is gated by wanted·C⁻¹; both are Hermitian, and our traces are rows.
    matrix = scipy.linalg.cho_solve(scipy.linalg.cho_factor(profile.covariance(sweep.size)), wanted).conj()
    return MatrixStep(matrix / envelope[:, None] * envelope)


def check_examples(level: float) -> None:
    if not (np.isfinite(level) and level > 0):
        raise EchoError("method shared: the example traces are all zero, or hold NaN. Give it measured traces.")


def floor_inside(profile: bayesian.Profile, sweep: Sweep, gate: Gate, notch: bool) -> Reals:
    """Some power to expect at every kept delay but those within two cells of the gate's ends.

    Otherwise the matrix would remove whatever the examples lack, and a faulty unit would come out more like a good one.
    """
    power, noise = profile
    margin_s = min(2 / sweep.span_hz, gate.width_s / 4) * (-1 if notch else 1)
    inside = sweep.inside(Gate(gate.start_s + margin_s, gate.stop_s - margin_s), len(power))
    floor = _OVER_BACKGROUND * (noise / len(power) + np.median(power))
    return np.asarray(floor * (1 - inside if notch else inside))


def _envelopes(rows: NDArray[np.complex128], sweep: Sweep) -> list[NDArray[np.complex128]]:
    """Candidates for the smooth gain that all paths share, of which the likelihood picks one.

    A resonant antenna can be 30 dB down at a band edge. A model with the same power at every frequency would let the
    errors of the strong middle swamp it there. But a level that varies because paths interfere is no such gain.
    """
    power = np.maximum((np.abs(rows) ** 2).sum(axis=0), 1e-8)
    # The exponential of a few short delays has minimum phase, as a resonance has. Dividing by it moves nothing earlier,
    # so the direct path's sharp front stays inside the gate.
    turns = np.linspace(0.15 * np.pi, 0.85 * np.pi, len(power))[sweep.order]
    terms = np.exp(-1j * np.outer(turns, np.arange(_ENVELOPE_TERMS)))
    trend = terms @ np.linalg.lstsq(terms.real, np.log(power) / 2)[0]
    shapes = [np.exp(trend * strength) for strength in ((0, 0.5, 1) if np.ptp(trend.real) > np.log(2) else (0,))]
    return [shape * np.sqrt(np.mean(power / np.abs(shape) ** 2)) for shape in shapes]
