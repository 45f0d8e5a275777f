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
        ("ant_0.0.s2p ant_0.5.s2p ant_1.0.s2p", [0, 0.5, 1]),
        ("a_5_120107.s2p a_10_120741.s2p a_15_121502.s2p", [5, 10, 15]),
        ("az0_dB.s2p az10_dB.s2p az20_dB.s2p", [0, 10, 20]),
        ("0_rad_pattern.s2p 10_rad_pattern.s2p 20_rad_pattern.s2p", [0, 10, 20]),
        ("cut-0.s2p cut-90.s2p cut-360.s2p", [0, 90, 360]),
        ("az_neg10.s2p az_0.s2p az_pos12.5.s2p", ANGLES),
        ("az_minus_10.s2p az_plus_0.s2p az_plus_12.5.s2p", ANGLES),
        ("neg-10.s2p pos-0.s2p pos-12.5.s2p", ANGLES),
        ("pos-10.s2p pos0.s2p pos12.5.s2p", ANGLES),
        ("thetam10.s2p thetap0.s2p thetap12p5.s2p", ANGLES),
        ("angleM10.s2p angle0.s2p angle12.5.s2p", ANGLES),
        ("ant--10.s2p ant-0.s2p ant-12.5.s2p", ANGLES),
        ("ant-m10.s2p ant-0.s2p ant-12.5.s2p", ANGLES),
        ("1_10deg.s2p 2_20deg.s2p 3_30deg.s2p", [10, 20, 30]),
        ("1_0deg.s2p 2_5deg.s2p 3_20deg.s2p", [0, 5, 20]),
        ("0.1deg.s2p 0.2deg.s2p 0.3deg.s2p", [0.1, 0.2, 0.3]),
        ("az_0rad.s2p az_1.570796327rad.s2p az_3.141592654rad.s2p", [0, 90, 180]),
        ("H_pol_-10.s2p H_pol_0.s2p H_pol_12.5.s2p", ANGLES),
        ("dut_0.s2p dut_10.s2p dut_20.s2p", [0, 10, 20]),
        ("sn_5deg_120107.s2p sn_10deg_120741.s2p sn_15deg_121502.s2p", [5, 10, 15]),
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
        ("a_5_t101.s2p a_10_t107.s2p a_15_t115.s2p", "a_{angle}_*.s2p", [5, 10, 15]),
        ("az_0_0.s2p az_2_5.s2p az_9_0.s2p", "az_{angle}.s2p", [0, 2.5, 9]),
        ("az0000.s2p az0225.s2p az1800.s2p", "az{angle/10}.s2p", [0, 22.5, 180]),
        ("t90p000.s2p t90p090.s2p t90p180.s2p", "t90p{angle}.s2p", [0, 90, 180]),
        ("a_5_12_01.s2p a_10_12_07.s2p a_15_12_15.s2p", "a_{angle}_*.s2p", [5, 10, 15]),
        ("horn5_7.s2p horn10_3.s2p horn15_9.s2p", "*{angle}_*.s2p", [5, 10, 15]),
        ("a_0.s2p a_5.s2p a_10.s2p b_0.s2p b_5.s2p b_10.s2p", "b_{angle}.s2p", [0, 5, 10]),
    ],
)
def test_ambiguous_names_need_a_pattern(folder, names, pattern, angles):
    with pytest.raises(EchoError, match="name_pattern"):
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


@pytest.mark.parametrize(
    ("names", "angles", "doubt"),
    [
        ("a1.s2p a2.s2p a3.s2p", [1, 2, 3], "may count the files"),
        ("angle_0.s2p angle_1.s2p angle_2.s2p", [0, 1, 2], "may count the files"),
        ("trace217.s2p trace218.s2p trace219.s2p", [217, 218, 219], "may count the files"),
        ("az_0_0.s2p az_2_5.s2p az_5_0.s2p", [0, 2.5, 5], "decimal point"),
        ("0_0deg.s2p 7_5deg.s2p 15_0deg.s2p", [0, 7.5, 15], "decimal point"),
        ("az_0.s2p az_22_5.s2p az_45.s2p", [0, 22.5, 45], "decimal point"),
        ("az_2_5.s2p az_7_5.s2p az_12_5.s2p", [2, 7, 12], "one number or two"),
        ("az0000.s2p az0300.s2p az0600.s2p", [0, 300, 600], "tenths"),
        ("azm30.s2p azm20.s2p azm10.s2p", [-30, -20, -10], "was taken as a minus"),
    ],
)
def test_a_reading_of_the_names_that_could_be_wrong_is_a_warning(folder, names, angles, doubt):
    measurement = gpu_echo.read(folder(names))
    assert_holds(measurement, CUT, CUT_COORDS | {"angle_deg": angles})
    assert doubt in told(measurement, "warnings")


@pytest.mark.parametrize("unit", ["cm", "m", "dBm"])
def test_a_number_with_another_unit_is_no_angle(folder, unit):
    with pytest.raises(EchoError, match="a unit that is not an angle's"):
        gpu_echo.read(folder("", **{f"cut_{n}{unit}.s2p": samples.two_port() for n in (100, 200)}))


@pytest.mark.parametrize("pattern", [None, "az{angle}.s2p"])
def test_units_holds_for_the_angles_in_names(folder, pattern):
    measurement = gpu_echo.read(folder("az0.s2p az1.s2p az2.s2p"), units="angle=rad", name_pattern=pattern)
    np.testing.assert_allclose(measurement.coords["angle_deg"], [0, 57.29578, 114.59156])


def test_a_pattern_reads_spelled_signs_and_warns_of_names_that_nearly_fit(folder):
    path = folder("az_neg_10.s2p az_0.s2p az_12.5.s2p az_left20.s2p")
    measurement = gpu_echo.read(path, name_pattern="az_{angle}.s2p")
    assert_holds(measurement, CUT, CUT_COORDS)
    assert "az_left20.s2p" in told(measurement, "warnings")


@pytest.mark.parametrize(
    ("header", "odd", "units", "value"),
    [
        ("gain,phase_deg", "0.5,0", "magnitude=dB", 10 ** (0.5 / 20)),
        ("gain,phase_deg", "6,0", "magnitude=dB", 10 ** (6 / 20)),
        ("dB,phase", "0,3", "phase=deg", np.exp(3j * np.pi / 180)),
    ],
)
def test_the_files_of_a_folder_are_never_read_in_different_units(folder, header, odd, units, value):
    rows = {"az0.csv": odd, "az10.csv": "-20,100", "az20.csv": "-30,120"}
    files = {name: samples.text(f"f_GHz,{header}", (f"{n},{row}" for n in range(1, 17))) for name, row in rows.items()}
    with pytest.raises(EchoError, match=rf"az0\.csv.*units='{units}"):
        gpu_echo.read(folder("", **files), drop_incomplete=True)
    np.testing.assert_allclose(gpu_echo.read(folder("", **files), units=units).field[0], value)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (samples.two_port().replace("4250000000", "4260000000"), r"az20\.s2p: .* part at point 2"),
        (samples.two_port().rsplit("\n", 2)[0] + "\n", r"az20\.s2p: .* has 4 points"),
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


def test_an_empty_folder_is_refused(folder):
    with pytest.raises(EchoError, match="there are none"):
        gpu_echo.read(folder(""))
