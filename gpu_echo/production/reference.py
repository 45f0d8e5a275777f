"""A spec's reference antenna, which turns levels into gains."""

import dataclasses

import numpy as np

from gpu_echo import backends
from gpu_echo.analysis.substitution import gain_offset_db, is_noise
from gpu_echo.errors import EchoError
from gpu_echo.measurement import FREQUENCY, POLARIZATION, Measurement
from gpu_echo.messages import CodedWarning
from gpu_echo.methods.gating.plan import GatePlan
from gpu_echo.production.gauge import Gauge
from gpu_echo.production.spec import GAINS, Reference
from gpu_echo.production.units import as_batch, conformed
from gpu_echo.waves import Reals, decibels

_MOST_WEAKER_DB = 25  # than the golden unit


def calibrate(
    gauge: Gauge, known: Reference, measured: Measurement, backend: backends.BackendChoice
) -> tuple[Reals, list[str]]:
    """The gain less the level at each frequency, which is NaN where no limit is on gain; and warnings."""
    reference = as_batch(measured)
    if not known.cleaned:
        reference = _cleaned(gauge, reference, backend)
    used = np.any([check.band & (check.limit.metric in GAINS) for check in gauge.checks], axis=0)
    offset = np.full(len(used), np.nan)
    if not used.any():
        return offset, []
    offset[used] = gain_offset_db(reference, known.gain_dbi, gauge.frequency_hz[used])
    golden_db = decibels(gauge.golden_power.max(axis=(0, 1)))[used]
    weaker_db = (golden_db + gain_offset_db(reference, 0.0, gauge.frequency_hz[used])).max()
    weak = CodedWarning(
        "reference-weak",
        f"The reference antenna is up to {weaker_db:.0f} dB weaker than the golden unit, whose gain then reads "
        f"{(golden_db + offset[used]).max():.0f} dBi. Check that it was connected, aimed and co-polarised.",
    )
    return offset, [weak] if weaker_db > _MOST_WEAKER_DB else []


def _cleaned(gauge: Gauge, reference: Measurement, backend: backends.BackendChoice) -> Measurement:
    one_sweep = all(size == 1 or name in (FREQUENCY, POLARIZATION) for name, size in reference.sizes.items())
    if not one_sweep:
        reference = dataclasses.replace(gauge.golden, field=conformed(reference, gauge.golden))
    elif not all(isinstance(plan, GatePlan) for plan in gauge.recipe.plans):
        raise EchoError(
            "it is one sweep, and only time gates can clean that. Measure it as the units are; or clean it yourself, "
            "and add cleaned = true."
        )
    if is_noise(reference) and (one_sweep or not is_noise(gauge.golden)):
        raise EchoError("it holds only noise. Check that the reference antenna was connected, and measure it again.")
    reference, problems = gauge.recipe.run(reference, backend)
    if any(problems):
        raise EchoError(f"the plan does not fit the reference antenna. {max(problems)}")
    return reference
