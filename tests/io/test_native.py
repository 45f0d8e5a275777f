from pathlib import Path

import h5py
import numpy as np
import pytest

import gpu_echo
from gpu_echo import EchoError, Measurement
from gpu_echo.io import open_measurement
from gpu_echo.measurement import StoredField
from tests.io.samples import CUT, CUT_COORDS, told

STORED = Path(__file__).parents[1] / "data" / "measurement-v1.h5"


def test_a_stored_file_of_version_1_opens_whole():
    measurement = gpu_echo.read(STORED)
    assert measurement.axes == ("polarization", "point", "frequency_hz")
    expected = np.arange(24, dtype=np.float32).reshape(2, 3, 4) * np.complex64(1 - 0.5j)
    np.testing.assert_array_equal(measurement.field, expected, strict=True)
    assert {name: values.tolist() for name, values in {**measurement.coords, **measurement.extras}.items()} == {
        "polarization": ["theta", "phi"],
        "frequency_hz": [1e9, 2e9, 3e9, 4e9],
        "position_m": [[0, 0, 1], [0, 1, 1], [1, 0, 1]],
        "diagnostics/converged": [True, False, True],
    }
    assert measurement.attrs == {
        "parameter": "S21",
        "distance_m": 3.5,
        "position_m@frame": "range",
        "read_notes": ["Nothing at 90°."],
    }
    assert measurement.history == ("measured", "gated")


@pytest.fixture
def native(tmp_path):
    gpu_echo.write(Measurement(CUT, tuple(CUT_COORDS), CUT_COORDS, attrs={"parameter": "S21"}), tmp_path / "a.h5")
    return tmp_path / "a.h5"


def test_an_opened_field_stays_on_disk(native):
    with open_measurement(native, parameter="s21", units="frequency=GHz") as measurement:
        assert isinstance(measurement.field, StoredField)
        np.testing.assert_array_equal(measurement.field[1:2, :], CUT[1:2])
        assert "option units has no effect" in told(measurement, "warnings")


def test_another_parameter_than_the_stored_one_is_refused(native):
    with pytest.raises(EchoError, match=r"no single S12\. It holds S21"):
        gpu_echo.read(native, parameter="S12")


def _link(file, other):
    file["group/more"] = h5py.ExternalLink(other, "field")


def _raw(file, other):
    file.create_dataset("more", (8,), "u1", external=[(other, 0, 8)])


def _virtual(file, other):
    layout = h5py.VirtualLayout(CUT.shape, CUT.dtype)
    layout[:] = h5py.VirtualSource(other, "field", CUT.shape)
    file.create_virtual_dataset("more", layout)


@pytest.mark.parametrize("add", [_link, _raw, _virtual])
@pytest.mark.parametrize("header", [b"", b"MATLAB 7.3 MAT-file"])
def test_a_file_cannot_make_us_read_another(native, add, header):
    path = native.with_name("b")
    with h5py.File(path, "w", userblock_size=512) as file:
        file.attrs.update(format="gpu-echo", version=1)
        add(file, str(native))
    with path.open("r+b") as file:
        file.write(header)
    with pytest.raises(EchoError, match="more' is a link to another file"):
        gpu_echo.read(path)


@pytest.mark.parametrize("shape", [(10**5, 10**4), (10**9, 10**9)])
def test_a_claim_to_more_than_the_file_holds_is_refused(native, shape):
    with h5py.File(native, "r+") as file:
        file.create_dataset("more", shape, "f8", chunks=(10, 10))
    with pytest.raises(EchoError, match="claims"):
        gpu_echo.read(native)


def test_a_newer_version_and_a_short_file_are_refused(native):
    with h5py.File(native, "r+") as file:
        file.attrs["version"] = 2
    with pytest.raises(EchoError, match="Upgrade"):
        gpu_echo.read(native)
    native.write_bytes(native.read_bytes()[:1500])
    with pytest.raises(EchoError, match="cut short"):
        gpu_echo.read(native)
