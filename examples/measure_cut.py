"""Measures a cut with a VNA and a turntable through PyVISA, and writes a file for `gpu-echo clean`.

NOT TRIED ON HARDWARE: it has run only against pyvisa-sim. Check each command against your instruments' manuals, and
that the cables allow the whole turn, before the table moves. To try it with no instruments:

    pip install pyvisa pyvisa-sim
    python examples/measure_cut.py GPIB0::16::INSTR GPIB0::8::INSTR cut.h5 --visa examples/simulated_range.yaml@sim

Set the VNA up from its front panel first: a linear sweep, its calibration, and S21 as the selected trace of channel 1,
with its own time gate off. This script changes none of that.
"""

import argparse
import sys
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pyvisa
from numpy.typing import NDArray

import gpu_echo

TIMEOUT_S = 120.0  # for one sweep, or one move
TOLERANCE_DEG = 0.2


def frequencies(vna: Any) -> NDArray[np.float64]:
    """The VNA's commands are SCPI, in the dialect of Keysight's PNA."""
    if not (kind := vna.query("SENS1:SWE:TYPE?").strip()).startswith("LIN"):
        raise RuntimeError(f"the VNA's sweep is {kind}, and a time gate needs even steps. Set a linear sweep.")
    start, stop, points = (float(vna.query(f"SENS1:{name}?")) for name in ("FREQ:STAR", "FREQ:STOP", "SWE:POIN"))
    return np.linspace(start, stop, round(points))


def trace(vna: Any) -> NDArray[np.complex128]:
    """One fresh sweep. SDATA is complex whatever the display shows."""
    vna.write("INIT1:IMM")
    vna.query("*OPC?")
    return np.array(vna.query_ascii_values("CALC1:DATA? SDATA")).view(complex)


def turn(table: Any, angle_deg: float, settle_s: float) -> None:
    """Turntables share no standard: put in your controller's commands to seek an angle and to tell its own."""
    table.write(f"SK {angle_deg:.2f}")
    deadline = time.monotonic() + TIMEOUT_S
    while abs(((at := float(table.query("CP?"))) - angle_deg + 180) % 360 - 180) > TOLERANCE_DEG:
        if time.monotonic() > deadline:
            raise RuntimeError(f"the turntable is at {at:g}°, and did not reach {angle_deg:g}°. Check its limits.")
        time.sleep(0.1)
    time.sleep(settle_s)


def measure(vna: Any, table: Any, angles_deg: NDArray[np.float64], settle_s: float, output: Path) -> None:
    """If it is stopped, the angles so far are still written."""
    frequency_hz, traces = frequencies(vna), []
    vna.write("FORM:DATA ASC")
    vna.write("INIT1:CONT OFF")
    try:
        for angle in angles_deg:
            turn(table, angle, settle_s)
            traces.append(trace(vna))
    finally:
        if traces:
            coords = {"angle_deg": angles_deg[: len(traces)], "frequency_hz": frequency_hz}
            gpu_echo.write(gpu_echo.Measurement(np.array(traces), tuple(coords), coords), output)
            print(f"Wrote {len(traces)} of {len(angles_deg)} angles to {output}.")
        vna.write("INIT1:CONT ON")


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("vna", help="the VNA's VISA address")
    parser.add_argument("turntable", help="the turntable's VISA address")
    parser.add_argument("output", type=Path, help="the file to write, such as cut.h5 or cut.csv")
    parser.add_argument("--angles", type=int, default=72, help="how many in the turn (72)")
    parser.add_argument("--settle", type=float, default=0.5, help="seconds to wait after each move (0.5)")
    parser.add_argument("--visa", default="", help="PyVISA's library, if not the default")
    given = parser.parse_args(arguments)
    if given.output.exists() or given.output.suffix not in (".h5", ".csv") or not given.output.parent.is_dir():
        parser.error(f"{given.output}: give a new .h5 or .csv file, in a folder that exists.")
    link: dict[str, Any] = {"read_termination": "\n", "write_termination": "\n", "timeout": TIMEOUT_S * 1000}
    manager = pyvisa.ResourceManager(given.visa)
    with manager.open_resource(given.vna, **link) as vna, manager.open_resource(given.turntable, **link) as table:
        measure(vna, table, np.linspace(0, 360, given.angles, endpoint=False), given.settle, given.output)


if __name__ == "__main__":
    try:
        main()
    except (RuntimeError, pyvisa.Error, gpu_echo.EchoError) as error:
        sys.exit(f"error: {error}")
