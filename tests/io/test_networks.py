"""Touchstone, CITIfile and MDIF."""

import numpy as np
import pytest
import skrf
from hypothesis import given
from hypothesis import strategies as st

from gpu_echo import EchoError
from tests.io import samples
from tests.io.samples import FREQUENCY, MATRIX, assert_holds, pairs, text, told, two_port

COORDS = {"frequency_hz": FREQUENCY}
CLEAN = two_port()
COMMENT, OPTION, *ROWS = CLEAN.splitlines()

SAME_NETWORK = {
    "magnitude and angle": two_port("ma", "# MHz S MA R 50", 1e6),
    "decibels": two_port("db", "# khz s db r 75", 1e3),
    "the defaults": two_port("ma", "#", 1e9),
    "an indented option line": two_port(option=" \t# Hz S RI R 50"),
    "options in another order": two_port(option="#R50 RI Hz"),
    "comments that name other formats": CLEAN.replace("\n", " ! # GHz S DB R 50, Gamma 1 2\n"),
    "a comment about port impedance": CLEAN.replace("\n", "\n! Port Impedance 50 0 50 0\n"),
    "titles": text("2 port data", "# my antenna", OPTION, "freq ReS11 ImS11", ROWS),
    "tabs": CLEAN.replace(" ", "\t"),
    "commas": CLEAN.replace(" ", ","),
    "decimal commas": CLEAN.replace(".", ","),
    "semicolons and decimal commas": CLEAN.replace(" ", ";").replace(".", ","),
    "rows in reverse": text(OPTION, ROWS[::-1]),
    "noise parameters": CLEAN + "4e9 0.7 0.64 69 0.38\n5e9 2.7 0.46 -33 0.40\n",
    "version 2": samples.touchstone_2(),
    "version 2 in the old order": text(
        "[Version] 2.0", OPTION, "[Number of Ports] 2", "[Two-Port Data Order] 21_12", "[Network Data]", ROWS, "[End]"
    ),
}


@pytest.mark.parametrize("variant", SAME_NETWORK)
def test_s21_and_s12_are_never_swapped(load, variant):
    assert_holds(load(SAME_NETWORK[variant], "a.s2p"), MATRIX[:, 1, 0], COORDS)
    assert_holds(load(SAME_NETWORK[variant], "a.s2p", parameter="S12"), MATRIX[:, 0, 1], COORDS)


@pytest.mark.parametrize("gap", ["", "\n", " \n", "! a comment\n"])
@pytest.mark.parametrize("above", [30, 62, 63, 64, 150])
def test_a_long_file_is_read_whole_and_its_faults_keep_their_lines(load, gap, above):
    steps = np.arange(1, 201)
    rows = [f"{n} 0 0 {n} -1 0 0 0 0\n" for n in steps]
    start = "# GHz S RI R 50\n" + "".join(rows[:above]) + gap
    assert_holds(load(start + "".join(rows[above:]), "a.s2p"), steps - 1j, {"frequency_hz": steps * 1e9})
    for bad in ("0 0 nan 0 0 0 0 0", "0 0 9.91e37 0 0 0 0 0", "0 0 1 0 0 0 0", "0 0 1 0 0 0 0 0 0", "0 0 x 0 0 0 0 0"):
        with pytest.raises(EchoError, match=f"line {above + 2 + bool(gap)}: "):
            load(f"{start}{above + 1} {bad}\n" + "".join(rows[above + 1 :]), "a.s2p")
    with pytest.raises(EchoError, match=f"line {above + 2 + bool(gap)}: 1 GHz is repeated from line 2"):
        load(f"{start}1{' 0' * 8}\n" + "".join(rows[above + 1 :]), "a.s2p")


@given(
    st.integers(1, 5),
    st.sampled_from(["{!r}", "{:.17e}", "{:+30.20f}"]),
    st.sampled_from(["", "\n", "\n\n \n", "\n[End]\n"]),
    st.sampled_from([".snp", ".txt"]),
)
def test_long_files_of_any_layout_keep_every_digit(load, ports, digits, ending, suffix):
    matrix = np.random.default_rng(ports).uniform(0.1, 1, (120, ports, ports, 2))
    lines = []
    for step, numbers in enumerate(matrix, 1):
        rows = numbers.reshape(1 if ports < 3 else ports, -1).tolist()
        lines += [f"{'' if at else step}\t" + " ".join(map(digits.format, row)) for at, row in enumerate(rows)]
    content = "# Hz S RI R 50\n" + "\n".join(lines) + ending
    read = load(content, "a" + suffix.replace("n", str(ports)), parameter=f"S{ports}{ports}")
    np.testing.assert_array_equal(read.field, matrix[:, -1, -1] @ [1, 1j])


def test_a_parameter_that_was_not_measured_is_a_warning(load):
    content = "# GHz S DB R 50\n1 -200 0 -200 0 -3 10 -200 0\n2 -200 0 -200 0 -4 20 -200 0\n"
    assert "S21 is zero" in told(load(content, "a.s2p"), "warnings")
    assert "is zero" not in told(load(content, "a.s2p", parameter="S12"), "warnings")


def test_a_one_port_file_is_the_parameter_that_its_analyser_names(load):
    read = load("!S1P File: Measurement: S21:\n# GHz S RI R 50\n1 0.5 0.1\n", "a.s1p", parameter="S21")
    assert read.attrs["parameter"] == "S21" and read.field[0] == 0.5 + 0.1j


def test_decibels_are_of_amplitude(load):
    assert load("# GHz S DB R 50\n1 -20 90\n", "a.s1p").field[0] == pytest.approx(0.1j)


@pytest.mark.parametrize("ports", [1, 2, 3, 5])
@pytest.mark.parametrize("version", ["1.0", "2.0"])
def test_files_that_scikit_rf_writes(load, ports, version):
    rng = np.random.default_rng(ports)
    s = rng.normal(size=(5, ports, ports)) + 1j * rng.normal(size=(5, ports, ports))
    network = skrf.Network(frequency=skrf.Frequency.from_f(FREQUENCY, unit="Hz"), s=s, name="a")
    content = network.write_touchstone(return_string=True, form="db", version=version)
    assert_holds(load(content, "no-ending", parameter=f"S{ports}1"), s[:, -1, 0], COORDS)


def test_a_triangle_is_mirrored(load):
    header = ["[Version] 2.0", "# GHz S RI R 50", "[Number of Ports] 3", "[Matrix Format] Lower", "[Network Data]"]
    content = text(header, "1 11 0", "21 0 22 0", "31 0 32 0 33 0")
    assert [load(content, "a.ts", parameter=name).field[0] for name in ("S23", "S32", "S13")] == [32, 32, 31]


@pytest.mark.parametrize(
    "content",
    [
        "# GHz Z RI R 50\n1 3 0\n",
        "# GHz Y RI R 50\n1 0.33333333 0\n",
        "[Version] 2.0\n# GHz Z RI R 50\n[Number of Ports] 1\n[Reference] 20\n[Network Data]\n1 60 0\n",
    ],
)
def test_three_times_the_reference_impedance_reflects_a_half(load, content):
    assert load(content, "a.s1p").field[0] == pytest.approx(0.5)


def test_an_analysers_own_port_numbers(load):
    content = "!S2P File: Measurements: S33, S43, S34, S44:\n" + CLEAN
    assert_holds(load(content, "a.s2p", parameter="S34"), MATRIX[:, 0, 1], COORDS)


def test_a_missing_option_line_is_a_warning_if_the_default_could_be_right(load):
    assert "no option line" in told(load(two_port("ma", "", 1e9), "a.s2p"), "warnings")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (text(ROWS), "option line is missing"),
        (two_port(option="# Hz S XY R 50"), "line 2: 'xy' has no meaning"),
        (CLEAN + "# GHz S DB\n", "line 8: this option line contradicts"),
        (text(OPTION, ROWS[0], ROWS[1].rsplit(" ", 2)[0], ROWS[2:]), "line 3: .* 9 numbers, and this one has 7"),
        (CLEAN + "4000000000" + " 1" * 8, "line 8: 4 GHz is repeated from line 3"),
        (CLEAN + "6e9" + " nan" * 8, "line 8: .*NaN"),
        (samples.touchstone_2().replace("Frequencies] 5", "Frequencies] 6"), "is 6 and the data has 5"),
        (samples.touchstone_2().replace("Ports] 2", "Ports] 99999999"), "claims 99,999,999 ports"),
        (two_port(option="# Hz H RI R 50"), "H-parameters"),
    ],
)
def test_touchstone_faults(load, content, message):
    with pytest.raises(EchoError, match=message):
        load(content, "a.s2p")


def test_other_swept_variables_become_axes(load):
    measurement = load(samples.citi().replace("VAR Angle", "VAR Bias"), "a.cti", parameter="S12")
    assert_holds(measurement, 2 * samples.CUT, {"Bias": samples.ANGLES, **COORDS})


def test_two_port_mdif(load):
    rows = [f"{f / 1e9} {pairs(*s.T.ravel(), form='db')}" for f, s in zip(FREQUENCY, MATRIX, strict=True)]
    header = ["VAR state = on", "BEGIN ACDATA", "# AC ( GHZ S DB R 50 )", "%F n11x n11y n21x n21y n12x n12y n22x n22y"]
    content = text(header, rows, "END", "BEGIN NDATA", "%F nfmin n11x n11y rn", "4 1 2 3 4", "END")
    assert_holds(load(content, "a.mdf"), MATRIX[None, :, 1, 0], {"state": ["on"], **COORDS})


def test_an_antenna_receivers_cut_at_one_frequency(load):
    head = ("CITIFILE A.01.01", "NAME DATA", "VAR ANGLE MAG 3", "DATA P[1] RI", "SEG_LIST_BEGIN", "SEG -90 90 3")
    content = text(head, "SEG_LIST_END", "#NA CW_FREQ 1.5 GHZ", "BEGIN", "1,2", "3,4", "5,6", "END")
    coords = {"angle_deg": np.array([-90, 0, 90]), "frequency_hz": np.array([1.5e9])}
    assert_holds(load(content, "a.cti"), np.array([[1 + 2j], [3 + 4j], [5 + 6j]]), coords)
