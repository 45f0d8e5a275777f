"""Wigner's functions d, from which every spherical harmonic here is made."""

import numpy as np
from scipy.special import gammaln

from gpu_echo.waves import Reals


def wigner_d(order: int, mu: int, theta_rad: Reals, most_m: int | None = None) -> Reals:
    """(n from 0, m from −most_m or −order, theta): dⁿ[m, mu](theta), which is zero where n < |m| or n < |mu|.

    The recurrence in n is stable. Its first terms underflow only where the function is negligible up to order 1,000.
    Theta may be any angle, and so may run through the poles.
    """
    theta, most = np.asarray(theta_rad, float), order if most_m is None else most_m
    m, cosine = np.arange(-most, most + 1), np.cos(theta)
    first, a, b = np.maximum(abs(m), abs(mu)), abs(m - mu), abs(m + mu)
    size = np.where(mu < m, (-1.0) ** a, 1) * np.exp((gammaln(2 * first + 1) - gammaln(a + 1) - gammaln(b + 1)) / 2)
    start = size[:, None] * np.sin(theta / 2) ** a[:, None] * np.cos(theta / 2) ** b[:, None]
    d = np.zeros((order + 1, m.size, theta.size))
    for n in range(abs(mu), order + 1):
        if n > abs(mu):
            rows = slice(max(most - n + 1, 0), most + n)
            known = m[rows, None]
            this, last = (np.sqrt((i * i - known**2) * (i * i - mu * mu)) / max(i, 1) for i in (n, n - 1))
            d[n, rows] = (2 * n - 1) / this * (cosine - known * mu / max(n * (n - 1), 1)) * d[n - 1, rows]
            d[n, rows] -= last / this * d[max(n - 2, 0), rows]
        d[n, first == n] = start[first == n]
    return d
