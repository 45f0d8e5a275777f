import csv
from pathlib import Path

import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import gpu_echo
from gpu_echo import EchoError, Measurement
from gpu_echo.io.weights import open_weights
from gpu_echo.simulate import arrays
from gpu_echo.units import LIGHT_SPEED

ANGLES, FREQUENCY = np.linspace(-90, 90, 1801), np.array([9e9, 10e9, 11e9])
ELEMENTS = arrays.line_array(16, ANGLES, FREQUENCY, LIGHT_SPEED / 20e9)
WEIGHTS = np.random.default_rng(0).normal(size=(7, 32)).view(complex)


@pytest.fixture(autouse=True)
def elements(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    gpu_echo.write(ELEMENTS, "elements.h5")
    np.save("weights.npy", WEIGHTS)


def table(path="out.csv"):
    with Path(path).open(newline="") as file:
        rows = list(csv.DictReader(file))
    texts = ("configuration", "verdict")
    return {name: np.array([row[name] for row in rows], str if name in texts else float) for name in rows[0]}


@pytest.mark.parametrize("backend", ["numpy", "jax"])
def test_the_pattern_is_the_plain_weighted_sum_and_measured_states_give_the_same(cli, backend):
    assert cli("sweep", "elements.h5", "--weights", "weights.npy", "-o", "out.csv", "--backend", backend).status == 0
    found, patterns = table(), np.tensordot(WEIGHTS, ELEMENTS.field, 1)
    assert list(found["configuration"]) == [str(k) for k in range(7) for _ in range(3)]
    np.testing.assert_array_equal(found["frequency_hz"], np.tile(FREQUENCY, 7))
    peaks = 20 * np.log10(np.abs(patterns).max(axis=1))
    np.testing.assert_allclose(found["peak_db"], peaks.ravel(), atol=1e-3)
    np.testing.assert_allclose(found["scan_loss_db"], (peaks.max(axis=0) - peaks).ravel(), atol=1e-3)
    coords = {**ELEMENTS.coords, "configuration": [f"beam, {k}" for k in range(7)]}
    gpu_echo.write(Measurement(patterns, ("configuration", *ELEMENTS.axes[1:]), coords), "states.h5")
    assert cli("sweep", "states.h5", "-o", "states.csv").status == 0
    assert table("states.csv")["configuration"][-1] == "beam, 6"
    for name in ("peak_db", "peak_angle_deg", "beamwidth_deg", "sidelobe_db"):
        np.testing.assert_allclose(table("states.csv")[name], found[name], atol=2e-3)


def test_steering_points_the_beam_and_it_squints_off_the_design_frequency(cli):
    cli("sweep", "elements.h5", "--steer=-45.03:45:15", "--design-frequency", "10GHz", "-o", "out.csv")
    found = table()
    expected = np.degrees(np.arcsin(np.sin(np.radians(found["steer_deg"])) * 10e9 / found["frequency_hz"]))
    np.testing.assert_allclose(found["peak_angle_deg"], expected, atol=0.005)
    np.testing.assert_allclose(found["pointing_error_deg"], expected - found["steer_deg"], atol=0.005)
    np.testing.assert_allclose(found["peak_db"], 20 * np.log10(16), atol=0.002)


@pytest.mark.parametrize(
    ("taper", "sidelobe_db", "within"), [("chebyshev:30dB", -30, 0.02), ("taylor:25", -25, 0.5), ("hann", -31.5, 0.2)]
)
def test_tapers_give_their_sidelobes(cli, taper, sidelobe_db, within):
    cli("sweep", "elements.h5", "--steer", "0", "--taper", taper, "-o", "out.csv")
    np.testing.assert_allclose(table()["sidelobe_db"], sidelobe_db, atol=within)


def test_bits_and_failures_cost_what_theory_says(cli):
    cli("sweep", "elements.h5", "--steer=5:50:0.37", "--bits", "2", "-o", "out.csv")
    assert table()["peak_db"][1::3].mean() == pytest.approx(20 * np.log10(16 * np.sinc(1 / 4)), abs=0.2)
    options = ("--steer", "0", "--failures", "0.25", "--trials", "600")
    cli("sweep", "elements.h5", *options, "-o", "out.csv")
    alive = 10 ** (table()["peak_db"][::3] / 20)
    assert (alive.mean(), alive.var()) == pytest.approx((12, 3), abs=0.4)
    cli("sweep", "elements.h5", *options, "--seed", "1", "-o", "other.csv")
    assert not np.array_equal(table("other.csv")["peak_db"], table()["peak_db"])


def test_a_planar_array_is_steered_over_a_grid(cli, open_page, tmp_path):
    theta, phi = np.arange(0, 91.0, 2), np.arange(0, 360.0, 5)
    t, p = np.meshgrid(np.radians(theta), np.radians(phi), indexing="ij")
    scalar = np.array([np.exp(1j * np.pi * np.sin(t) * (x * np.cos(p) + y * np.sin(p))) for x, y in np.ndindex(6, 6)])
    coords = {"polarization": ["theta", "phi"], "theta_deg": theta, "phi_deg": phi}
    gpu_echo.write(
        Measurement(np.stack([0.6 * scalar, 0.8j * scalar], axis=1), ("element", *coords), coords), "grid.h5"
    )
    options = ("--steer=1:31:15", "--steer-phi=33:333:100", "--taper=chebyshev:20", "--layout=6x6", "--report=r.html")
    assert cli("sweep", "grid.h5", *options, "-o", "out.csv").status == 0
    found = table()
    assert len(found["peak_db"]) == 12 and found["pointing_error_deg"].max() < 0.1
    np.testing.assert_allclose(found["sidelobe_db"][:8], -20, atol=0.1)
    page = open_page(tmp_path / "r.html")
    assert (
        page.locator("#maps .js-plotly-plot").count() == 4 and page.locator("#views .heatmaplayer image").count() >= 3
    )
    aims = np.sin(np.radians(found["steer_deg"])) * np.exp(1j * np.radians(found["steer_phi_deg"]))
    shown = page.evaluate("data.uv_maps[0]")
    assert np.abs(aims[:, None] - shown["u"] - 1j * np.array(shown["v"])).min(axis=1).max() < 0.015
    image = np.array(page.evaluate("unpack(data.uv_patterns[2].levels, 101)"))  # the last state
    v, u = np.array(np.unravel_index(image.argmax(), image.shape)) / 50 - 1
    assert abs(u + 1j * v - aims[-1]) < 0.04


def test_limits_judge_each_state_and_the_report_shows_the_worst(cli, open_page, tmp_path):
    Path("limits.toml").write_text(
        '[[limit]]\nmetric = "sidelobe_db"\nmax = -10\n'
        '[[limit]]\nname = "skirt"\nmetric = "upper_mask_db"\n'
        'mask = [[-90, 1], [90, 1]]\nfrequency = ["9GHz", "9GHz"]\n'
    )
    options = ("--steer=0:60:20", "--limits=limits.toml", "--report=r.html")
    status, out, _ = cli("sweep", "elements.h5", *options, "-o", "out.csv")
    found = table()
    assert status == 1 and "3 meet the limits" in out  # at 60° a grating lobe rises at the top of the band
    assert list(found["verdict"]) == ["pass"] * 11 + ["fail"]
    np.testing.assert_allclose(found["skirt.margin"], np.tile([1, np.nan, np.nan], 4), atol=1e-3)
    page = open_page(tmp_path / "r.html")
    first = page.locator("#states tr").nth(1).inner_text().split("\t")
    assert (first[0], first[1], first[-1]) == ("3", "11 GHz", "fail: sidelobe_db")
    assert page.locator("#patterns .heatmaplayer image").count() == 1


def test_the_elements_are_cleaned_once_before_they_are_summed(cli):
    in_room = arrays.elements_in_room(4, angles=360)
    gpu_echo.write(in_room, "room.h5")
    gpu_echo.save_plan(
        gpu_echo.plan_gate(in_room.frequency_hz, (9e-9, 15e-9), "shared", examples=in_room.field), "p.h5"
    )
    cli("sweep", "room.h5", "--steer", "0", "--plan", "p.h5", "--sector=-90:90", "-o", "out.csv")
    np.testing.assert_allclose(table()["peak_db"], 20 * np.log10(4), atol=0.01)


@pytest.mark.parametrize(
    "text",
    [
        "1+2j,-0.5\n(0-1j),3\n",
        "# two beams\nconfiguration;a_re;a_im;b_re;b_im\nx;1;2;-0,5;0\ny;0;-1;3;0\n",
        "w0 mag\tw0 phase\tw1 mag\tw1 phase\n2.236068\t63.43495\t0.5\t180\n1\t-90\t3\t0\n",
        "steer_deg,a_dB,a_deg,b_dB,b_deg,\n5,6.9897,63.43495,-6.0206,180,\n6,0,-90,9.542425,0,\n",
        "1+2i -0.5\n0-1i 3\n",
    ],
)
def test_codebooks_as_text(text):
    Path("w.csv").write_text(text)
    np.testing.assert_allclose(open_weights(Path("w.csv"), 2).rows(0, 2), [[1 + 2j, -0.5], [-1j, 3]], atol=1e-5)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("1,n/a\n1,2\n", "line 1: 'n/a'"),
        ("1,2,3,4\n", "in pairs"),
        ("configuration,a,b\nx,1,2\nTotal,1,2\n", "totals"),
        ("state,w0\n1,2\n", "weights for 1 elements"),
        ("w0,w2\n1,2\n", "gaps"),
        ("w1,w0\nx\n1,2\n", "line 2"),
        ("w0,w0\n1,2\n", "two columns"),
        ("w0_re,w0_im,w1_re\n1,2,3\n", "do not make a weight"),
        ("w0,w1,t0,t1\n1,2,3,4\n", "more than one set"),
    ],
)
def test_a_doubtful_text_codebook_is_refused(text, words):
    Path("w.csv").write_text(text)
    with pytest.raises(EchoError, match=words):
        open_weights(Path("w.csv"), 2)


@pytest.mark.parametrize(
    "text",
    [
        "w1,w0\n-0.5,1+2j\n3,-1j\n",
        "Beam table, rev 3\nmade on 2024-01-05\nstate,w2,w1,temp_c,note\n0,-0.5,1+2j,21.5,first\n1,3,-1j,22\n",
        ",amp0,amp1,phase0_rad,phase1_rad\n0,2.236068,0.5,1.107149,3.141593\n1,1,3,-1.570796,0\n",
        "w1_phase_deg,w1_amp,w0_phase_deg,w0_amp\n180,0.5,63.43495,2.236068\n0,3,-90,1\n",
        "Ch 1 Atten (dB);Ch 1 Phase (°);Ch 2 Atten (dB);Ch 2 Phase "
        "(°)\n-6,9897;63,43495;6,0206;180\n0;-90;-9,542425;0\n",
        ",0,1\n0,1+2j,-0.5\n1,-1j,3\n",
        "beam,w1,w1,w0,w0\n,dB,deg,dB,deg\nx,-6.0206,180,6.9897,63.43495\ny,9.542425,0,0,-90\n",
        "state,1,0\n7,-0.5,1+2j\n8,3,-1j\n",
        "real,imag,real,imag\n1,2,-0.5,0\n0,-1,3,0\n",
    ],
)
def test_a_codebooks_columns_go_by_name(text):
    Path("w.csv").write_text(text, "utf-8")
    book = open_weights(Path("w.csv"), 2)
    np.testing.assert_allclose(book.rows(0, 2), [[1 + 2j, -0.5], [-1j, 3]], atol=1e-5)
    assert book.warnings == []


@given(st.permutations(range(12)), st.sampled_from(["w{}", "Element {:02}", "ch{}_mag"]))
def test_columns_in_any_order_give_each_element_its_own(order, style):
    Path("w.csv").write_text(",".join(map(style.format, order)) + "\n" + ",".join(map(str, order)) + "\n")
    assert open_weights(Path("w.csv"), 12).rows(0, 1)[0].tolist() == list(range(12))


def test_columns_go_by_the_elements_own_names_and_a_guess_is_told():
    Path("w.csv").write_text("right,left\n2,1\n")
    assert open_weights(Path("w.csv"), 2, ["left", "right"]).rows(0, 1).tolist() == [[1, 2]]
    assert [warning.code for warning in open_weights(Path("w.csv"), 2).warnings] == ["weights-by-position"]
    with h5py.File("w.h5", "w") as file:
        file.update(weights=[[2, 1]], element=["right", "left"])
    assert open_weights(Path("w.h5"), 2, ["left", "right"]).rows(0, 1).tolist() == [[1, 2]]
    Path("w.csv").write_text("w1_phase,w2_phase\n0,3.1\n")
    book = open_weights(Path("w.csv"), 2, [2, 1])
    assert np.angle(book.rows(0, 1), deg=True)[0] == pytest.approx([3.1, 0]) and book.warnings[0].code == "unit-guessed"


@pytest.mark.parametrize("ending", ["npy", "csv", "h5"])
def test_a_saved_codebook_gives_the_same_sweep(ending):
    options = {"steer_deg": [-20, 35], "taper": "hann", "bits": 3, "failures": 0.2, "trials": 3}
    made = gpu_echo.sweep("elements.h5", **options, save_weights=f"w.{ending}").table
    again = gpu_echo.sweep("elements.h5", f"w.{ending}")
    assert again.warnings == [] and ("steer_deg" in again.table) == (ending != "npy")
    for name in set(again.table) - {"configuration"}:
        np.testing.assert_array_equal(again.table[name], made[name])


def test_a_label_with_a_line_break_stays_in_its_row(cli):
    with h5py.File("w.h5", "w") as file:
        file.update(weights=np.ones((2, 16)), configuration=["a\nb", "c\rd"])
    cli("sweep", "elements.h5", "--weights", "w.h5", "-o", "out.csv")
    assert list(table()["configuration"]) == ["a\nb"] * 3 + ["c\rd"] * 3


def test_too_many_directions_are_refused_before_they_are_made():
    coords = {"theta_deg": np.arange(0, 91, 10), "phi_deg": np.arange(0, 360, 10)}
    planar = Measurement(np.ones((4, 10, 36), complex), ("element", *coords), coords)
    for options in ({"steer_deg": range(10**12)}, {"steer_deg": np.arange(0, 90, 0.01), "steer_phi_deg": range(360)}):
        with pytest.raises(EchoError, match="the limit for 4 elements is 1,000,000"):
            gpu_echo.sweep(planar, **options)


def test_a_codebook_in_hdf5_carries_labels_and_aims(cli):
    with h5py.File("w.h5", "w") as file:
        file.update(weights=np.ones((2, 16)), steer_deg=[0, 1.5], configuration=["a", "=b"])
    cli("sweep", "elements.h5", "--weights", "w.h5", "-o", "out.csv")
    assert list(table()["configuration"][::3]) == ["a", "'=b"]
    np.testing.assert_allclose(table()["pointing_error_deg"][::3], [0, -1.5], atol=1e-3)


@given(st.integers(0, 1900), st.binary(max_size=4), st.booleans())
def test_a_damaged_codebook_gives_our_error_or_numbers(place, junk, cut):
    whole = Path("weights.npy").read_bytes()
    place = place if cut else place % 128
    Path("damaged.npy").write_bytes(whole[:place] + (b"" if cut else junk + whole[place + len(junk) :]))
    try:
        assert np.isfinite(open_weights(Path("damaged.npy"), 16).rows(0, 7)).all() and not cut
    except EchoError as error:
        assert "damaged.npy" in str(error)


@pytest.mark.parametrize(
    ("weights", "options", "words"),
    [
        (np.ones((3, 15)), [], "there are 16 elements"),
        (np.array([{}]), [], "not a readable array"),
        (np.r_[np.ones((5000, 16)), np.full((1, 16), np.nan)], [], "configuration 5000: weight 0"),
        (WEIGHTS, ["--steer=0"], "one codebook"),
        (None, [], "one codebook"),
        (None, ["--steer=0:120:10"], "120° is outside"),
        (None, ["--steer=0:10"], "START:STOP:STEP"),
        (None, ["--steer=0", "--taper=flat"], "not known"),
        (None, ["--steer=0", "--layout=3x5"], "16 elements"),
        (None, ["--steer=0", "--design-frequency=5GHz"], "nearest is 9 GHz"),
        (None, ["--steer=0", "--failures=0.1", "--trials=1000000000"], "the limit is 10,000,000"),
        (None, ["--steer=0", "--workers=0"], "1 or more"),
    ],
)
def test_bad_input_is_told_and_nothing_is_written(cli, weights, options, words):
    if weights is not None:
        np.save("weights.npy", weights)
    status, _, err = cli(
        "sweep", "elements.h5", *options, *["--weights=weights.npy"] * (weights is not None), "-o", "out.csv"
    )
    assert status == 2 and words in err
    assert sorted(path.name for path in Path().iterdir()) == ["elements.h5", "weights.npy"]
