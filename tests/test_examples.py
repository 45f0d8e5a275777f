"""The PyVISA example, against pyvisa-sim alone."""

from pathlib import Path

import numpy as np
import pytest

import gpu_echo
from examples import measure_cut

RANGE = Path(measure_cut.__file__).with_name("simulated_range.yaml").read_text("utf-8")


def measure(folder, instruments):
    (folder / "range.yaml").write_text(instruments, "utf-8")
    words = ["GPIB0::16::INSTR", "GPIB0::8::INSTR", str(folder / "cut.h5"), "--angles=8", "--settle=0"]
    measure_cut.main([*words, f"--visa={folder / 'range.yaml'}@sim"])


def test_a_cut_holds_the_simulated_path_and_is_never_overwritten(tmp_path):
    measure(tmp_path, RANGE)
    with pytest.raises(SystemExit):
        measure(tmp_path, RANGE)
    cut, frequency = gpu_echo.read(tmp_path / "cut.h5"), np.linspace(4e9, 6e9, 11)
    assert cut.coords["angle_deg"].tolist() == list(range(0, 360, 45))
    np.testing.assert_allclose(cut.frequency_hz, frequency)
    np.testing.assert_allclose(cut.field, [0.01 * np.exp(-2j * np.pi * frequency * 1.25e-9)] * 8, atol=1e-7)


def test_a_table_that_stops_is_named_and_the_angles_so_far_are_kept(tmp_path, monkeypatch):
    monkeypatch.setattr(measure_cut, "TIMEOUT_S", 0.3)
    with pytest.raises(RuntimeError, match="at 90°, and did not reach 135°"):
        measure(tmp_path, RANGE.replace("max: 360", "max: 100"))
    assert gpu_echo.read(tmp_path / "cut.h5").coords["angle_deg"].tolist() == [0, 45, 90]


def test_an_uneven_sweep_is_refused(tmp_path):
    with pytest.raises(RuntimeError, match="Set a linear sweep"):
        measure(tmp_path, RANGE.replace('"LIN"', '"LOG"'))
    assert not (tmp_path / "cut.h5").exists()
