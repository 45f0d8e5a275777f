"""Tables whose names, titles and block lines are as laboratories write them."""

import numpy as np
import pytest

import gpu_echo
from gpu_echo import EchoError
from tests.io.samples import (
    ANGLES,
    CUT,
    CUT_COORDS,
    CUT_ROWS,
    FREQUENCY,
    assert_holds,
    db,
    deg,
    long_csv,
    text,
    told,
)
from tests.io.test_tables import by_frequency, workbook

SWEEP, SWEPT = CUT[0], {"frequency_hz": FREQUENCY}
SIZE = abs(CUT) + 0j


def rows(*columns, between=","):
    return [between.join(map(str, row)) for row in zip(*columns, strict=True)]


def sweep(header, *columns):
    return text(header, rows(FREQUENCY, *columns))


def german(lines):
    return [line.replace(",", ";").replace(".", ",") for line in lines]


@pytest.mark.parametrize(
    ("names", "numbers", "angles"),
    [
        ("re{0},im{0}", "-90 0 90", [-90, 0, 90]),
        ("re{0},im{0}", "0 30 60", [0, 30, 60]),
        ("re_{0},im_{0}", "m90 0 p22p5", [-90, 0, 22.5]),
        ("re_{0},im_{0}", "0 22_5 45", [0, 22.5, 45]),
        ("S21-{0}deg re,S21-{0}deg im", "0 90 180", [0, 90, 180]),
        ("S21-{0}deg re,S21-{0}deg im", "-90 45 90", [-90, 45, 90]),
        ("re{0:>3},im{0:>3}", "-20 0 10", [-20, 0, 10]),
        ("re {0},im {0}", "-90 -60 -30", [-90, -60, -30]),
        ("ch1_{0}deg_re,ch1_{0}deg_im", "-10 0 10", [-10, 0, 10]),
        ("Trace 1 {0} deg re,Trace 1 {0} deg im", "-10 0 10", [-10, 0, 10]),
    ],
)
def test_the_angles_in_a_header_keep_their_signs_and_fractions(load, names, numbers, angles):
    measurement = load(by_frequency("Freq (Hz)," + ",".join(map(names.format, numbers.split()))))
    assert_holds(measurement, CUT, CUT_COORDS | {"angle_deg": angles})
    assert not told(measurement, "warnings")


@pytest.mark.parametrize(
    ("header", "comma", "options"),
    [
        ("Winkel / Frequenz (GHz);1,800;2,400", True, {}),
        ("Winkel / Frequenz (MHz);1,800;2,400", False, {"decimal": "point"}),
        ("Winkel;1.800 MHz;2.400 MHz", True, {}),
        ("Winkel;1.800 GHz;2.400 GHz", True, {}),
        ("angle;1,800 MHz;2,400 MHz", False, {}),
        ("angle;1 800 MHz;2 400 MHz", False, {}),
        ("angle;dB_1_8GHz;dB_2_4GHz", False, {}),
        ("angle;dB-1p8GHz;dB-2p4GHz", False, {}),
    ],
)
def test_a_header_has_the_decimal_mark_of_its_rows(load, header, comma, options):
    body = rows(ANGLES, *db(CUT).T[:2], between=";")
    measurement = load(text(header, german(body) if comma else body), **options)
    assert_holds(measurement, SIZE[:, :2], {"angle_deg": ANGLES, "frequency_hz": [1.8e9, 2.4e9]})


@pytest.mark.parametrize("title", ["Frequency: 2,450 GHz", "Frequenz;2.450;MHz", "Horn 3; Freq = 2450 MHz"])
def test_a_title_gives_the_frequency(load, title):
    body = german(rows(ANGLES, db(CUT[:, 0])))
    assert load(text(title, "Start frequency: 1 GHz", "angle;dB", body)).frequency_hz.tolist() == [2.45e9]


def test_a_mark_that_the_rows_do_not_settle_needs_the_option(load):
    content = "angle;1,800 MHz;2,400 MHz\n0;-1;-2\n10;-3;-4\n"
    with pytest.raises(EchoError, match=r"line 1: .*decimal='comma'"):
        load(content)
    assert load(content, decimal="comma").frequency_hz.tolist() == [1.8e6, 2.4e6]


@pytest.mark.parametrize(
    "line",
    [
        "Azimuth {} deg",
        "# Position = {}",
        "# az={}",
        "# Rotation: {} degrees",
        "Angle = {} deg, Pol = V",
        "Angle: {:.3f}",
    ],
)
@pytest.mark.parametrize("spelling", [list, german])
def test_a_line_above_each_block_gives_its_angle(load, line, spelling):
    blocks = (
        [line.format(a), "f Hz,re,im", *rows(FREQUENCY, z.real, z.imag)] for a, z in zip(ANGLES, CUT, strict=True)
    )
    assert_holds(load(text(*map(spelling, blocks))), CUT, CUT_COORDS)


@pytest.mark.parametrize("name", ["Gain (linear)", "Level (mW)", "GainTotal []", "mag(GainTotal) []", "Power (W)"])
def test_a_linear_power_is_the_square_of_the_field(load, name):
    measurement = load(f"f GHz,{name},Phase (deg)\n1,4,0\n2,100,90\n")
    np.testing.assert_allclose(measurement.field, [2, 10j], atol=1e-12)
    assert "square root" in told(measurement)


@pytest.mark.parametrize(
    ("name", "field"),
    [("Voltage gain (linear)", 100), ("S21(MAG)", 100), ("Amplitude (µV)", 1e-4), ("Abs (kV)", 1e5), ("dBuV", 1e5)],
)
def test_an_amplitude_has_its_unit(load, name, field):
    assert load(f"f GHz,{name}\n1,4\n2,100\n").field[1] == pytest.approx(field)


@pytest.mark.parametrize(
    ("names", "form", "guessed"),
    [
        ("Trc1[dB],Trc2[deg]", "db", True),
        ("A (dB),P (deg)", "db", True),
        ("Copol (dB),Raw Phase", "db", True),
        ("mag_dB,phi_deg", "db", True),
        ("Module (dB),Argument (°)", "db", False),
        ("幅度(dB),相位(deg)", "db", False),
        ("Trc1_S21[dB],Trc2_S21[°]", "db", False),
        ("S21 Log Mag(dB),S21 Unwrapped Phase(°)", "db", False),
        ('"dB(S(2,1)) []","cang_deg(S(2,1)) [deg]"', "db", False),
        ('"B/R1,1"(DB),"B/R1,1"(DEG)', "db", False),
        ("Amp1,Phase1", "db", False),
        ("Trace 1 (dB),Trace 2 (deg)", "db", False),
        ("RSSI,Phase", "db", False),
        ("S21_r,S21_i", "ri", False),
        ("S21_I,S21_Q", "ri", False),
        ("I (V),Q (V)", "ri", False),
        ("s21_real,s21_img", "ri", False),
        ("S21,", "ri", True),
    ],
)
def test_the_second_part_is_found(load, names, form, guessed):
    measurement = load(long_csv(f"Azimuth,Freq (Hz),{names}", form))
    assert_holds(measurement, CUT, CUT_COORDS)
    assert bool(told(measurement, "warnings")) == guessed


@pytest.mark.parametrize(
    "axes",
    ["Antenna Angle,Freq1 (Hz)", "Probe angle,f Hz", "Angle1,RF (Hz)", "Axis 1 (deg),FREQ1.HZ", "Rotation Z,FreqkHz"],
)
def test_the_axes_are_found(load, axes):
    assert_holds(load(long_csv(f"{axes},re,im", scale=1e3 if "kHz" in axes else 1)), CUT, CUT_COORDS)


@pytest.mark.parametrize("names", ["Temp (°C),T (°F)", "Source power (dBm),IFBW (Hz)", "|Z|,Theta", "Power,Time"])
def test_what_is_logged_beside_the_data_is_left_out(load, names):
    content = sweep(f"Freq (Hz),{names},dB,Phase", range(20, 25), range(5), db(SWEEP), deg(SWEEP))
    assert_holds(load(content), SWEEP, SWEPT)


def test_the_response_is_the_data_and_the_source_is_not(load):
    assert_holds(load(sweep("f Hz,Source power (dBm),Response", [-10] * 5, db(SWEEP))), SIZE[0], SWEPT)
    assert "never change" in told(load(sweep("f Hz,Pin (dBm),Out", [-10] * 5, db(SWEEP))), "warnings")


def test_an_analyser_may_repeat_the_frequency_for_each_trace(load):
    body = rows(range(5), FREQUENCY / 1e9, db(SWEEP), FREQUENCY / 1e9, deg(SWEEP))
    assert_holds(load(text("PNT,FREQ1.GHZ,LOGMAG1,FREQ2.GHZ,PHASE2.DEG", body)), SWEEP, SWEPT)


def test_complex_cells_need_no_name_and_a_unit_may_have_a_column(load):
    assert_holds(load(sweep("freq,value", SWEEP.tolist())), SWEEP, SWEPT)
    assert load("Frequency,Unit,Re,Im\n20,MHz,1,2\n30,MHz,3,4\n").frequency_hz.tolist() == [2e7, 3e7]


@pytest.mark.parametrize(
    "names",
    ["E_th_dB,E_th_phase,E_ph_dB,E_ph_phase", "mag(rETheta)[uV],ang_deg(rETheta),mag(rEPhi)[kV],ang_deg(rEPhi)"],
)
def test_both_components_are_found(load, names):
    sizes = (20, -20) if "dB" in names else (1e7, 1e-4)
    measurement = load(text(f"theta,phi,{names}", (f"{t},0,{sizes[0]},90,{sizes[1]},180" for t in (0, 10))))
    np.testing.assert_allclose(measurement.field[:, 0, 0, 0], [10j, -0.1], atol=1e-12)


def fieldfox(unit, *columns, end="END"):
    head = ["! DATA Freq" + ",S21" * len(columns), "! FREQ UNIT MHz", f"! DATA UNIT {unit}", "BEGIN"]
    return text(head, rows([20, 30], *columns), end)


def test_a_fieldfox_states_its_units_above_the_data(load):
    coords = {"frequency_hz": [2e7, 3e7]}
    assert_holds(load(fieldfox("dB", [0, 1])), 10 ** np.array([0j, 0.05]), coords)
    assert_holds(load(fieldfox("dB,Deg", [0, 20], [0, 1])), np.array([1, 10 * np.exp(1j * np.pi / 180)]), coords)


@pytest.mark.parametrize(
    ("header", "guessed"),
    [
        ("Theta\\Phi,0,30", False),
        ("Theta,Phi=0,Phi=30", False),
        ("Theta," + ",".join(f"dB(GainTotal) [] - Freq='2GHz' Phi='{phi}deg'" for phi in (0, 30)), False),
        ("Theta,0,30", True),
    ],
)
def test_a_matrix_of_two_angles_is_no_sweep(load, header, guessed):
    measurement = load(text(header, rows(ANGLES, *db(CUT).T[:2])))
    coords = {"theta_deg": ANGLES, "phi_deg": [0, 30], "frequency_hz": [2e9] if "GHz" in header else None}
    assert_holds(measurement, SIZE[:, :2, None], coords)
    assert bool(told(measurement, "warnings")) == guessed


def matrix(part):
    return [("angle", *FREQUENCY.tolist()), *zip(ANGLES.tolist(), *part(CUT).T.tolist(), strict=True)]


def block(title, part):
    return text(title, (",".join(map(str, row)) for row in matrix(part)))


@pytest.mark.parametrize(
    "parts", [{"S21 magnitude dB": db, "S21 phase deg": deg}, {"Imag": np.imag, "Real": np.real}], ids=["polar", "ri"]
)
def test_two_parts_may_be_two_blocks_or_two_sheets(load, tmp_path, parts):
    path = workbook(tmp_path / "cut.xlsx", **{name: matrix(part) for name, part in parts.items()})
    for measurement in (load("".join(block(*item) for item in parts.items())), gpu_echo.read(path)):
        assert_holds(measurement, CUT, CUT_COORDS)
        assert "phase" not in measurement.attrs
    with pytest.raises(EchoError, match=r"holds only .* leave out the option sheet"):
        gpu_echo.read(path, sheet="Imag" if "Imag" in parts else "S21 phase deg")


def test_a_pivot_table_and_merged_cells(load, tmp_path):
    head = [",re,,,im,,", "angle" + ",-10,0,12.5" * 2, "freq,,,,,,"]
    assert_holds(load(text(head, rows(FREQUENCY, *CUT.real, *CUT.imag))), CUT, CUT_COORDS)
    merged = [(a if f == FREQUENCY[0] else None, f, z.real, z.imag) for a, f, z in CUT_ROWS]
    path = workbook(tmp_path / "cut.xlsx", Cut=[("angle", "freq", "re", "im"), *merged])
    assert_holds(gpu_echo.read(path), CUT, CUT_COORDS)


def test_an_encoders_jitter_is_removed_and_fine_steps_are_kept(load):
    jitter = np.random.default_rng(0).normal(0, 0.002, CUT.size)
    body = (f"{a + off},{f},{z.real},{z.imag}" for (a, f, z), off in zip(CUT_ROWS, jitter, strict=True))
    measurement = load(text("angle,f Hz,re,im", body))
    assert_holds(measurement, CUT, CUT_COORDS)
    assert "wanders" in told(measurement, "warnings")
    fine = [0, 0.01, 0.02, 10]
    measurement = load(text("angle deg,f GHz,re,im", (f"{a},{f},1,2" for a in fine for f in (1, 2))))
    assert measurement.coords["angle_deg"].tolist() == fine


def test_a_hole_in_a_raster_is_named(load):
    body = (f"{x},{y},1,1,2" for x in (0, 5, 10) for y in (0, 5, 10) if (x, y) != (5, 10))
    assert "(5, 10, 0) mm" in told(load(text("x (mm),y (mm),f GHz,re,im", body)), "warnings")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (by_frequency("f Hz," + ",".join(f"re-{a},im-{a}" for a in (10, 20, 30))), "minus sign or a separator"),
        (block("Phase (deg)", deg), "holds only phases"),
        (block("dB", db) + block("Phase", deg).replace("12.5,", "15,"), "line 8: the table of phase does not have"),
        (fieldfox("Deg", [-10, 20]), "holds only phases"),
        (fieldfox("Ohm", [50, 51]), "'Ohm', which is no unit"),
        (fieldfox("dB", [-1, -2], end=""), "BEGIN and no END"),
        (sweep("f Hz,S21,", -abs(SWEEP), SWEEP.imag), "real and imaginary, or magnitude and phase.*columns='"),
        (sweep("f Hz,S11 dB,S21 phase", db(SWEEP), deg(SWEEP)), "whose phase"),
        (sweep("Frequency, Formatted Data, Formatted Data", db(SWEEP), [0] * 5), "'Formatted Data' is in dB"),
        (long_csv("Heading,f Hz,re,im"), "line 7: .* not recognised .* line 2: 'Heading'.*columns='"),
        ("# Stop 1\nf GHz,dB\n1,-1\n2,-2\n# Stop 2\n1,-3\n2,-4\n", "line 6: '# Stop 2' was not understood"),
        ("Angle,Run 1,Run 2\n0,-1,-2\n10,-3,-4\n", "could count traces.*units='frequency=GHz'"),
    ],
    ids=lambda value: value[:30],
)
def test_a_doubt_is_named_with_its_cause(load, content, message):
    with pytest.raises(EchoError, match=message):
        load(content)


@pytest.mark.parametrize(
    ("names", "first", "second"),
    [
        ("ReS21,ImS21", SWEEP.real, SWEEP.imag),
        ("dB10(GainTotal) [],Phase (deg)", db(SWEEP), deg(SWEEP)),
        ("DirTotal [],Phase (deg)", abs(SWEEP) ** 2, deg(SWEEP)),
        ("|S21|^2,Phase (deg)", abs(SWEEP) ** 2, deg(SWEEP)),
        ("ratio_db,Phase delay (deg)", db(SWEEP), deg(SWEEP)),
    ],
)
def test_solvers_and_scripts_names_for_a_pair(load, names, first, second):
    rows = (",".join(map(repr, map(float, row))) for row in zip(FREQUENCY, first, second, strict=True))
    assert_holds(load(text(f"freq_Hz,{names}", rows)), SWEEP, SWEPT)


def test_a_trace_with_no_name_can_be_chosen_and_a_reference_is_a_warning(load):
    content = text("freq_Hz,re,im,S21_ref_re,S21_ref_im", "1e9,1,2,3,4", "2e9,1,2,3,4")
    assert "out of unnamed, S21 ref" in told(load(content), "warnings")
    assert load(content, parameter="unnamed").field.tolist() == [1 + 2j] * 2


def test_a_near_field_as_cst_lists_it(load):
    head = "  x [mm]   y [mm]   z [mm]   " + "   ".join(f"E{a}{p} [V/m]" for a in "xyz" for p in ("Re", "Im"))
    scan = load(text(head, "-" * 90, "0 0 5 1 2 3 4 5 6", "10 0 5 7 8 9 1 2 3"), "near.txt")
    along_y = scan.extras["probe_direction"][:, 1] == 1
    assert scan.field[along_y, 0].tolist() == [3 + 4j, 9 + 1j]
    np.testing.assert_allclose(scan.extras["position_m"][along_y], [[0, 0, 0.005], [0.01, 0, 0.005]])
