"""Outputs that another program holds open. Windows then refuses to open or replace them, which is mimicked here."""

from pathlib import Path

import pytest

import gpu_echo
from gpu_echo import EchoError, Measurement
from gpu_echo.io.atomic import together, write_text


def refuse(monkeypatch, method, locked):
    real = getattr(Path, method)

    def guarded(path, *arguments, **keywords):
        if locked in (path, *arguments) and arguments[:1] != ("rb",):
            raise PermissionError(13, "Permission denied")
        return real(path, *arguments, **keywords)

    locked.write_text("old")
    monkeypatch.setattr(Path, method, guarded)


def test_an_open_output_is_noticed_before_the_input_is_read(tmp_path, monkeypatch):
    refuse(monkeypatch, "open", tmp_path / "out.csv")
    with pytest.raises(EchoError, match=r"out\.csv: this file is open in another program"):
        gpu_echo.convert(tmp_path / "absent.h5", tmp_path / "out.csv")


def test_one_that_is_opened_during_the_work_is_kept_under_another_name(tmp_path, monkeypatch):
    refuse(monkeypatch, "replace", tmp_path / "out.csv")
    (tmp_path / "out-2.csv").write_text("older")
    with pytest.raises(EchoError, match=r"kept as out-3\.csv"), together():
        gpu_echo.write(Measurement([1j, 2], "frequency_hz", {"frequency_hz": [1e9, 2e9]}), tmp_path / "out.csv")
        write_text(tmp_path / "report.html", "new")
    assert gpu_echo.read(tmp_path / "out-3.csv").field.tolist() == [1j, 2]
    others = {path.name: path.read_text() for path in tmp_path.iterdir() if path.name != "out-3.csv"}
    assert others == {"out.csv": "old", "out-2.csv": "older", "report.html": "new"}
