"""A reader's warning keeps its code wherever it goes, and no message is written for one kind of caller."""

import pickle
from dataclasses import replace

import h5py
import numpy as np
import openpyxl
import pytest

import gpu_echo
from gpu_echo import EchoError
from gpu_echo.io import open_measurement
from tests.io.samples import long_csv

NO_UNIT = "freq,re,im\n4,1,2\n5,3,4\n"
WITH_UNIT = NO_UNIT.replace("freq", "freq GHz")


def warnings(measurement):
    return [(warning.code, str(warning)) for warning in measurement.attrs["read_warnings"]]


def codes(measurement):
    return [code for code, _ in warnings(measurement)]


@pytest.fixture
def doubtful(load):
    return load(long_csv("angle,freq,re,im", scale=1e9), sheet="Cut")


def test_a_warning_is_text_with_a_code(doubtful):
    assert codes(doubtful) == ["option-ignored", "unit-guessed"]
    assert "taken as GHz" in doubtful.attrs["read_warnings"][1]


def test_codes_survive_pickling(doubtful):
    assert warnings(pickle.loads(pickle.dumps(doubtful))) == warnings(doubtful)


@pytest.mark.parametrize("kept", [1, 2])
@pytest.mark.parametrize("name", ["out.h5", "out.mat"])
def test_codes_survive_our_own_files(doubtful, tmp_path, name, kept):
    written = replace(doubtful, attrs={"read_warnings": doubtful.attrs["read_warnings"][:kept]})
    gpu_echo.write(written, tmp_path / name)
    back = gpu_echo.read(tmp_path / name)
    assert warnings(back) == warnings(written)
    assert set(back.attrs) == {"read_warnings"} and not back.extras
    with open_measurement(tmp_path / name, decimal="comma") as opened:
        assert sorted(codes(opened)) == sorted([*codes(written), "option-ignored"])


@pytest.mark.parametrize("name", ["out.h5", "out.mat"])
@pytest.mark.parametrize("given", ["Within ±2π of 0°.", ["Within ±2π of 0°."], np.array(["Within ±2π of 0°."])])
def test_plain_text_comes_back_as_stored(doubtful, tmp_path, name, given):
    gpu_echo.write(replace(doubtful, attrs={"read_warnings": given}), tmp_path / name)
    assert warnings(gpu_echo.read(tmp_path / name)) == [("stored", "Within ±2π of 0°.")]


@pytest.mark.parametrize("left", [None, ["unit-guessed"]])
def test_a_file_without_a_code_for_each_warning_gives_stored(doubtful, tmp_path, left):
    gpu_echo.write(doubtful, tmp_path / "out.h5")
    with h5py.File(tmp_path / "out.h5", "r+") as file:
        assert file.attrs["version"] == 1
        assert list(file.attrs.pop("read_warning_codes")) == ["option-ignored", "unit-guessed"]
        if left:
            file.attrs["read_warning_codes"] = left
    assert codes(gpu_echo.read(tmp_path / "out.h5")) == ["stored", "stored"]


@pytest.mark.parametrize(("other", "start"), [(NO_UNIT, "The frequencies"), (WITH_UNIT, "az0.csv: The frequencies")])
def test_codes_survive_a_folder(tmp_path, other, start):
    for name, text in {"az0.csv": NO_UNIT, "az10.csv": other, "az25.csv": other}.items():
        (tmp_path / name).write_text(text)
    ((code, text),) = warnings(gpu_echo.read(tmp_path))
    assert code == "unit-guessed" and text.startswith(start)


def test_codes_survive_a_chambers_folder(tmp_path):
    for antenna in (1, 2):
        (tmp_path / f"a_ant{antenna}.csv").write_text(NO_UNIT)
    assert codes(gpu_echo.read(tmp_path, name_pattern="{unit}_ant{antenna}.csv")) == ["unit-guessed"]


def test_codes_survive_a_workbook(tmp_path):
    book = openpyxl.Workbook()
    for row in (["freq", "re", "im"], [4, 1, 2], [5, 3, 4]):
        book.active.append(row)
    book.save(tmp_path / "sweep.xlsx")
    assert codes(gpu_echo.read(tmp_path / "sweep.xlsx")) == ["unit-guessed"]


def test_a_folder_compares_guesses_that_the_command_line_stored(tmp_path, cli):
    (folder := tmp_path / "cut").mkdir()
    for angle, top in ((0, 3.1), (10, 170)):
        rows = (f"{4 + n / 10},-3,{phase}" for n, phase in enumerate(np.linspace(-top, top, 20)))
        (tmp_path / "sweep.csv").write_text("\n".join(["freq GHz,dB,phase", *rows, ""]))
        assert cli("convert", tmp_path / "sweep.csv", "-o", folder / f"az{angle}.h5").status == 0
    with pytest.raises(EchoError, match="units='phase=deg' or units='phase=rad'"):
        gpu_echo.read(folder)
