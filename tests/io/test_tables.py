import contextlib
import re

import numpy as np
import pytest
from openpyxl import Workbook

import gpu_echo
from gpu_echo import EchoError, progress
from tests.io import samples
from tests.io.samples import ANGLES, CUT, CUT_COORDS, CUT_ROWS, FREQUENCY, assert_holds, long_csv, pairs, text, told

CLEAN = long_csv()
HEADER, *ROWS = CLEAN.splitlines()
SWEEP = samples.MATRIX[:, 1, 0], {"frequency_hz": FREQUENCY}


def by_frequency(header, form="ri"):
    return text(header, (f"{f},{pairs(*CUT[:, j], form=form, between=',')}" for j, f in enumerate(FREQUENCY)))


SAME_CUT = {
    "capitals": CLEAN.upper(),
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": CLEAN.replace(",", "   "),
    "semicolons and decimal commas": "sep=;\n" + CLEAN.replace(",", ";").replace(".", ","),
    "spaces and decimal commas": CLEAN.replace(",", " ").replace(".", ","),
    "quoted decimal commas": re.sub(r"(-?\d+)\.(\d+)", r'"\1,\2"', CLEAN),
    "thousands": re.sub(r"(\d)(\d{3})000000;", r"\1.\2.000.000;", CLEAN.replace(",", ";").replace(".", ",")),
    "all quoted": re.sub(r"[^,\n]+", r'"\g<0>"', samples.wide_csv()),
    "true minus signs": CLEAN.replace("-", "−"),
    "empty rows and trailing separators": CLEAN.replace("\n", ",,\n,,,,,\n"),
    "a title that sounds like a header": "Angle sweep, frequency, magnitude and phase\n2024,12,3\n\n" + CLEAN,
    "a title under the header": text(HEADER, "Frequency sweep of gain", ROWS),
    "a comment that names another unit": text("# frequency in GHz, dB, degrees", HEADER, ROWS),
    "a commented header": "# " + CLEAN,
    "a header repeated": text(HEADER, ROWS[:5], HEADER, ROWS[5:]),
    "a total": CLEAN + "Total,,1.2,3.4\n",
    "any order": text(HEADER, np.random.default_rng(0).permutation(ROWS).tolist()),
    "an exact repeat": CLEAN + ROWS[3],
    "glued names": long_csv("ANGLEDEG,FREQGHZ,MAGDB,PHASEDEG", "db", 1e9),
    "I and Q": long_csv("Roll (deg),f/MHz,I,Q", "ri", 1e6),
    "matrix names": long_csv("phi,freq,re(S(2,1)),im(S(2,1))"),
    "linear magnitude": long_csv("az,f [kHz],S21 Lin Mag,S21 Phase", "ma", 1e3),
    "a phase called angle": long_csv("Azimuth,Freq (GHz),Magnitude,Angle", "db", 1e9),
    "a phase with no name": long_csv("Theta (deg),Frequency (GHz),Magnitude (dB),,,", "db", 1e9),
    "a row of units": long_csv("Angle,Frequency,Magnitude,Phase\n[°],[GHz],[dB],[°]", "db", 1e9),
    "names with spaces, set apart by spaces": long_csv("Angle (deg),Freq (GHz),S21 dB,S21 deg", "db", 1e9).replace(
        ",", " "
    ),
    "units in the cells": text("angle,freq,re,im", (f"{a}°,{f / 1e9} GHz,{z.real},{z.imag}" for a, f, z in CUT_ROWS)),
    "complex cells": text(",angle,freq,S21", (f"{n},{a},{f},{complex(z)}" for n, (a, f, z) in enumerate(CUT_ROWS))),
    "a fixed second angle and a clock": text("time,elevation," + HEADER, (f"10:00:07,5,{row}" for row in ROWS)),
    "a column naming the trace": text(
        "angle,freq,parameter,re,im",
        (f"{a},{f},{name},{k * z.real},{k * z.imag}" for a, f, z in CUT_ROWS for name, k in (("S11", 2), ("S21", 1))),
    ),
    "a block for each angle": "".join(
        text(f"Angle = {a} deg", "Freq (Hz),Re,Im", (row.partition(",")[2] for row in ROWS[5 * n : 5 * n + 5]))
        for n, a in enumerate(ANGLES)
    ),
    "wide, under two rows": by_frequency(",-10,,0,,12.5,\nFreq (Hz)" + ",re,im" * 3),
    "wide, in dB": by_frequency("freq," + ",".join(f"S21_dB_{a}deg,S21_phase_{a}deg" for a in ANGLES), "db"),
    "wide, a row for each angle": text(
        "angle," + ",".join(f"{f / 1e9} GHz dB,{f / 1e9} GHz deg" for f in FREQUENCY),
        (f"{a},{pairs(*sweep, form='db', between=',')}" for a, sweep in zip(ANGLES, CUT, strict=True)),
    ),
    "wide, with a corner cell": text(
        "Angle / Freq (GHz)," + ",".join(map(str, FREQUENCY / 1e9)),
        (f"{a}," + ",".join(map(str, sweep)) for a, sweep in zip(ANGLES, CUT, strict=True)),
    ),
}


@pytest.mark.parametrize("variant", SAME_CUT)
def test_a_table_as_people_save_it_is_the_clean_table(load, variant):
    measurement = load(SAME_CUT[variant])
    assert_holds(measurement, CUT, CUT_COORDS)
    assert not told(measurement, "warnings")


def with_row(at, *rows):
    return text(HEADER, ROWS[:at], rows, ROWS[at + 1 :])


FAULTS = {
    "missing": (with_row(7), r"line 8: 4\.5 GHz at 0° is missing.*drop_incomplete=True"),
    "NaN": (with_row(7, "0,4500000000,nan,0.1"), r"line 9: the value for 4\.5 GHz at 0° is empty, NaN"),
    "empty": (with_row(7, "0,4500000000,0.1,"), r"line 9: the value for 4\.5 GHz at 0° is empty, NaN"),
    "an instrument's NaN": (with_row(7, "0,4500000000,9.91e37,0"), "line 9: .*NaN"),
    "mixed grids": (with_row(7, "0,4510000000,0.1,0.1"), r"line 9: 4\.51 GHz at 0° .* grids are mixed"),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_bad_point_is_named_with_its_line_or_its_angle_is_dropped(load, fault):
    content, message = FAULTS[fault]
    with pytest.raises(EchoError, match=r"cut\.csv, " + message):
        load(content)
    measurement = load(content, drop_incomplete=True)
    assert_holds(measurement, CUT[::2], CUT_COORDS | {"angle_deg": ANGLES[::2]})
    assert "incomplete: 0°" in told(measurement)


def test_a_run_that_stopped_in_mid_row_can_be_saved(load):
    assert_holds(load(CLEAN[:-33], drop_incomplete=True), CUT[:2], CUT_COORDS | {"angle_deg": ANGLES[:2]})


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN + "0,4500000000,0.1,0.1\n", r"line 17: 4\.5 GHz at 0° is repeated from line 9"),
        (with_row(0, "-10,4000000000,oops,0.1"), "line 2: 'oops' is not a number"),
        (with_row(7, "0,4500000000,1_0,0.1"), "line 9: '1_0' is not a number"),
        (with_row(7, "the cable came loose", ROWS[7]), "line 9: .* neither a row"),
        (with_row(7, ROWS[7] + ",3"), "line 9: this row has 5 cells"),
        (CLEAN[:-5], "line 16: the file stops in the middle of a number"),
        (CLEAN.replace(".", ","), "export the file with semicolons"),
        (samples.pna_csv().replace("END\n", ""), "BEGIN and no END"),
        (long_csv("angle,freq,real,other"), "'real' has no imaginary part"),
    ],
)
def test_a_fault_is_named(load, content, message):
    with pytest.raises(EchoError, match=message):
        load(content)


@pytest.mark.parametrize(
    ("content", "options", "frequency", "value"),
    [
        ("4 0.5 0\n5 0.5 90\n", {"columns": "freq_GHz,linear magnitude,phase_deg"}, 5e9, 0.5j),
        ("freq,re,im\n400000,1,2\n500000,3,4\n", {"units": "frequency=kHz"}, 5e8, 3 + 4j),
        ("f GHz,mag,phase deg\n4,6,0\n5,20,90\n", {"units": "magnitude=dB"}, 5e9, 10j),
        ("f GHz,dB,phase\n4,0,0\n5,0,1.5\n", {"units": "phase=rad"}, 5e9, np.exp(1.5j)),
        ("f MHz;re;im\n4,000;1;2\n5,000;3;4\n", {"decimal": "point"}, 5e9, 3 + 4j),
        ("f MHz;re;im\n4,000;1;2\n5,000;3;4\n", {"decimal": "comma"}, 5e6, 3 + 4j),
        ("f GHz,S34 re,S34 im,S43 re,S43 im\n4,0,0,0,0\n5,1,2,3,4\n", {"parameter": "s43"}, 5e9, 3 + 4j),
    ],
)
def test_an_ambiguous_table_names_the_option_that_settles_it(load, content, options, frequency, value):
    with pytest.raises(EchoError, match=f"{next(iter(options))}='|option {next(iter(options))}"):
        load(content)
    measurement = load(content, **options)
    assert (measurement.frequency_hz[-1], measurement.field[-1]) == pytest.approx((frequency, value))


def test_a_guessed_unit_is_a_warning_and_the_option_overrides_the_header(load):
    assert "taken as GHz" in told(load(long_csv("angle,freq,re,im", scale=1e9)), "warnings")
    assert_holds(load(long_csv("angle,freq_Hz,re,im", scale=1e6), units="frequency=MHz"), CUT, CUT_COORDS)


def test_angles_in_radians_are_noticed(load):
    measurement = load(text("angle,f GHz,re,im", (f"{np.radians(a):.9f},1,1,2" for a in range(0, 360, 45))))
    np.testing.assert_allclose(measurement.coords["angle_deg"], range(0, 360, 45), atol=1e-6)
    assert "radians" in told(measurement, "warnings")


def test_negative_decibels_stay_small_and_a_lack_of_phase_is_marked(load):
    measurement = load("angle,freq GHz,Gain (dBi)\n0,1,20\n90,1,-20\n180,1,-inf\n")
    np.testing.assert_allclose(measurement.field[:, 0], [10, 0.1, 0])
    assert measurement.attrs["phase"] == "missing"


def test_both_ends_of_a_turn_and_an_uneven_sweep_are_kept(load):
    measurement = load(text("angle,f GHz,re,im", (f"{a},{f},{a},{f}" for a in (360, 0, 180) for f in (1, 2, 7))))
    coords = {"angle_deg": [0, 180, 360], "frequency_hz": [1e9, 2e9, 7e9]}
    assert_holds(measurement, np.add.outer([0, 180, 360], [1j, 2j, 7j]), coords)


def test_analysers_traces(load):
    rows = [f"{f};{pairs(z, between=';')};" for f, z in zip(FREQUENCY, SWEEP[0], strict=True)]
    assert_holds(load(text("# Version 1.00", "#", "freq[Hz];re:Trc1_S21;im:Trc1_S21;", rows)), *SWEEP)
    channels = samples.pna_csv(CUT[0], "S43") + samples.pna_csv().replace("CH1", "CH2")
    assert_holds(load(channels), *SWEEP)
    assert_holds(load(channels, parameter="S43"), CUT[0], SWEEP[1])


def test_a_table_of_two_components_is_a_far_field(load):
    rows = [
        f"{f / 1e9},{p},{t},{pairs(*1e3 * samples.FAR[::-1, i, j, k], between=',')}"
        for k, f in enumerate(samples.TWO_FREQUENCIES)
        for j, p in enumerate(samples.PHI)
        for i, t in enumerate(samples.THETA)
    ]
    parts = ",".join(f"{part}(rE{name}) [mV]" for name in ("Phi", "Theta") for part in ("re", "im"))
    assert_holds(load(text(f"Freq [GHz],Phi [deg],Theta [deg],{parts}", rows)), samples.FAR, samples.FAR_COORDS)


def test_a_planar_scan_keeps_its_order_and_comes_out_in_metres(load):
    title = ["AUT POLARIZATION: VERTICAL", "POINTS\tX(mm)\tY(mm)\tZ(mm)\tMEASURE(REAL)\tMEASURE(IMAGINARY)"]
    rows = ["Point 1 , 10.0, -5.0, 50.0, 1, 2, 3, 4", "Point 2 , -10.0, -5.0, 50.0, 5, 6, 7, 8"]
    scan = load(text(title, "Frequency, X, Y, Z, 8e9, 8e9, 9e9, 9e9", rows))
    assert_holds(scan, np.array([[1 + 2j, 3 + 4j], [5 + 6j, 7 + 8j]]), {"point": None, "frequency_hz": [8e9, 9e9]})
    np.testing.assert_allclose(scan.extras["position_m"], [[0.01, -0.005, 0.05], [-0.01, -0.005, 0.05]])
    np.testing.assert_array_equal(scan.extras["probe_direction"], [[0, 1, 0]] * 2)


def test_a_step_and_scan_range_file(load):
    title = ["Pol. axis\t\t0\t\t90\t\t90\t\t10", "Step axis\t\t0\t\t5\t\t5\t\t5", "Scan axis\t\t0\t\t2\t\t2\t\t5\t\t2"]
    rows = [f"{pol}\t\t{t}\t\t{p}\t\t{pol + t}\t\t{p}" for pol in (0, 90) for t in (0, 5) for p in (0, 2)]
    header = "Pol. deg\t\tStep deg\t\tScan deg\t\tReal\t\tImaginary"
    values = np.add.outer([[0, 5], [90, 95]], [0, 2j])[..., None]
    coords = {"polarization": ["theta", "phi"], "theta_deg": [0, 5], "phi_deg": [0, 2], "frequency_hz": [12.4e9]}
    assert_holds(load(text(title, header, rows), "horn_012400.CSV"), values, coords)


def test_numbers_in_a_header_carry_on_the_part_before_them(load):
    content = "  M   A   B   Amplitude 5.0   5.5   Phase 5.0   5.5\n0 0.0 0.0 -20 -40 90 180\n1 1.8 0.0 0 -20 0 -90\n"
    coords = {"angle_deg": [0, 1.8], "frequency_hz": [5e9, 5.5e9]}
    assert_holds(load(content), np.array([[0.1j, -0.01], [1, -0.1j]]), coords)


def test_a_long_file_reports_progress(load):
    steps = []

    def display(title, total):
        steps.append(-total)
        return contextlib.nullcontext(steps.append)

    with progress.shown_on(display):
        load(text("f Hz,re,im", (f"{n},1,2" for n in range(70_000))))
    assert steps[0] == -70_000
    assert sum(steps) == 0


def workbook(path, **sheets):
    book = Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


CELLS = [("Angle (deg)", "Freq (GHz)", "Re", "Im"), *((a, f / 1e9, z.real, z.imag) for a, f, z in CUT_ROWS)]


def test_a_workbook_with_titles_notes_and_numbers_as_text(tmp_path):
    typed = [(None, a, f, str(real).replace(".", ","), imag) for a, f, real, imag in CELLS]
    path = workbook(tmp_path / "cut.xlsx", Notes=[("Measured on Monday",)], Cut=[("Horn, cut 3",), (), *typed])
    assert_holds(gpu_echo.read(path), CUT, CUT_COORDS)


def test_a_workbook_with_two_tables_needs_the_sheet(tmp_path):
    path = workbook(tmp_path / "cut.xlsx", Before=CELLS[:6], After=CELLS)
    with pytest.raises(EchoError, match=r"Before, After.*option sheet"):
        gpu_echo.read(path)
    assert_holds(gpu_echo.read(path, sheet="after"), CUT, CUT_COORDS)


def test_a_formula_is_not_evaluated(tmp_path):
    path = workbook(tmp_path / "cut.xlsx", Cut=[*CELLS[:3], (*CELLS[3][:2], "=1+1", 0), *CELLS[4:]])
    with pytest.raises(EchoError, match=r"sheet Cut, row 4: .* is empty"):
        gpu_echo.read(path)


@pytest.mark.parametrize("odd", ["", ",,,", "# a remark"])
def test_a_long_table_keeps_its_values_and_the_lines_of_its_faults(load, odd):
    steps = np.arange(1, 4001)
    rows = [f"{n}e6,{n},-{n}.5" for n in steps]
    start = ["freq_Hz,re,im", *rows[:2500], odd]
    assert_holds(load(text(start, rows[2500:])), steps - 1j * (steps + 0.5), {"frequency_hz": steps * 1e6})
    for bad in ("3501e6,1", "3501e6,1,2,3", "3501e6,1 2,", "3501e6,,2", "3501e6,1,9.91e37"):
        with pytest.raises(EchoError, match="line 3503: "):
            load(text(start, rows[2500:3500], bad, rows[3501:]))
