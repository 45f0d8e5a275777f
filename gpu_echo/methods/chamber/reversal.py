"""The method of Cozza and Abou el-Aileh, "Accurate Radiation-Pattern Measurements in a Time-Reversal Electromagnetic
Chamber".

Equations 2 and 4 give Ŝ* = Hᴴ·Y at the probes. Its harmonic n is Jₙ(kr)·aₙ plus speckle: a wave that converges on the
antenna, and then the wave that leaves it, Hₙ⁽²⁾(kr)·aₙ/2. The gate keeps the second, and equation 5 the harmonics up to
⌈kR⌉. The sum over the probes commutes with the gate, so it is done once, on H.
"""

import numpy as np
import scipy.special

from gpu_echo.methods.chamber.channel import Channel
from gpu_echo.methods.chamber.coupling import Coupling
from gpu_echo.methods.chamber.expansion import orders
from gpu_echo.methods.chamber.probes import Circle
from gpu_echo.methods.chamber.products import Reversal
from gpu_echo.methods.chamber.source import paths
from gpu_echo.methods.gating.sweep import Gate
from gpu_echo.units import LIGHT_SPEED
from gpu_echo.waves import Complexes, Reals

_SKIRT = 1.5  # a pulse's reach on each side, in units of one over the bandwidth


def automatic_gate(
    channel: Channel, circle: Circle, radius_m: float, delay_s: float, ring_s: float, echo_s: float | None
) -> Gate:
    """Round the outgoing wave: after the converging one has passed, and before the walls' first echo is back."""
    skirt = _SKIRT / np.ptp(channel.frequency_hz)
    near, far = ((circle.radius_m + sign * radius_m) / LIGHT_SPEED for sign in (-1, 1))
    stop = far + max(skirt, ring_s / 2)  # the second half of the ringing holds less power than the speckle in it
    if echo_s is not None:
        stop = min(stop, max(far + skirt, echo_s - far - skirt))
    return Gate(float(delay_s + max(0, near - skirt)), float(delay_s + stop))


def gate_factors(frequency_hz: Reals, gate: Gate, pulse_s: float) -> tuple[Complexes, Complexes]:
    """The gate as two thin matrices, scaled so that a pulse at `pulse_s` stays flat to the band's ends.

    Its sides are raised cosines, two resolution cells long, that pass −6 dB at its start and its stop.
    """
    side = min(1 / np.ptp(frequency_hz), gate.width_s / 2)
    delays, columns = paths(frequency_hz, gate.start_s - side, gate.stop_s + side)
    depth = np.minimum(delays - gate.start_s, gate.stop_s - delays) / side
    columns *= np.sin(np.pi / 4 * (1 + depth.clip(-1, 1)))
    vectors, values, _ = np.linalg.svd(columns, full_matrices=False)
    passed = values**2 * (gate.width_s + 2 * side) * np.ptp(frequency_hz) / (len(frequency_hz) - 1)
    vectors, passed = vectors[:, passed > 1e-6], passed[passed > 1e-6]
    inside = pulse_s if gate.start_s < pulse_s < gate.stop_s else gate.centre_s
    pulse = np.exp(-2j * np.pi * frequency_hz * inside)
    droop = vectors @ (passed * (vectors.conj().T @ pulse)) / pulse
    return vectors.conj().T, (vectors * passed / droop[:, None]).T


def time_reversal(
    channel: Channel, circle: Circle, coupling: Coupling, radius_m: float, gate: Gate, delay_s: float
) -> Reversal:
    wavenumber = channel.wavenumber
    kept = np.ceil(wavenumber * radius_m)
    n = orders(int(kept.max()))[:, None]
    # Dividing by the chamber's mean power gain, which is smooth, gives the pattern its level.
    harmonics = circle.analysis[circle.order + n[:, 0]] @ channel.transfer
    combine = harmonics.conj().transpose(2, 1, 0) / coupling.power.sum(axis=1)[:, None, None]
    passes = np.abs(n) <= kept
    outgoing = (
        scipy.special.hankel2(np.where(passes, n, 0), wavenumber * (coupling.probe_radius_m or circle.radius_m)) / 2
    )
    gate_in, gate_out = gate_factors(channel.frequency_hz, gate, delay_s + circle.radius_m / LIGHT_SPEED)
    return Reversal(np.ascontiguousarray(combine), gate_in, gate_out, passes / outgoing)
