"""TICRA's spherical-wave coefficients (.sph), which are read as their far field and written from one.

Each frequency has eight lines of header. Then, for each |m|, comes a line with its power, and for each n a row of TE
and TM: first for −m, then for +m. Our coefficient of −m is the conjugate of the file's for m, times √4π (−1)ᵐ jⁿ, and
times j more for TE.
"""

import math
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from gpu_echo.errors import EchoError
from gpu_echo.io import limits
from gpu_echo.io.fields import far_field
from gpu_echo.io.fields.far_field import AXES, SPHERICAL, complex_columns, rows_text, spaced
from gpu_echo.io.records import Records
from gpu_echo.io.source import Source
from gpu_echo.measurement import FREQUENCY, VALID, Measurement
from gpu_echo.methods.spheres.fitting import analysis, power_of, synthesis
from gpu_echo.methods.spheres.rings import rings_of
from gpu_echo.methods.spheres.steps import HIGHEST_ORDER, Synthesise
from gpu_echo.plans.chain import through
from gpu_echo.spherical.modes import mode_count
from gpu_echo.spherical.transform import by_m, numbered
from gpu_echo.units import HERTZ
from gpu_echo.waves import Complexes, Integers, decibels

_SIZES = r"(\d+\s+){3}\d+(\s+\d+)?"
_FREQUENCY = r"freq\w*\s*(?:\[(\w+)\])?\s*[:=]\s*(\d+\.?\d*(?:e[-+]?\d+)?)\s*([kmg]?hz)?"
_COARSEST, _FINEST = 72, 1440  # samples in a turn, of the far field that is read
_ALIASED = 1e-3  # of the power


def _rows(order: int, m: int) -> tuple[Integers, Complexes]:
    """For the file's rows of one |m|, as (row, TE or TM): our modes' numbers, and ours over the file's conjugate."""
    n = np.repeat(np.arange(max(m, 1), order + 1), 2 if m else 1)[:, None]
    own_m, kind = np.resize([m, -m], len(n))[:, None], np.arange(2)
    return 2 * (n * (n + 1) + own_m - 1) + kind, np.sqrt(4 * np.pi) * np.array([1, 1j, -1, -1j])[
        (2 * m + n + 1 - kind) % 4
    ]


def _next_set(records: Records) -> tuple[Complexes, list[int], float | None]:
    """The coefficients; NTHE, NPHI, NMAX and MMAX; and the frequency, if the header states one."""
    source, header = records.source, list[str]()
    while not re.fullmatch(_SIZES, text := records.text("the line NTHE NPHI NMAX MMAX")):
        header.append(text)
    sizes = [int(cell[:12]) for cell in text.split()[:4]]
    if not (order := sizes[2]) or not sizes[3] <= order <= HIGHEST_ORDER:
        raise source.error(
            f"NMAX is {order} and MMAX {sizes[3]}. NMAX must be from 1 to {HIGHEST_ORDER}, and MMAX no more. Export "
            "the file again.",
            records.line,
        )
    for _ in range(5):
        if not re.fullmatch(r"0\s+[-+.\d]\S*", records.peek()):
            header.append(records.text("the coefficients"))
    coefficients = np.zeros(mode_count(order), complex)
    for m in range(sizes[3] + 1):
        if records.values(2, f"m = {m} and its power")[0] != m:
            raise source.error(f"the coefficients of m = {m} should start here. Export the file again.", records.line)
        places, factors = _rows(order, m)
        table, lines = records.rows(len(places), 4)
        if (bad := ~(np.abs(table) < 1e100).all(axis=1)).any():
            raise source.error("a coefficient is NaN or infinite. Export the file again.", lines[bad][0])
        coefficients[places] = complex_columns(table).T.conj() * factors
    found, units = re.search(_FREQUENCY, "\n".join(header), re.I), {name.lower(): size for name, size in HERTZ.items()}
    unit = found and units.get((found[1] or found[3] or "").lower())
    return coefficients, sizes, float(found[2]) * unit if found and unit else None


def _samples(stated: int, needed: int) -> int:
    """In a turn: the file's own number, or a multiple of it that is fine enough."""
    base = stated if 0 < stated <= _FINEST and stated % 2 == 0 else _COARSEST
    return base * math.ceil(max(needed, _COARSEST) / base)


def read_sph(source: Source) -> Measurement:
    """Reads one frequency or several."""
    records = Records(source)
    sets = [_next_set(records)]
    while records.left:
        sets.append(_next_set(records))
    around_theta, around_phi, order, most_m = map(int, np.max([sizes for _, sizes, _ in sets], axis=0))
    theta, cuts = spaced(0, 180, _samples(around_theta, 2 * order) // 2 + 1), _samples(around_phi, 2 * most_m + 1)
    phi = spaced(0, 360, cuts + 1)[:-1]
    limits.check_shape(source.place, (2, len(theta), cuts, len(sets)))
    coefficients = np.stack([np.pad(own, (0, mode_count(order) - len(own))) for own, _, _ in sets], axis=1)
    field = through([Synthesise(theta, phi, most_m, order)], by_m(coefficients, order, most_m)[None])[0]
    stated = np.array([hz or 0.0 for _, _, hz in sets])
    frequency = stated if stated.all() and len(set(stated)) == len(sets) else source.unstated_frequencies(len(sets))
    if frequency is not None:
        field, frequency = field[..., np.argsort(frequency)], np.sort(frequency)
    source.notes.append(f"The spherical waves, up to order {order}, were summed to their far field.")
    return source.measurement(
        np.ascontiguousarray(field), dict(zip(AXES, (np.array(SPHERICAL), theta, phi, frequency), strict=True))
    )


def write_sph(measurement: Measurement, path: Path) -> None:
    """Writes a far field that covers the sphere, in steps that are fine enough for it."""
    field, theta, phi = far_field.for_writing(measurement, path, needs_frequency=False)
    rings = rings_of(Measurement(field, AXES, dict(zip(AXES, (np.array(SPHERICAL), theta, phi), strict=False))))
    if not (rings and rings.whole and np.all(measurement.extras.get(VALID, True)) and np.isfinite(field).all()):
        raise EchoError(
            f"{path}: spherical waves need a far field that is known over the whole sphere, in equal steps of phi. "
            "Write .h5 or .cut."
        )
    patterns, analyse = through(rings.there, field[None]), analysis(rings, rings.order)
    waves = through([analyse], patterns)
    rest = patterns - through([synthesis(analyse, rings.theta_deg, rings.phi_deg)], waves)
    if (lost := (power_of(rings, rest) / np.maximum(power_of(rings, patterns), 1e-300)).max()) > _ALIASED:
        raise EchoError(
            f"{path}: spherical waves up to order {rings.order}, the last that these steps resolve, miss "
            f"{decibels(lost):.0f} dB of the power. Give the far field in finer steps, or write .h5 or .cut."
        )

    def pieces() -> Iterator[str]:
        for at, coefficients in enumerate(numbered(waves[0]).T):
            ghz = float(measurement.frequency_hz[at]) / 1e9 if FREQUENCY in measurement.coords else None
            yield f"Written by gpu-echo{f', Freq [GHz]: {ghz!r}' if ghz else ''}\nSWE\n"
            yield f"{2 * rings.order + 2} {len(rings.phi_deg)} {rings.order} {rings.most_m}\n"
            yield (
                "Rotation angles (Theta, Phi, Chi)=(0.0, 0.0, 0.0)\n" + "0.0 180.0 0.0 359.99 0.0\n" * 2 + "None\n" * 2
            )
            for m in range(rings.most_m + 1):
                places, factors = _rows(rings.order, m)
                stored = (coefficients[places] / factors).conj()
                yield f"{m} {float(np.vdot(stored, stored).real / 2)!r}\n{rows_text(*stored.T)}"

    far_field.write_text(path, pieces())
