"""The room simulator and its wire solver, against closed forms."""

import numpy as np
import pytest

from gpu_echo import EchoError
from gpu_echo.analysis.accuracy import pattern_error_db
from gpu_echo.simulate import rooms, wires
from gpu_echo.simulate.antennas import KINDS


def test_half_wave_dipoles_have_the_impedances_of_the_induced_emf_method():
    """Balanis, "Antenna Theory": 73.1 + j42.5 Ω alone, and −12.5 − j29.9 Ω between two half a wavelength apart."""
    found = wires.impedances(np.array([2 * np.pi]), np.array([0, 0.5]), np.full(2, 0.5), np.full(2, 1e-6), segments=2)
    np.testing.assert_allclose(found[0], [[73.1 + 42.5j, -12.5 - 29.9j], [-12.5 - 29.9j, 73.1 + 42.5j]], atol=0.1)


def test_a_reflector_behind_a_dipole_turns_the_beam_forwards():
    k, place = np.array([2 * np.pi]), np.array([-0.2, 0])
    shorted = np.diag([1e6, 1 / 50]).astype(complex)[None]
    moments = wires.moments(k, place, np.array([0.51, 0.47]), np.full(2, 0.002), shorted, 1)[0]
    forwards, backwards = (abs(moments @ np.exp(1j * sign * k * place)) for sign in (1, -1))
    assert 7 < 20 * np.log10(forwards / backwards) < 16  # about 10 dB, for a Yagi of two elements


@pytest.mark.parametrize("antenna", KINDS)
def test_a_scene_follows_from_its_seed_and_has_echoes_only_in_a_room(antenna):
    office, again, bare = (rooms.draw(antenna, site, 3, 21, 24) for site in ("office", "office", "none"))
    np.testing.assert_array_equal(office.measured.field, again.measured.field)
    assert office.measured.field.shape == (24, 21)
    assert np.median(pattern_error_db(office.measured.field, office.truth.field)) > -30
    assert np.median(pattern_error_db(bare.measured.field, bare.truth.field)) < -35


def test_an_unknown_kind_is_refused_with_the_known_ones():
    with pytest.raises(EchoError, match="office"):
        rooms.draw("patch", "attic", 0)
