"""Names the faulty elements of an array, from its pattern and the patterns of its elements."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

_MOST_FREQUENCIES = 48
_DEAD_DB, _WEAK_DB, _TURNED_DEG = -12.0, 3.0, 25.0
_EXPLAINED = 0.5  # of the unit's difference from the golden one, for faulty elements to be the cause


@dataclass(frozen=True, eq=False)
class Diagnosis:
    """Fits a unit as the golden array with one complex gain on each element."""

    names: list[str]
    frequencies: NDArray[np.int64]
    shares: NDArray[np.complex128]  # (element, sample): each element's part in the golden pattern
    inverse: NDArray[Any]
    golden: NDArray[np.complex128]

    def faults(self, pattern: NDArray[Any]) -> str:
        """For one unit's (state, polarisation, direction, frequency): `2 dead; 5 misphased +88 deg`, or nothing."""
        samples = pattern[..., self.frequencies].ravel()
        # The array as a whole may differ in level and phase, and that is no element's fault.
        common = np.vdot(self.golden, samples) / np.vdot(self.golden, self.golden)
        difference = samples - common * self.golden
        change = difference @ self.inverse
        if (
            not np.linalg.norm(difference - change @ self.shares) ** 2
            < (1 - _EXPLAINED) * np.vdot(difference, difference).real
        ):
            return ""
        gains, driven = common + change, np.linalg.norm(self.shares, axis=1)
        used = np.flatnonzero(driven > 0.03 * driven.max())
        typical = gains[used][np.abs(gains[used, None] - gains[used]).sum(axis=1).argmin()]
        typical = (
            typical if abs(typical) > 0.25 * np.abs(gains[used]).max() else gains[used][np.abs(gains[used]).argmax()]
        )
        found = []
        for element in used:
            gain = gains[element] / typical
            level, turn = 20 * np.log10(abs(gain) + 1e-9), np.degrees(np.angle(gain))
            if level < _DEAD_DB:
                found.append(f"{self.names[element]} dead")
            elif abs(turn) > _TURNED_DEG:
                found.append(f"{self.names[element]} misphased {turn:+.0f} deg")
            elif abs(level) > _WEAK_DB:
                found.append(f"{self.names[element]} level {level:+.1f} dB")
        return "; ".join(found)


def prepare(names: list[str], elements: NDArray[Any], golden: NDArray[Any], band: NDArray[np.bool_]) -> Diagnosis:
    """`elements` is (element, 1 or state, polarisation, direction, frequency), and `golden` has no element axis."""
    usable = np.flatnonzero(band)
    frequencies = usable[np.unique(np.linspace(0, len(usable) - 1, _MOST_FREQUENCIES).round().astype(int))]
    golden = golden[..., frequencies].astype(complex)
    elements = np.broadcast_to(elements[..., frequencies].astype(complex), (len(elements), *golden.shape))
    shares = np.zeros(elements.shape, complex)
    # The feed's weights differ from state to state, and with true time delay from frequency to frequency.
    for state, f in np.ndindex(len(golden), len(frequencies)):
        basis = elements[:, state, ..., f].reshape(len(elements), -1)
        weights = np.linalg.lstsq(basis.T, golden[state, ..., f].ravel(), rcond=1e-3)[0]
        shares[:, state, ..., f] = weights[:, None, None] * elements[:, state, ..., f]
    flat = shares.reshape(len(elements), -1)
    return Diagnosis(names, frequencies, flat, np.linalg.pinv(flat, rcond=1e-3), golden.ravel())
