import csv
import dataclasses

import numpy as np
import pytest
import scipy.io
import skrf
from skrf.networkSet import NetworkSet

import gpu_echo
from gpu_echo import EchoError, Measurement
from gpu_echo.io import write_blocks
from gpu_echo.measurement import blocks
from tests.io.samples import ANGLES, CUT_COORDS, FAR_COORDS, FREQUENCY, MATRIX


def made(coords, extras=None, dtype=np.complex128):
    """Random data. An axis whose coordinate is a number has that length and no coordinate."""
    rng = np.random.default_rng(0)
    shape = [values if isinstance(values, int) else len(values) for values in coords.values()]
    field = (rng.normal(size=shape) + 1j * rng.normal(size=shape)).astype(dtype)
    return Measurement(field, tuple(coords), {k: v for k, v in coords.items() if not isinstance(v, int)}, extras or {})


def assert_equal(found, expected):
    assert found.axes == expected.axes
    np.testing.assert_array_equal(found.field, expected.field)
    for mine, theirs in ((found.coords, expected.coords), (found.extras, expected.extras)):
        assert {k: v.tolist() for k, v in mine.items()} == {k: v.tolist() for k, v in theirs.items()}


CUT, FAR = made(CUT_COORDS), made(FAR_COORDS)
ANY_AXES = {
    "cut": CUT,
    "far field": FAR,
    "single precision": made(CUT_COORDS, dtype=np.complex64),
    "sweep": made({"frequency_hz": FREQUENCY}),
    "one sample": made({"angle_deg": [5.0], "frequency_hz": [1e9]}),
    "one frequency": made({"angle_deg": ANGLES, "frequency_hz": [1e3]}),
    "small angles": made({"angle_deg": [0.0, np.pi / 2, np.pi], "frequency_hz": [1e9]}),
    "no frequency": made({"theta_deg": ANGLES}),
    "frequency first": made({"frequency_hz": FREQUENCY, "angle_deg": ANGLES}),
    "unordered and repeated": made({"angle_deg": [10.0, 0.0, 10.0], "frequency_hz": FREQUENCY[::-1]}),
    "no coordinates": made({"unit": 2, "antenna": 3, "frequency_hz": FREQUENCY}),
    "labels": made({"unit": ["007", "b, c", 'é"'], "element": [4, 2], "frequency_hz": FREQUENCY}),
    "scan": made(
        {"point": 2, "frequency_hz": FREQUENCY}, {"position_m": np.eye(3)[:2], "probe_direction": np.eye(3)[1:]}
    ),
}


@pytest.mark.parametrize("ending", [".h5", ".csv", ".MAT"])
@pytest.mark.parametrize("case", ANY_AXES)
def test_any_axes_read_back_equal(tmp_path, case, ending):
    gpu_echo.write(ANY_AXES[case], tmp_path / f"a{ending}")
    assert_equal(gpu_echo.read(tmp_path / f"a{ending}"), ANY_AXES[case])


@pytest.mark.parametrize(
    ("measurement", "ending"),
    [
        *((FAR, ending) for ending in (".cut", ".ffd", ".ffs")),
        *((CUT, ending) for ending in (".s1p", ".s2p")),
        (made(CUT_COORDS | {"angle_deg": [-10.0, 0.0, 10.0]}), ".cut"),
        (ANY_AXES["sweep"], ".s2p"),
        (ANY_AXES["one sample"], ".s2p"),
        (made(CUT_COORDS | {"angle_deg": [-30.0, -20.0, -0.25]}), ".s2p"),
        (made(FAR_COORDS | {"phi_deg": [0.0, 120.0, 240.0]}), ".ffs"),
        (made(FAR_COORDS | {"frequency_hz": 2}), ".cut"),
        (made(FAR_COORDS | {"frequency_hz": 1}), ".ffd"),
    ],
)
def test_other_tools_formats_read_back_equal(tmp_path, measurement, ending):
    gpu_echo.write(measurement, tmp_path / f"a{ending}")
    assert_equal(gpu_echo.read(tmp_path / f"a{ending}"), measurement)


def test_other_programs_can_read_what_we_write(tmp_path):
    for ending in ("csv", "mat", "s2p"):
        gpu_echo.write(CUT, tmp_path / f"a.{ending}")
    row = list(csv.DictReader((tmp_path / "a.csv").read_text().splitlines()))[1]
    value = CUT.field[0, 1]
    assert {k: float(v) for k, v in row.items()} == {
        "angle_deg": -10,
        "frequency_hz": 4.25e9,
        "real": value.real,
        "imag": value.imag,
    }
    np.testing.assert_array_equal(scipy.io.loadmat(tmp_path / "a.mat")["field"], CUT.field)
    _, s = skrf.io.Touchstone(tmp_path / "a.s2p" / "angle_-10deg.s2p").get_sparameter_arrays()
    np.testing.assert_array_equal(s[:, 1, 0], CUT.field[0])


def test_a_cst_source_closes_the_circle_in_phi(tmp_path):
    gpu_echo.write(made(FAR_COORDS | {"phi_deg": [0.0, 120.0, 240.0]}), tmp_path / "a.ffs")
    assert "\n4 3\n" in (content := (tmp_path / "a.ffs").read_text())
    assert "\n360.0 60.0 " in content


@pytest.mark.parametrize("ending", [".h5", ".csv", ".mat"])
def test_blocks_take_the_place_of_the_field(tmp_path, ending):
    write_blocks(FAR, tmp_path / f"a{ending}", ((block, 2 * FAR.field[block]) for block in blocks(FAR, 6)))
    assert_equal(gpu_echo.read(tmp_path / f"a{ending}"), dataclasses.replace(FAR, field=2 * FAR.field))


@pytest.mark.parametrize("ending", [".h5", ".csv", ".mat", ".ffd"])
def test_a_failure_leaves_the_old_file_and_nothing_else(tmp_path, ending):
    def pieces():
        yield (block := next(blocks(FAR, 6))), FAR.field[block]
        raise KeyboardInterrupt

    (path := tmp_path / f"a{ending}").write_text("old")
    with pytest.raises(KeyboardInterrupt):
        write_blocks(FAR, path, pieces())
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


@pytest.mark.parametrize(
    ("measurement", "name", "message"),
    [
        (CUT, "a.xyz", "names no format"),
        (CUT, "a.ffd", "holds a far field"),
        (CUT, "a.cut", "even steps"),
        (FAR, "a.s2p", "one for each angle_deg"),
        (made(FAR_COORDS | {"theta_deg": ANGLES}), "a.ffd", "even steps of theta"),
        (made(FAR_COORDS | {"frequency_hz": 2}), "a.ffs", "option frequencies"),
        (CUT, "nowhere/a.csv", "does not exist"),
    ],
)
def test_what_a_format_cannot_hold_is_refused(tmp_path, measurement, name, message):
    with pytest.raises(EchoError, match=message):
        gpu_echo.write(measurement, tmp_path / name)
    assert not list(tmp_path.iterdir())


def test_a_folder_is_never_replaced(tmp_path):
    gpu_echo.write(CUT, tmp_path / "a.s2p")
    with pytest.raises(EchoError, match="this exists"):
        gpu_echo.write(CUT, tmp_path / "a.s2p")


def test_scikit_rf_networks():
    network = skrf.Network(frequency=skrf.Frequency.from_f(FREQUENCY / 1e9, unit="GHz"), s=MATRIX)
    np.testing.assert_array_equal(gpu_echo.from_networks(network).field, MATRIX[:, 1, 0])
    np.testing.assert_array_equal(gpu_echo.from_networks([network], [0], parameter="S12").field[0], MATRIX[:, 0, 1])
    networks = gpu_echo.to_networks(CUT)
    assert_equal(gpu_echo.from_networks(NetworkSet(networks), [n.params["angle_deg"] for n in networks]), CUT)
    with pytest.raises(EchoError, match="one angle for each"):
        gpu_echo.from_networks(networks)
    with pytest.raises(EchoError, match="number 1 has other"):
        gpu_echo.from_networks([networks[0], network], [0, 1])


def test_xarray():
    pytest.importorskip("xarray")
    assert (
        gpu_echo.to_xarray(FAR).sel(polarization="phi", theta_deg=30, phi_deg=0, frequency_hz=2e9)
        == FAR.field[1, 1, 0, 1]
    )
    scan = dataclasses.replace(ANY_AXES["scan"], attrs={"parameter": "S21"}, history=("gated",))
    back = gpu_echo.from_xarray(gpu_echo.to_xarray(scan))
    assert_equal(back, scan)
    assert (back.attrs, back.history) == (scan.attrs, scan.history)
