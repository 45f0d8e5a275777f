"""One gate for traces that share their delays, as all the traces from one set-up do."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import scipy.fft
import scipy.linalg
from numpy.typing import NDArray

from gpu_echo import progress
from gpu_echo.errors import EchoError
from gpu_echo.methods.steps import MatrixStep
from gpu_echo.methods.sweep import Gate, Reals, Sweep
from gpu_echo.sparse import bayesian

LONGEST_SWEEP = 4096  # the matrix is then 256 MB
_OVERSAMPLING = 8


def shared_gate(
    sweep: Sweep, gate: Gate, notch: bool, examples: Iterable[NDArray[Any]], noise_rms: float | None
) -> MatrixStep:
    """The least-squares estimate of the paths in `gate`, for traces with the delay-power profile of `examples`."""
    if sweep.size > LONGEST_SWEEP:
        raise EchoError(
            f"method shared: the sweep has {sweep.size:,} points, and its matrix is built for {LONGEST_SWEEP:,} at "
            "most. Use the method sparse or gate, or clean one part of the band at a time with --band."
        )
    rows, rms = bayesian.summarise(examples)
    if not (np.isfinite(rms) and rms > 0):
        raise EchoError("method shared: the example traces are all zero, or hold NaN. Give it measured traces.")
    n_delays, fits = scipy.fft.next_fast_len(_OVERSAMPLING * sweep.size), []
    envelopes = _envelopes(rows)
    with progress.stage("Learning the delays", len(envelopes)) as advance:
        for envelope in envelopes:
            noise = None if noise_rms is None else float(np.mean((noise_rms / rms / envelope) ** 2))
            profile = bayesian.learn(rows / envelope, n_delays, noise)
            fits.append((profile.log_likelihood(rows / envelope) - 2 * np.log(envelope).sum(), envelope, profile))
            advance(1)
    _, envelope, profile = max(fits, key=lambda fit: fit[0])
    inside = sweep.inside(gate, n_delays)
    wanted = bayesian.Profile(profile.power * (1 - inside if notch else inside), 0.0).covariance(sweep.size)
    # A column is gated by wanted·C⁻¹; both are Hermitian, and our traces are rows.
    matrix = scipy.linalg.cho_solve(scipy.linalg.cho_factor(profile.covariance(sweep.size)), wanted).conj()
    return MatrixStep(matrix / envelope[:, None] * envelope)


def _envelopes(rows: NDArray[np.complex128]) -> list[Reals]:
    """Candidates for the smooth gain that all paths share, of which the likelihood picks one.

    A resonant antenna can be 30 dB down at a band edge. A model with the same power at every frequency would let the
    errors of the strong middle swamp it there. But a level that varies because paths interfere is no such gain.
    """
    power, place = (np.abs(rows) ** 2).sum(axis=0), np.linspace(-1, 1, rows.shape[1])
    trend = np.polynomial.Legendre.fit(place, np.log(np.maximum(power, 1e-8)) / 2, deg=4)(place)
    shapes = [np.exp(trend * strength) for strength in ((0, 0.5, 1) if np.ptp(trend) > np.log(2) else (0,))]
    return [shape * np.sqrt(np.mean(power / shape**2)) for shape in shapes]
