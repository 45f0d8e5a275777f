"""Numbers to SI units and complex samples. A unit comes from the user, else the file, else a guess that is told."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpu_echo.errors import EchoError
from gpu_echo.io.source import Source
from gpu_echo.io.text import listed
from gpu_echo.messages import option
from gpu_echo.units import HERTZ, METRES, hertz
from gpu_echo.waves import Complexes, Reals

HERTZ_BY_NAME = {name.lower(): scale for name, scale in HERTZ.items()}
PARAMETER = re.compile(
    r"(?<![a-z])s[ _]?(?:[\[(] ?(\d{1,3}) ?[,;] ?(\d{1,3}) ?[\])]|(\d)(\d)(?!\d)|(\d{1,3})[_,](\d{1,3})(?!\d))",
    re.IGNORECASE,
)
_UNNAMED = "unnamed"  # how the option `parameter` chooses a trace that has no name
_MATCH = re.compile(r"return|reflect|v?swr|^rl$")  # traces that tell of the match, and are never the pattern
_RADIO_HZ = (9e3, 3e12)  # from the lowest that is allocated, to the end of the radio spectrum
_TURN_RAD = 2 * np.pi + 1e-3
# How each guess is first told, by quantity and unit. A folder checks by these that its files were all read alike.
GUESSES = {
    ("magnitude", "dB"): "The magnitudes have no unit and some are negative, so they were taken as dB.",
    ("magnitude", "linear"): "The magnitudes have no unit and lie between 0 and about 1, so they were taken as linear.",
    ("phase", "deg"): "The phases have no unit and were taken as degrees.",
    ("phase", "rad"): "The phases have no unit and were taken as radians.",
}


class UnknownUnitError(EchoError):
    """The file is sound, and only `units` is lacking, so `drop_incomplete` must not leave it out."""


def _largest(values: NDArray[Any]) -> float:
    return float(np.abs(values[np.isfinite(values)]).max(initial=0))


def to_hertz(source: Source, values: Reals, unit: str | None) -> Reals:
    """Frequencies in Hz."""
    unit = source.options.unit_of.get("frequency", unit)
    if unit is None:
        top = _largest(values)
        if 1e5 < top < 3e7:
            raise UnknownUnitError(
                f"{source.place}: the frequencies reach {top:g} and have no unit, so they could be Hz or kHz. "
                f"Say which, as in {option('units', 'frequency=Hz')}."
            )
        unit = "Hz" if top >= 3e7 else "MHz" if top > 120 else "GHz"
        source.warn(
            "unit-guessed",
            f"The frequencies have no unit and were taken as {unit}, up to {hertz(top * HERTZ[unit])}. "
            f"Confirm or change that as in {option('units', f'frequency={unit}')}.",
            sure=unit == "Hz",
        )
    scale = HERTZ_BY_NAME[unit.lower()]
    top, doubted = _largest(values), "frequency" not in source.options.unit_of and scale < HERTZ["THz"]
    if doubted and top and not _RADIO_HZ[0] <= top * scale <= _RADIO_HZ[1]:
        likely = next((name for name, size in HERTZ.items() if top * size >= 1e8), "GHz")
        source.warn(
            "frequency-absurd",
            f"The frequencies reach {top * scale:g} Hz, which is no radio frequency, so the file's unit may be wrong. "
            f"Give the right one, as in {option('units', f'frequency={likely}')}.",
        )
    # 2.16 GHz must be the very number that 2160000000 Hz is.
    return values if scale == 1 else np.round(values * scale, 3)


def to_degrees(source: Source, values: Reals, unit: str | None) -> Reals:
    """Angles in degrees."""
    unit = source.options.unit_of.get("angle", unit)
    if unit is None and _largest(values) <= _TURN_RAD and len(levels := np.unique(values)) > 2:
        doubled, half_turn = 2 * np.degrees(levels), np.ptp(levels) > 3
        round_as_typed = np.allclose(levels, np.round(levels, 2), rtol=0, atol=1e-6)
        if not round_as_typed and (half_turn or np.allclose(doubled, np.round(doubled), rtol=0, atol=0.06)):
            unit = "rad"
        if unit or (half_turn and (levels % 0.5).any()):
            source.warn(
                "unit-guessed",
                f"The angles have no unit, lie within ±2π, and were taken as {'radians' if unit else 'degrees'}. "
                f"Set it with {option('units', 'angle=deg')} or {option('units', 'angle=rad')}.",
            )
    degrees = np.round(np.degrees(values), 7) if unit == "rad" else values
    return np.asarray(degrees + 0.0, dtype=np.float64)  # adding zero drops the sign of −0


def to_metres(source: Source, values: Reals, unit: str | None) -> Reals:
    """Lengths in metres."""
    unit = source.options.unit_of.get("length", unit)
    if unit is None:
        raise source.error(f"the positions have no unit. Say which it is, as in {option('units', 'length=mm')}.")
    return values * METRES[unit]


def from_polar(
    source: Source, magnitude: Reals, magnitude_unit: str | None, phase: Reals | None, phase_unit: str | None
) -> Complexes:
    """Complex samples from a magnitude ('db' or 'linear') and a phase ('deg' or 'rad'), which may be absent."""
    unit = source.options.unit_of.get("magnitude", magnitude_unit) or _guess_magnitude_unit(source, magnitude)
    if unit == "linear" and (magnitude < 0).any():
        raise source.error(
            f"a linear magnitude cannot be negative, and one is {np.nanmin(magnitude):g}. "
            f"If these are decibels, pass {option('units', 'magnitude=dB')}."
        )
    size = 10 ** (magnitude / 20) if unit == "db" else magnitude
    if phase is None:
        source.attrs["phase"] = "missing"
        return size.astype(np.complex128)
    unit = source.options.unit_of.get("phase", phase_unit) or _guess_phase_unit(source, phase)
    return np.asarray(size * np.exp(1j * (phase if unit == "rad" else np.radians(phase))), dtype=np.complex128)


def from_pair(source: Source, first: Reals, second: Reals, form: str) -> Complexes:
    """Complex samples from the two numbers of a network format: 'ri', 'ma' or 'db'."""
    if form == "ri":
        return first + 1j * second
    return from_polar(source, first, "db" if form == "db" else "linear", second, "deg")


def _guess_magnitude_unit(source: Source, values: Reals) -> str:
    if (values < 0).any():
        source.notes.append(GUESSES["magnitude", "dB"])
        return "db"
    if _largest(values) > 1.1:
        raise UnknownUnitError(
            f"{source.place}: the magnitudes have no unit and reach {_largest(values):g}, so they could be "
            f"dB or linear. Say which with {option('units', 'magnitude=dB')} or {option('units', 'magnitude=linear')}."
        )
    source.notes.append(GUESSES["magnitude", "linear"])
    return "linear"


def _guess_phase_unit(source: Source, values: Reals) -> str:
    top = _largest(values)
    if top == 0:  # the same in either unit
        return "deg"
    if top > _TURN_RAD:
        said = f"{GUESSES['phase', 'deg']} If they are radians, pass {option('units', 'phase=rad')}."
        source.warn("unit-guessed", said, sure=90 < top <= 360)
        return "deg"
    if top < 2.5 or values.size < 16:
        raise UnknownUnitError(
            f"{source.place}: the phases have no unit and reach only {top:g}, so they could be degrees or radians. "
            f"Say which with {option('units', 'phase=deg')} or {option('units', 'phase=rad')}."
        )
    source.warn("unit-guessed", f"{GUESSES['phase', 'rad']} If they are degrees, pass {option('units', 'phase=deg')}.")
    return "rad"


def parameter_name(row: int, column: int) -> str:
    """`S21`, or `S12_1` where a port has two digits."""
    return f"S{row}{column}" if max(row, column) < 10 else f"S{row}_{column}"


def parameter_ports(text: str) -> tuple[int, int] | None:
    """The ports of the S-parameter named in `text`: `S21`, `s(2,1)` or `Trc1_S21`."""
    match = PARAMETER.search(text)
    ports = [int(port) for port in match.groups() if port] if match else []
    return (ports[0], ports[1]) if ports else None


def choose_trace(source: Source, names: Sequence[str], spelled: Sequence[str] = ()) -> int:
    """Which of a file's traces to read: the one asked for, else the only one, else S21, else the one with no name.

    `spelled` has each one's name as the file writes it, such as `Gain (dBi)`, where that is more than `names` has.
    """
    wanted, ports = source.options.parameter, [parameter_ports(name) for name in names]
    everything, spelled = range(len(names)), spelled or names
    if wanted:
        found = [at for at in everything if names[at].lower() == wanted.lower()]
        found = found or [at for at in everything if _words(names[at] or _UNNAMED) == _words(wanted)]
        found = found or [at for at in everything if _words(spelled[at]) == _words(wanted)]
        found = found or [at for at in everything if ports[at] and ports[at] == parameter_ports(wanted)]
        found = found or [at for at in everything if set() < set(_words(wanted)) <= set(_words(spelled[at]))]
        if not found and list(names) == [""]:
            source.notes.append(f"The file's one trace has no name, and was taken to be {wanted}.")
            found = [0]
    else:
        found = [0] if len(names) == 1 else [at for at in everything if ports[at] == (2, 1)]
        found = found or [at for at, pair in enumerate(ports) if pair and pair[0] != pair[1]]
        found = found or [at for at in everything if not names[at]]
    shown = [name or re.split(r" ?[(\[]", own.lower())[0] or _UNNAMED for name, own in zip(names, spelled, strict=True)]
    if len(found) != 1:
        cause = f"has no single {wanted}" if wanted else "has several traces and no single S21"
        raise source.error(f"{cause}. It holds {listed(shown, 16)}: choose one with the option {option('parameter')}.")
    pair = ports[found[0]]
    if name := parameter_name(*pair) if pair else names[found[0]]:
        source.attrs["parameter"] = name
    if len(names) > 1 and not wanted:
        many_ports = len({port for pair in ports for port in pair or ()}) > 2
        a_reference = {"ref", "reference", "cal", "thru"}.intersection(_words(names[found[0]]))
        is_gain = "gain" in shown[found[0]]  # which no reflection rivals
        others = (at for at in everything if at != found[0])
        has_rivals = not pair and not all(_MATCH.search(names[at]) or (is_gain and ports[at]) for at in others)
        source.warn(
            "trace-guessed",
            f"Read {shown[found[0]]} out of {listed(shown)}. The option {option('parameter')} chooses another.",
            sure=not (many_ports or a_reference or has_rivals),
        )
    return found[0]


def _words(name: str) -> list[str]:
    return sorted(re.findall(r"[^\W_]+", name.lower()))
