"""NEC-2 output, MSI patterns, CST's circular components, and formats that are only named."""

import numpy as np
import pytest

import gpu_echo
from gpu_echo import EchoError, Measurement
from tests.io import samples
from tests.io.samples import FAR, FAR_COORDS, PHI, THETA, assert_holds, text, told

DEGREES = np.arange(360.0)


def test_nec_fields_at_a_range_are_referred_to_the_origin(load):
    assert_holds(load(samples.nec(spreading=0.01 * np.exp(-2j)), "a.out"), FAR, FAR_COORDS)


def test_nec_runs_are_configurations_and_other_grids_are_chosen(load):
    assert_holds(load(samples.nec() * 2, "a.out"), np.stack([FAR, FAR]), {"configuration": [1, 2]} | FAR_COORDS)
    both = samples.nec() + samples.nec().replace(" 30.00 ", " 20.00 ").replace(" 45.00 ", " 50.00 ")
    with pytest.raises(EchoError, match="RP1, RP2"):
        load(both, "a.out")
    assert_holds(load(both, "a.out", parameter="RP1"), FAR, FAR_COORDS)


def test_nec_output_that_is_incomplete(load):
    with pytest.raises(EchoError, match="Add an RP card"):
        load(samples.nec().partition("- RADIATION")[0], "a.out")
    with pytest.raises(EchoError, match="whole row"):
        load(samples.nec()[:-60], "a.out")
    assert "cut short" in told(load(samples.nec().rpartition("FREQUENCY")[0], "a.out"), "warnings")


@pytest.mark.parametrize(("gain", "dbi"), [("15", 17.15), ("15 dBd", 17.15), ("-1,5dBi", -1.5)])
def test_msi_levels_are_in_dbi(load, gain, dbi):
    measurement = load(samples.msi().replace("0 dBi", gain), "a.msi")
    np.testing.assert_allclose(measurement.field, samples.SAMPLES["planet.msi"].values * 10 ** (dbi / 20))


def test_msi_doubts_are_warnings(load):
    band = load(samples.msi().replace("1800", "1710-1880"), "a.msi")
    assert band.frequency_hz == [1795e6] and "middle" in told(band, "warnings")
    negative = load(samples.msi().replace(" 20", " -20").replace(" 40", " -40"), "a.msi")
    np.testing.assert_allclose(negative.field, samples.SAMPLES["planet.msi"].values)
    assert "negative" in told(negative, "warnings")
    with pytest.raises(EchoError, match="cut short"):
        load(samples.msi()[:-10], "a.msi")


def test_cuts_at_several_frequencies_make_a_folder_that_reads_back(tmp_path):
    def size(angles):
        return np.outer(2 + np.sin(np.radians(angles)), [1, 3])

    coords = {"angle_deg": np.arange(-180, 181, 2.0), "frequency_hz": [9e8, 1.8e9]}
    gpu_echo.write(Measurement(1j * size(coords["angle_deg"]), tuple(coords), coords), tmp_path / "horn.msi")
    assert (tmp_path / "horn.msi/horn_900MHz.msi").read_text().startswith("NAME horn\nFREQUENCY 900\nGAIN 9.54 dBi\n")
    np.testing.assert_allclose(gpu_echo.read(tmp_path / "horn.msi").field, [size(DEGREES)], rtol=2e-3)
    half = Measurement(size(DEGREES[:181]), tuple(coords), coords | {"angle_deg": DEGREES[:181]})
    with pytest.raises(EchoError, match="gap of 180°"):
        gpu_echo.write(half, tmp_path / "half.msi")


@pytest.mark.parametrize(("theta", "phi"), [((0, 181), (0, 360)), ((0, 181), (-180, 181)), ((-180, 181), (0, 180))])
@pytest.mark.parametrize(
    ("forward", "right", "down"), [((1, 0, 0), (0, -1, 0), (0, 0, -1)), ((0, 0, 1), (-1, 0, 0), (0, -1, 0))]
)
def test_a_beam_that_points_right_and_down_does_so_in_msi(tmp_path, theta, phi, forward, right, down):
    theta, phi = np.arange(*theta, 2.0), np.arange(*phi, 2.0)
    t, p = np.radians(np.meshgrid(theta, phi, indexing="ij"))
    beam = np.dot([np.cos(0.2) * np.cos(0.3), np.cos(0.2) * np.sin(0.3), np.sin(0.2)], [forward, right, down])
    size = np.exp(np.stack([np.sin(t) * np.cos(p), np.sin(t) * np.sin(p), np.cos(t)], axis=-1) @ beam)
    coords = FAR_COORDS | {"theta_deg": theta, "phi_deg": phi, "frequency_hz": [1e9]}
    gpu_echo.write(
        Measurement(np.stack([0.6 * size, 0.8j * size])[..., None], tuple(coords), coords), tmp_path / "a.msi"
    )
    a, tilt = np.radians(DEGREES), np.radians(12)  # the vertical cut peaks at atan(tan 0.2 / cos 0.3)
    horizontal = np.cos(0.2) * np.cos(tilt) * np.cos(a - 0.3) + np.sin(0.2) * np.sin(tilt)
    vertical = np.cos(0.2) * np.cos(0.3) * np.cos(a) + np.sin(0.2) * np.sin(a)
    np.testing.assert_allclose(
        gpu_echo.read(tmp_path / "a.msi").field[..., 0], np.exp([horizontal, vertical]), rtol=3e-3
    )


def test_a_field_with_its_power_is_written_as_gain(tmp_path):
    # A short dipole whose r·E peaks at 1 V radiates 4π/(3η) W, and has a gain of 1.5.
    coords = FAR_COORDS | {"theta_deg": DEGREES[:181], "phi_deg": DEGREES[::30], "frequency_hz": [1e9]}
    field = np.einsum("p,t,f->ptf", [1, 0], np.sin(np.radians(DEGREES[:181])), np.ones(12))[..., None]
    powers = {"radiated_accepted_stimulated_w": np.full((1, 3), 4 * np.pi / (3 * 376.73))}
    gpu_echo.write(Measurement(field, tuple(coords), coords, powers), tmp_path / "a.msi")
    assert "GAIN 1.76 dBi" in (tmp_path / "a.msi").read_text()


@pytest.mark.parametrize("ludwig", [True, False])
def test_the_pole_shows_what_csts_left_and_right_refer_to(load, ludwig):
    t, p = np.radians(np.meshgrid(THETA, PHI, indexing="ij"))
    field = np.array([np.cos(t) * (np.cos(p) + 0.5j * np.sin(p)), 0.5j * np.cos(p) - np.sin(p)])  # of crossed dipoles
    turn = np.exp(1j * p * ludwig)
    circular = np.array([(field[0] - 1j * field[1]) / turn, (field[0] + 1j * field[1]) * turn])[..., None] / np.sqrt(2)
    content = samples.cst_text(names=("Left ", "Right"), values=circular)
    assert_holds(measurement := load(content, "a.txt"), field[..., None], FAR_COORDS | {"frequency_hz": None})
    assert not told(measurement, "warnings")
    no_pole = text(line for line in content.splitlines() if not line.startswith("0.0 "))
    assert "does not confirm" in told(load(no_pole, "a.txt"), "warnings")


@pytest.mark.parametrize(
    ("name", "content", "title"),
    [
        ("a.txt", "CM dipole\nCE\nGW 1 9 0 0 -1 0 0 1 0.01\nGE 0\nEN\n", "NEC input"),
        ("a.txt", "REVNUM:,TIA/EIA-804-B\nPATCUT:,H\n0,0\n1,-1\n", "NSMA"),
        ("a.dat", "begin_<parameters>\nformat free\nend_<parameters>\n0 0 1 2 3 4\n", "Remcom"),
        ("a.ods", "PK\x03\x04", "OpenDocument"),
        ("a.csv", "%PDF-1.7\n", "PDF"),
    ],
)
def test_a_format_that_is_not_read_is_named(load, name, content, title):
    with pytest.raises(EchoError, match=f"{title}.*not read"):
        load(content, name)


def test_no_line_of_an_unknown_format_is_to_be_deleted(load):
    with pytest.raises(EchoError, match="no plain table") as error:
        load(text("angle,dB", "0,1", "1,2", "SECOND CUT", "0,3", "1,4"))
    assert "delete" not in str(error.value).lower().partition("line 4")[2]
