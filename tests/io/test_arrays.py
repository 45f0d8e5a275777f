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
from tests.io.samples import (
    ANGLES,
    CUT,
    CUT_COORDS,
    FAR,
    FAR_COORDS,
    FREQUENCY,
    MATRIX,
    PHI,
    THETA,
    TWO_FREQUENCIES,
    assert_holds,
    db,
    deg,
    told,
)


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
    "v4": lambda path, arrays: scipy.io.savemat(path, arrays, format="4"),
    "v5": lambda path, arrays: scipy.io.savemat(path, arrays),
    "v7 structure": lambda path, arrays: scipy.io.savemat(path, {"run": arrays}, do_compression=True),
    "v7.3": save_73,
    "npz": lambda path, arrays: (
        np.savez_compressed(path.with_suffix(".npz"), **arrays) or path.with_suffix(".npz").replace(path)
    ),
}
MESH = dict(zip(("az", "freq"), np.meshgrid(ANGLES, FREQUENCY, indexing="ij"), strict=True))
AXES = {"az": ANGLES, "freq": FREQUENCY}
LAYOUTS = {
    "a phase with no trace in its name": {"S21_dB": db(CUT), "phase": deg(CUT), **AXES},
    "a magnitude with no part in its name": {"S21": db(CUT), "phase_deg": deg(CUT), **AXES},
    "a phase named as an angle": {"mag_dB": db(CUT), "ang": deg(CUT), **AXES},
    "beside a complex sweep": {"S21_re": CUT.real, "S21_im": CUT.imag, "cal": CUT[0], **AXES},
    "beside a complex S11": {"S21_re": CUT.real, "S21_im": CUT.imag, "S11": 2 * CUT, **AXES},
    "plural names": {"S21": CUT, "thetas": ANGLES, "fvec": FREQUENCY},
    "meshes": {"S21": CUT, **MESH},
    "long": {name: values.ravel()[::-1] for name, values in {"S21": CUT, "el": np.zeros(15), **MESH}.items()},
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


def cells(rows):
    array = np.empty(len(rows), dtype=object)
    array[:] = list(rows)
    return array


def test_cells_and_structure_arrays_are_stacked(read):
    assert_holds(read({"S21": cells(CUT), **AXES}), CUT, CUT_COORDS)
    sweeps = [(angle, FREQUENCY, sweep) for angle, sweep in zip(ANGLES, CUT, strict=True)]
    assert_holds(read({"run": np.array(sweeps, [("angle", "O"), ("freq", "O"), ("S21", "O")])}), CUT, CUT_COORDS)
    with pytest.raises(EchoError, match="S21 was not read, since its items are not all of one size"):
        read({"S21": cells([CUT[0], CUT[1], CUT[2, :4]]), **AXES})


def test_cells_of_version_73_are_stacked(tmp_path):
    save_73(tmp_path / "a.mat", AXES | {f"#refs#/{n}": sweep for n, sweep in enumerate(CUT)})
    with h5py.File(tmp_path / "a.mat", "r+") as file:
        file.create_dataset("S21", data=[[file[f"#refs#/{n}"].ref] for n in range(3)], dtype=h5py.ref_dtype)
        file["S21"].attrs["MATLAB_class"] = np.bytes_("cell")
    assert_holds(gpu_echo.read(tmp_path / "a.mat"), CUT, CUT_COORDS)


def test_parts_inside_a_structure_belong_to_its_trace(read):
    traces = {name: {"re": z.real, "im": z.imag} for name, z in (("S11", 2 * CUT), ("S21", CUT))}
    assert_holds(read(traces | AXES), CUT, CUT_COORDS)


def test_a_phase_is_never_lost_in_silence(read):
    with pytest.raises(EchoError, match="whose phase"):
        read({"S21_dB": db(CUT), "S11_dB": db(CUT), "phase": deg(CUT), **AXES})
    assert "phase=other" in told(read({"S21_dB": db(CUT), "other": deg(CUT), **AXES}), "warnings")


def test_two_real_columns_are_parts_of_a_complex_number(read):
    measurement = read({"S21": np.stack([CUT.real, CUT.imag], axis=-1), **AXES})
    assert_holds(measurement, CUT, CUT_COORDS)
    assert "real and imaginary" in told(measurement, "warnings")
    polar = {"S21": np.stack([db(CUT), deg(CUT)], axis=-1), **AXES}
    with pytest.raises(EchoError, match="magnitude=S21:1,phase=S21:2"):
        read(polar)
    assert_holds(read(polar, variables="magnitude=S21:1,phase=S21:2"), CUT, CUT_COORDS)


def test_the_columns_of_one_matrix_are_named_by_number(read):
    table = np.column_stack([part.ravel() for part in (*MESH.values(), CUT.real, CUT.imag)])
    assert_holds(read({"d": table}, variables="angle=d:1,frequency=d:2,real=d:3,imag=d:4"), CUT, CUT_COORDS)


@pytest.mark.parametrize("angles", [(THETA, PHI), np.meshgrid(THETA, PHI, indexing="ij")], ids=["vectors", "meshes"])
def test_etheta_and_ephi_are_a_far_field(read, angles):
    arrays = {"Ephi": FAR[1], "Etheta": FAR[0], "theta": angles[0], "phi": angles[1], "freq": TWO_FREQUENCIES}
    assert_holds(read(arrays), FAR, FAR_COORDS)


def test_data_over_x_and_y_is_a_scan(read):
    scan = read({"Ex": FAR[0], "Ey": FAR[1], "x_mm": THETA, "y_mm": PHI, "z_mm": 50, "freq": TWO_FREQUENCIES})
    assert_holds(scan, FAR.reshape(24, 2), {"point": None, "frequency_hz": TWO_FREQUENCIES})
    np.testing.assert_allclose(scan.extras["position_m"][[1, 16]], [[0, 0.045, 0.05], [0.03, 0, 0.05]])
    np.testing.assert_array_equal(scan.extras["probe_direction"], np.repeat(np.eye(3)[:2], 12, axis=0))


def test_a_square_scan_is_no_s_matrix(read):
    arrays = {"S21": FAR[0, :, :3], "freq": TWO_FREQUENCIES}
    with pytest.raises(EchoError, match="nothing says what the axes"):
        read(arrays)
    arrays |= {"x_mm": THETA, "y_mm": PHI[:3]}
    with pytest.raises(EchoError, match=r"more than one axis.*variables='"):
        read(arrays)
    scan = read(arrays, variables="y=y_mm,x=x_mm,frequency=freq")
    np.testing.assert_allclose(scan.extras["position_m"][1], [0.03, 0, 0])
    np.testing.assert_array_equal(scan.field[1], FAR[0, 0, 1])


def test_angles_that_were_never_filled_are_a_warning_or_dropped(read):
    arrays = {"S21": CUT * [[1], [1], [0]], **AXES}
    assert "all zeros at 12.5°" in told(read(arrays), "warnings")
    assert_holds(read(arrays, drop_incomplete=True), CUT[:2], CUT_COORDS | {"angle_deg": ANGLES[:2]})


def test_nan_in_the_native_layout_is_named_or_dropped(read):
    arrays = {"field": CUT * [[1], [np.nan], [1]], "axes": ["point", "frequency_hz"], "position_m": np.eye(3)}
    with pytest.raises(EchoError, match="is NaN"):
        read(arrays, "npz")
    np.testing.assert_array_equal(read(arrays, "npz", drop_incomplete=True).extras["position_m"], np.eye(3)[::2])


def test_an_axis_with_no_variable_is_point(read):
    assert_holds(read({"data": CUT, "freq": FREQUENCY}), CUT, {"point": None, "frequency_hz": FREQUENCY})


def test_an_s_matrix_gives_s21(read):
    assert_holds(read({"S": MATRIX, "f": FREQUENCY}), MATRIX[:, 1, 0], {"frequency_hz": FREQUENCY})


def test_a_square_array_needs_the_order_of_its_axes(read):
    arrays = {"data": CUT[:, :3].T, "angle": ANGLES, "freq": FREQUENCY[:3]}
    with pytest.raises(EchoError, match=r"more than one axis.*variables='"):
        read(arrays)
    measurement = read(arrays, variables="field=data,frequency=freq,angle=angle")
    assert_holds(measurement, CUT[:, :3], CUT_COORDS | {"frequency_hz": FREQUENCY[:3]})


def test_unknown_names_are_listed(read):
    with pytest.raises(EchoError, match=r"a \(3 × 5\), b \(5\).*variables='"):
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


def test_a_linear_gain_is_the_square_of_the_field(tmp_path):
    np.savez(tmp_path / "a.npz", angle_deg=ANGLES, freq_hz=FREQUENCY, gain_linear=np.abs(CUT) ** 2, phase_deg=deg(CUT))
    assert_holds(gpu_echo.read(tmp_path / "a.npz"), CUT, CUT_COORDS)


def test_a_workspace_with_spare_vectors_and_a_transform_beside_the_measurement(tmp_path):
    axes = {"angle_deg": ANGLES, "f": FREQUENCY, "f_GHz": FREQUENCY / 1e9, "freq_fine": np.arange(99) * 1e8}
    polar = {"mag_dB": db(CUT), "phase_deg": deg(CUT)}
    np.savez(tmp_path / "a.npz", **axes, **polar, data=CUT)
    assert_holds(read := gpu_echo.read(tmp_path / "a.npz"), CUT, CUT_COORDS)
    assert not told(read, "warnings")
    np.savez(tmp_path / "a.npz", **axes, **polar, h_time=np.fft.ifft(CUT))
    assert "magnitude=mag_dB,phase=phase_deg" in told(gpu_echo.read(tmp_path / "a.npz"), "warnings")


def test_two_columns_of_decibels_are_not_taken_for_two_sweeps(tmp_path):
    np.savez(tmp_path / "a.npz", freq_hz=FREQUENCY, S21_dB=np.column_stack([db(CUT[0]), deg(CUT[0])]))
    with pytest.raises(EchoError, match="has two columns"):
        gpu_echo.read(tmp_path / "a.npz")
