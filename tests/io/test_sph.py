"""TICRA's spherical-wave files."""

from dataclasses import replace

import numpy as np
import pytest

import gpu_echo
from gpu_echo import EchoError, Measurement
from gpu_echo.simulate.spheres import small_array

HEAD = "A dipole, Freq [GHz]: 2.5\nSWE\n 4 4 1 1\nRotation angles\n" + "0.0 180.0 0.0 359.99 0.0\n" * 2 + "None\n\n"
ALONG_Z = HEAD + "0 0.5\n0 0 1 0\n1 0.0\n0 0 0 0\n0 0 0 0\n"


def far(theta=range(0, 181, 5), phi=range(0, 360, 5), hz=(2e9, 3e9)):
    coords = {"polarization": ["theta", "phi"], "theta_deg": np.array(theta), "phi_deg": np.array(phi)}
    field = small_array(np.array(hz), (0.03, -0.05, 0.1)).far_field(coords["theta_deg"], coords["phi_deg"])
    return Measurement(field, (*coords, "frequency_hz"), {**coords, "frequency_hz": hz})


def read(tmp_path, text, name="a.sph", **options):
    (tmp_path / name).write_text(text)
    return gpu_echo.read(tmp_path / name, **options)


def test_one_coefficient_is_a_dipole_scaled_to_its_directivity(tmp_path):
    found = read(tmp_path, ALONG_Z, "no-ending")
    expected = np.sqrt(1.5) * np.sin(np.radians(found.coords["theta_deg"]))[:, None] * np.ones(72)
    np.testing.assert_allclose(found.field[..., 0], [-1j * expected, 0 * expected], atol=1e-12)
    assert found.frequency_hz.tolist() == [2.5e9]


def test_the_second_row_of_an_m_is_right_handed_along_z(tmp_path):
    along, across = read(tmp_path, HEAD + "0 0.0\n0 0 0 0\n1 0.5\n0 0 0 0\n0 0 1 0\n").field[:, 0, 0, 0]
    assert across == pytest.approx(-1j * along) and abs(along) ** 2 == pytest.approx(0.75)


def test_frequencies_are_taken_from_either_header_or_from_the_option(tmp_path):
    other = ALONG_Z.replace("Freq [GHz]: 2.5", "").replace("Rotation angles", "Frequency =  1.50000E+009 Hz")
    assert read(tmp_path, ALONG_Z + other).frequency_hz.tolist() == [1.5e9, 2.5e9]
    bare = ALONG_Z.replace("Freq", "")
    assert "frequency_hz" not in read(tmp_path, bare).coords
    assert read(tmp_path, bare, frequencies="3GHz").frequency_hz.tolist() == [3e9]


@pytest.mark.parametrize("grid", [(), (range(-180, 181, 5), range(0, 180, 5))])
def test_dipoles_off_the_origin_read_back_as_their_closed_form(tmp_path, grid):
    gpu_echo.write(far(*grid), tmp_path / "a.sph")
    found = gpu_echo.read(tmp_path / "a.sph")
    np.testing.assert_allclose(found.field, far().field, atol=1e-9)
    assert found.frequency_hz.tolist() == [2e9, 3e9]


def test_what_spherical_waves_cannot_hold_is_refused(tmp_path):
    marked = replace(far(), extras={"valid": np.eye(37, 72, dtype=bool)})
    for pattern, words in ((far(range(0, 91, 5)), "whole"), (marked, "whole"), (far(hz=(2e10,)), "finer steps")):
        with pytest.raises(EchoError, match=words):
            gpu_echo.write(pattern, tmp_path / "a.sph")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("4 4 1 1", "4 4 9999 1", "NMAX"),
        ("1 0.0\n", "2 0.0\n", "line 11"),
        ("0 0 1 0", "0 0 nan 0", "line 10"),
        ("0 0 0 0\n", "", "cut short"),
    ],
)
def test_damage_is_named(tmp_path, old, new, words):
    with pytest.raises(EchoError, match=words):
        read(tmp_path, ALONG_Z.replace(old, new))
