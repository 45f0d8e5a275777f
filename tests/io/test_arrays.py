"""MATLAB files and NumPy archives."""

import io
import pickle
import struct
import zipfile

import h5py
import numpy as np
import pytest
import scipy.io

import gpu_echo
from gpu_echo import EchoError
from tests.io.samples import ANGLES, CUT, CUT_COORDS, FREQUENCY, MATRIX, assert_holds, db, deg, told


def save_73(path, arrays):
    """As MATLAB writes version 7.3: a text header, transposed arrays, and complex numbers as real and imag."""
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, values in arrays.items():
            values = np.atleast_2d(values).T
            file[name] = (
                np.rec.fromarrays([values.real, values.imag], names="real,imag") if values.dtype.kind == "c" else values
            )
            file[name].attrs["MATLAB_class"] = np.bytes_("double")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file, Platform: GLNXA64".ljust(124) + b"\x00\x02IM")


SAVERS = {
    "v5": lambda path, arrays: scipy.io.savemat(path, arrays),
    "v7 structure": lambda path, arrays: scipy.io.savemat(path, {"run": arrays}, do_compression=True),
    "v7.3": save_73,
    "npz": lambda path, arrays: (
        np.savez_compressed(path.with_suffix(".npz"), **arrays) or path.with_suffix(".npz").replace(path)
    ),
}
LAYOUTS = {
    "complex": {"CpxData": CUT, "positions": ANGLES, "frequencies": FREQUENCY},
    "transposed and descending": {
        "S21": CUT.T[:, ::-1],
        "S11": 2 * CUT.T,
        "az": ANGLES[::-1],
        "f_GHz": FREQUENCY / 1e9,
    },
    "polar": {"mag_dB": db(CUT), "phase_deg": deg(CUT), "theta_rad": np.radians(ANGLES), "freq": FREQUENCY},
    "cartesian": {"S21_re": CUT.real, "S21_im": CUT.imag, "angle": ANGLES, "freq": FREQUENCY},
}


@pytest.fixture
def read(tmp_path):
    def read(arrays, saver="v5", **options):
        SAVERS[saver](tmp_path / "a.mat", arrays)
        return gpu_echo.read(tmp_path / "a.mat", **options)

    return read


@pytest.mark.parametrize("saver", SAVERS)
@pytest.mark.parametrize("layout", LAYOUTS)
def test_the_data_and_its_axes_are_found(read, layout, saver):
    assert_holds(read(LAYOUTS[layout], saver), CUT, CUT_COORDS)


def test_an_axis_with_no_variable_is_point(read):
    assert_holds(read({"data": CUT, "freq": FREQUENCY}), CUT, {"point": None, "frequency_hz": FREQUENCY})


def test_an_s_matrix_gives_s21(read):
    assert_holds(read({"S": MATRIX, "f": FREQUENCY}), MATRIX[:, 1, 0], {"frequency_hz": FREQUENCY})


def test_a_square_array_needs_the_order_of_its_axes(read):
    arrays = {"data": CUT[:, :3].T, "angle": ANGLES, "freq": FREQUENCY[:3]}
    with pytest.raises(EchoError, match=r"more than one axis.*--variables"):
        read(arrays)
    measurement = read(arrays, variables="field=data,frequency=freq,angle=angle")
    assert_holds(measurement, CUT[:, :3], CUT_COORDS | {"frequency_hz": FREQUENCY[:3]})


def test_unknown_names_are_listed(read):
    with pytest.raises(EchoError, match=r"a \(3 × 5\), b \(5\).*--variables"):
        read({"a": CUT, "b": FREQUENCY})


def test_nan_is_named_or_dropped(read):
    arrays = LAYOUTS["complex"] | {"CpxData": np.where(CUT[1, 2] == CUT, np.nan, CUT)}
    with pytest.raises(EchoError, match=r"0°, 4\.5 GHz is NaN"):
        read(arrays)
    assert_holds(read(arrays, drop_incomplete=True), CUT[::2], CUT_COORDS | {"angle_deg": ANGLES[::2]})


class Marker:
    """Makes a file if it is ever unpickled."""

    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return self.path.touch, ()


def test_nothing_is_unpickled(tmp_path, read, load):
    marker = Marker(tmp_path / "unpickled")
    measurement = read(LAYOUTS["complex"] | {"notes": np.array([marker])}, "npz")
    assert "never loaded" in told(measurement)
    for protocol in (0, 4):
        with pytest.raises(EchoError):
            load(pickle.dumps(marker, protocol), "a.s2p")
    assert not marker.path.exists()


def test_an_archive_that_claims_too_much_is_refused(load):
    member, archive = io.BytesIO(), io.BytesIO()
    np.lib.format.write_array_header_1_0(member, {"descr": "<c16", "fortran_order": False, "shape": (30_000, 30_000)})
    with zipfile.ZipFile(archive, "w") as file:
        file.writestr("data.npy", member.getvalue())
    with pytest.raises(EchoError, match="claims 14,400,000,000 bytes"):
        load(archive.getvalue(), "a.npz")


def test_a_matlab_file_that_claims_too_much_is_refused(load):
    file = io.BytesIO()
    scipy.io.savemat(file, {"cells": np.full((3, 7), "a", dtype=object)})
    with pytest.raises(EchoError, match="does not fit its data"):
        load(file.getvalue().replace(struct.pack("<ii", 3, 7), struct.pack("<ii", 40_000, 40_000)), "a.mat")
