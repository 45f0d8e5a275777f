import numpy as np
import pytest

import gpu_echo
from gpu_echo import EchoError
from tests.io import samples
from tests.io.samples import ANGLES, CUT, CUT_COORDS, FREQUENCY, assert_holds, told


def sweep_file(name, sweep):
    if name.endswith(".csv"):
        return samples.pna_csv(sweep)
    return samples.two_port(matrix=sweep[:, None, None] * np.array([[0, 0], [1, 0]]))


@pytest.fixture
def folder(tmp_path):
    def make(names, **others):
        files = {name: sweep_file(name, CUT[n % 3]) for n, name in enumerate(names.split())}
        for name, content in (files | others).items():
            (tmp_path / name).parent.mkdir(exist_ok=True)
            (tmp_path / name).write_text(content)
        return tmp_path

    return make


@pytest.mark.parametrize(
    ("names", "angles"),
    [
        ("az-10.s2p az0.s2p AZ12.5.S2P", ANGLES),
        ("-10deg.s2p 0deg.s2p 12,5deg.s2p", ANGLES),
        ("horn_m10.s2p horn_0.s2p horn_p12p5.s2p", ANGLES),
        ("7_5.8GHz_az_-10.s2p 8_5.8GHz_az_+0.s2p 9_5.8GHz_az_+12.5.s2p", ANGLES),
        ("rx_003/1.csv rx_009/1.csv rx_100/1.csv", [3, 9, 100]),
        ("cut-0.s2p cut-90.s2p cut-360.s2p", [0, 90, 360]),
        ("cut_-30.s2p cut_-20.s2p cut_-10.s2p", [-30, -20, -10]),
    ],
)
def test_the_angle_is_found_in_the_names(folder, names, angles):
    measurement = gpu_echo.read(folder(names))
    assert_holds(measurement, CUT, CUT_COORDS | {"angle_deg": angles})
    assert not told(measurement, "warnings")


@pytest.mark.parametrize(
    ("names", "pattern", "angles"),
    [
        ("az-30.s2p az-20.s2p az-10.s2p", "az{angle}.s2p", [-30, -20, -10]),
        ("az-10.s2p az-20.s2p az-30.s2p", "az-{angle}.s2p", [10, 20, 30]),
        ("a_5_1201.s2p a_10_1207.s2p a_15_1215.s2p", "a_{angle}_*.s2p", [5, 10, 15]),
        ("h_0.s2p h_5.s2p h_10.s2p v_0.s2p v_5.s2p v_10.s2p", "v_{angle}.s2p", [0, 5, 10]),
    ],
)
def test_ambiguous_names_need_a_pattern(folder, names, pattern, angles):
    with pytest.raises(EchoError, match="--name-pattern"):
        gpu_echo.read(folder(names))
    assert_holds(gpu_echo.read(folder(names), name_pattern=pattern), CUT, CUT_COORDS | {"angle_deg": angles})


def test_stray_files_are_told_and_a_possible_retake_is_a_warning(folder):
    strays = {
        "notes.txt": "hello",
        "plot1.png": "",
        "plot2.png": "",
        ".DS_Store": "",
        "thru.s2p": "",
        "az0 (2).s2p": "",
    }
    measurement = gpu_echo.read(folder("az-10.s2p az0.s2p az12.5.s2p", **strays))
    assert_holds(measurement, CUT, CUT_COORDS)
    assert "notes.txt, plot1.png, plot2.png, thru.s2p" in told(measurement)
    assert "az0 (2).s2p" in told(measurement, "warnings")


def test_a_gap_is_told(folder):
    assert "nothing at 15°" in told(gpu_echo.read(folder("a0.s2p a5.s2p a10.s2p a20.s2p a25.s2p")))


def test_numbers_that_may_only_count_the_files_are_a_warning(folder):
    assert "may count the files" in told(gpu_echo.read(folder("a1.s2p a2.s2p a3.s2p")), "warnings")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (samples.two_port().replace("4250000000", "4260000000"), r"az20\.s2p: .* part at point 2"),
        (samples.two_port().rsplit("\n", 2)[0] + "\n", r"az20\.s2p: has 4 points"),
        (samples.two_port()[:-40], r"az20\.s2p, line 7"),
        ("", r"az20\.s2p: the file is empty"),
    ],
)
def test_a_bad_file_is_named_or_dropped(folder, content, message):
    path = folder("az-10.s2p az0.s2p az12.5.s2p", **{"az20.s2p": content})
    with pytest.raises(EchoError, match=message):
        gpu_echo.read(path)
    measurement = gpu_echo.read(path, drop_incomplete=True)
    assert_holds(measurement, CUT, CUT_COORDS)
    assert "az20.s2p" in told(measurement)


def test_two_files_at_one_angle_are_refused(folder):
    with pytest.raises(EchoError, match=r"az05\.s2p and az5\.s2p are both at 5°"):
        gpu_echo.read(folder("az0.s2p az5.s2p az05.s2p"))


def test_theta_and_phi_in_the_names(folder):
    measurement = gpu_echo.read(folder(" ".join(f"phi{p}_theta{t}.s2p" for p in (0, 90) for t in (0, 5, 10))))
    coords = {"theta_deg": [0, 5, 10], "phi_deg": [0, 90], "frequency_hz": FREQUENCY}
    assert_holds(measurement, np.stack([CUT, CUT], axis=1), coords)


def test_planes_of_a_scan_are_joined(folder):
    planes = {f"plane {z}.csv": f"x mm,z mm,f GHz,re,im\n0,{z},1,{z},1\n5,{z},1,{z},2\n" for z in (10, 20)}
    scan = gpu_echo.read(folder("", **planes))
    np.testing.assert_array_equal(scan.field[:, 0], [10 + 1j, 10 + 2j, 20 + 1j, 20 + 2j])
    np.testing.assert_allclose(scan.extras["position_m"][:, 2], [0.01, 0.01, 0.02, 0.02])


def test_a_folder_of_whole_cuts_or_of_nothing_is_refused(folder):
    with pytest.raises(EchoError, match="there are none"):
        gpu_echo.read(folder(""))
    with pytest.raises(EchoError, match="holds a whole pattern"):
        gpu_echo.read(folder("", **{"patch1.csv": samples.long_csv(), "patch2.csv": samples.long_csv()}))
