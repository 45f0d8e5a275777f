"""The files of solvers and ranges."""

import tracemalloc

import numpy as np
import pytest

from gpu_echo import EchoError
from tests.io import samples
from tests.io.samples import FAR, FAR_COORDS, SAMPLES, assert_holds, text, told


@pytest.mark.parametrize("icomp", [1, 2, 3])
def test_every_grasp_basis_gives_the_same_field(load, icomp):
    assert_holds(load(samples.grasp_cut(icomp, title=" "), "a.cut", frequencies="1GHz,2GHz"), FAR, FAR_COORDS)
    assert_holds(load(samples.grasp_grid(icomp), "a.grd"), FAR, FAR_COORDS)


def test_a_right_hand_wave_has_phi_lagging_theta(load):
    theta, phi = load("Cut\n0 1 1 0 2 1 2\n1.414213562 0 0 0\n", "a.cut").field.ravel()
    assert (theta, phi) == pytest.approx((1, -1j))


def test_a_conical_cut_runs_over_phi_and_fortran_exponents_are_read(load):
    measurement = load("At 3 GHz\n0 90 2 30 1 2 2\n1 0 0.5-100 0\n2 0 0.1D+01 0\n", "a.cut")
    coords = FAR_COORDS | {"theta_deg": [30], "phi_deg": [0, 90], "frequency_hz": [3e9]}
    assert_holds(measurement, np.array([1, 2, 0, 1 + 0j]).reshape(2, 1, 2, 1), coords)


def test_frequencies_that_a_file_lacks_are_left_out_or_given(load):
    measurement = load(samples.grasp_cut(), "a.cut")
    assert_holds(measurement, FAR, FAR_COORDS | {"frequency_hz": None})
    assert "option frequencies" in told(measurement)
    assert_holds(load(samples.grasp_cut(), "a.cut", frequencies="2GHz,1GHz"), FAR[..., ::-1], FAR_COORDS)
    with pytest.raises(EchoError, match="holds 2 sets"):
        load(samples.grasp_cut(), "a.cut", frequencies="1GHz")


@pytest.mark.parametrize(
    ("title", "frequency", "warned"),
    [
        ("Horn 8-12GHz", None, False),
        ("Horn 8 to 12 GHz", None, False),
        ("horn_2GHz", [2e9], True),
        ("Frequenz 2,45 GHz", [2.45e9], False),
        ("Field at 2,450 MHz", [2.45e9], False),
    ],
)
def test_a_frequency_in_a_grasp_title_is_weighed_and_can_be_overruled(load, title, frequency, warned):
    content = text(title, "0 1 1 0 1 1 2", "1.0 2.0 3.0 4.0")
    measurement = load(content, "a.cut")
    assert (measurement.frequency_hz.tolist() if "frequency_hz" in measurement.coords else None) == frequency
    assert ("option frequencies" in told(measurement, "warnings")) == warned
    assert load(content, "a.cut", frequencies="10GHz").frequency_hz.tolist() == [10e9]


def test_one_frequency_in_the_titles_of_several_sets_is_only_a_name(load):
    assert_holds(load(samples.grasp_cut(title="horn_2GHz"), "a.cut"), FAR, FAR_COORDS | {"frequency_hz": None})


def test_a_truncated_grid_that_is_cut_short_says_so(load):
    with pytest.raises(EchoError, match="cut short"):
        load(text("++++", "1", "1 3 2 7", "0 0", "0 0 1 1", "400 400 1", "1 1", "1 2 3 4"), "a.grd")


def test_an_nsi_beam_may_list_switches_before_its_frequency(load):
    assert load(samples.nsi().replace("1       1.0", "1  Dual-pol  1  3.0"), "a.txt").frequency_hz.tolist() == [3e9]


def test_a_lone_nsi_table_is_a_warning(load):
    principal = samples.nsi().rpartition("Theta(deg)")[0]
    assert "no X-pol" in told(load(principal, "a.txt"), "warnings")
    cross = load(principal.replace("Eprincipal", "Ecross").replace("P-pol", ""), "a.txt")
    assert cross.coords["polarization"].tolist() == ["phi"]
    assert "taken as X-pol" in told(cross, "warnings")


def test_another_nsi_listing_is_refused_with_a_cure_that_works(load):
    table = text("Azimuth(deg) Amp(dB) Phase(deg)", "-10 -20 90", "0 0 0", "10 -20 90")
    with pytest.raises(EchoError, match=r"line 13: .*only far fields over two angles.*input_format='table'"):
        load(samples.nsi().partition("Theta(deg)")[0] + table, "a.txt")
    listing = samples.nsi().partition("Theta(deg)")[0] + table
    np.testing.assert_allclose(
        load(listing, "a.txt", input_format="table", frequencies="1GHz").field[:, 0], [0.1j, 1, 0.1j]
    )


def test_a_planar_grasp_grid_is_a_scan(load):
    content = text(
        "FREQUENCY: 82 GHz", "++++", "1", "1 3 3 3", "1 0", "-2 5 2 5", "2 1 0", "1 0 2 0 3 0", "4 0 5 0 6 1"
    )
    scan = load(content, "a.grd", units="length=mm")
    assert_holds(scan, np.array([[1, 4, 2, 5, 3, 6 + 1j]]).T, {"point": None, "frequency_hz": [82e9]})
    np.testing.assert_allclose(scan.extras["position_m"], [[0.002, 0.005, 0], [0.006, 0.005, 0]] * 3)
    np.testing.assert_array_equal(scan.extras["probe_direction"], np.repeat(np.eye(3), 2, axis=0))
    assert "length" in told(load(content, "a.grd"), "warnings")


def test_a_truncated_uv_grid(load):
    content = text("++++", "1", "1 3 2 1", "0 0", "-1 0 1 1", "2 2 1", "1 2", "1 1 0 0", "2 1 0 0", "2 1", "3 1 0 0")
    measurement = load(content, "a.grd")
    assert measurement.axes == ("polarization", "u", "v", "frequency_hz")
    np.testing.assert_array_equal(measurement.field[0, :, :, 0], [[1 + 1j, 0], [2 + 1j, 3 + 1j]])
    assert "set to zero" in told(measurement, "warnings")


@pytest.mark.parametrize(
    "content",
    [
        samples.cst_text(names=("Horiz", "Verti"), values=samples.in_basis(3)),
        samples.cst_text("Dir.", "dBi   ", size=samples.db),
        samples.cst_text("Dir.", "      ", size=lambda value: abs(value) ** 2),
    ],
    ids=["Ludwig 3", "dBi", "linear directivity"],
)
def test_every_cst_plot_gives_the_same_field(load, content):
    assert_holds(load(content, "a.txt"), FAR[..., :1], FAR_COORDS | {"frequency_hz": None})


def test_a_basis_that_the_file_does_not_define_keeps_its_names(load):
    assert load(samples.cst_text(names=("Copol", "Cross")), "a.txt").coords["polarization"][0] == "copol"
    assert load(samples.nsi().replace("Tau = 0", "Tau = 45"), "a.txt").coords["polarization"][0] == "principal"


def test_hfss_without_frequencies(load):
    measurement = load("0 180 2\n0 0 1\n1 2 3 4\n5 6 7 8\n", "a.txt")
    np.testing.assert_array_equal(measurement.field[..., 0, 0], [[1 + 2j, 5 + 6j], [3 + 4j, 7 + 8j]])


def test_feko_requests_and_configurations(load):
    one = samples.feko_far()
    with pytest.raises(EchoError, match=r"FarField1, Other.*option parameter"):
        load(one + one.replace("FarField1", "Other"), "a.ffe")
    both = "".join(one.replace("#Request", f"#Configuration Name: {name}\n#Request") for name in "AB")
    assert_holds(load(both, "a.ffe"), np.array([FAR, FAR]), {"configuration": ["A", "B"], **FAR_COORDS})


@pytest.mark.parametrize(
    ("axes", "parts", "place", "position", "directions"),
    [
        (("X", "Y", "Z"), "xyz", "1 2 3", [1, 2, 3], np.eye(3)),
        (("Rho", "Phi", "Z"), ("rho", "phi", "z"), "2 90 3", [0, 2, 3], [[0, 1, 0], [-1, 0, 0], [0, 0, 1]]),
        (("Radius", "Theta", "Phi"), ("r", "theta", "phi"), "2 90 0", [2, 0, 0], [[1, 0, 0], [0, 0, -1], [0, 1, 0]]),
    ],
)
def test_feko_near_fields(load, axes, parts, place, position, directions):
    scan = load(samples.feko_near(axes, parts, (place, "1 1 1")), "a.efe")
    np.testing.assert_allclose(scan.field[::2, 0], samples.CUT[:, 0])
    np.testing.assert_allclose(scan.extras["position_m"][::2], [position] * 3, atol=1e-12)
    np.testing.assert_allclose(scan.extras["probe_direction"][::2], directions, atol=1e-12)


def test_points_that_move_between_frequencies_are_a_warning(load):
    second = samples.feko_near(places=("0.1 0.2 0.3", "9 9 9")).replace("1E+09", "2E+09")
    assert "line 12, positions differ" in told(load(samples.feko_near() + second, "a.efe"), "warnings")


@pytest.mark.parametrize(
    ("name", "count", "claim"),
    [
        ("grasp.cut", "30.0 3 ", "30.0 999999999 "),
        ("grasp.grd", "4 3 0", "99999 99999 0"),
        ("grasp.grd", "4 3 0", "9999 9999 1"),
        ("hfss.ffd", "0 60 3", "0 60 999999999"),
        ("cst.ffs", "4 3", "99999 99999"),
        ("feko.ffe", "Samples: 3", "Samples: 999999999"),
        ("satimo.trx", "5 2 ", "5 999999999 "),
        ("cut.cti", "MAG 5", "MAG 99999999"),
    ],
)
def test_a_header_that_claims_too_much_is_refused_before_memory_is_taken(load, name, count, claim):
    load(SAMPLES[name].text, name)
    tracemalloc.start()
    try:
        with pytest.raises(EchoError, match=r"line \d+"):
            load(SAMPLES[name].text.replace(count, claim), name)
        assert tracemalloc.get_traced_memory()[1] < 5e6
    finally:
        tracemalloc.stop()
