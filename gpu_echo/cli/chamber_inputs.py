"""The inputs of the chamber commands, with what --excitation and --probe-radius add to them."""

import dataclasses
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from gpu_echo import io
from gpu_echo.errors import EchoError
from gpu_echo.measurement import PROBE, Measurement
from gpu_echo.methods.chamber.channel import POSITIONS
from gpu_echo.methods.chamber.records import EXCITATION, TIME, checked_times


@contextmanager
def opened(path: Path, other: str, excitation: Path | None, reading: dict[str, Any]) -> Iterator[Measurement]:
    """A channel if `other` is `probe`, or a batch if it is `unit`."""
    if path.is_dir():
        yield _excited(io.read_antennas(path, other, **reading), excitation)
    else:
        with io.open_measurement(path, **reading) as measurement:
            yield _excited(measurement, excitation)


def on_circle(channel: Measurement, radius_m: float | None) -> Measurement:
    """The channel with its probes evenly spaced on a circle, the first on +x."""
    if radius_m is None or PROBE not in channel.axes:
        return channel
    if POSITIONS in channel.extras:
        raise EchoError(f"--probe-radius: the channel has its own '{POSITIONS}'. Leave the option out.")
    if radius_m <= 0:
        raise EchoError(f"--probe-radius: {radius_m:g} m is not above zero. Give the radius of the probes' circle.")
    turn = 2 * np.pi * np.arange(channel.sizes[PROBE]) / channel.sizes[PROBE]
    places = radius_m * np.column_stack([np.cos(turn), np.sin(turn)])
    return dataclasses.replace(channel, extras={**channel.extras, POSITIONS: places})


def _excited(records: Measurement, path: Path | None) -> Measurement:
    if path is None:
        return records
    if TIME not in records.axes:
        raise EchoError(f"--excitation: the input has no axis '{TIME}', so there is nothing to divide. Leave it out.")
    pulse, (times, step) = io.read(path), checked_times(records)
    same = pulse.axes == (TIME,) and pulse.field.shape == times.shape
    if not same or np.abs(checked_times(pulse)[0] - times).max() > 0.05 * step:
        raise EchoError(f"{path}: this is not one record at the input's instants. Record the excitation as the input.")
    return dataclasses.replace(records, extras={**records.extras, EXCITATION: pulse.field})
