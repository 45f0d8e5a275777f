"""The CSV file of a chamber's probes or poses."""

import numpy as np
import pytest

from gpu_echo import EchoError, Measurement
from gpu_echo.io.probe_list import with_probes

CHANNEL = Measurement(np.ones((1, 2, 3)), ("antenna", "probe", "frequency_hz"))


def read(tmp_path, text, encoding="utf-8", channel=CHANNEL):
    (tmp_path / "probes.csv").write_text(text, encoding)
    return with_probes(channel, tmp_path / "probes.csv").extras


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("x_m,y_m,phi_deg\n0.1,-0.025,90\n0,0.5,7.5\n", "utf-8"),
        ("Poses of 3 May\n\nProbe;X (mm);Y [cm];Note;Phi (°)\n1;100;-2,5;first;90\n2;0;50;;7,5\n;;;;\n", "cp1252"),
        ("# from the scanner\nphi_deg\ty_m\tx_m\n90\t-0.025\t0.1\n7.5\t0.5\t0\n", "utf-16"),
    ],
)
def test_it_is_read_as_people_write_it(tmp_path, text, encoding):
    extras = read(tmp_path, text, encoding)
    np.testing.assert_allclose(extras["probe_position_m"], [[0.1, -0.025], [0, 0.5]])
    np.testing.assert_allclose(extras["probe_rotation_deg"], [[90], [7.5]])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1,2\n3,4\n", "no line names"),
        ("x_m,y_m\n1,2\n", "1 row, and the channel 2"),
        ("x_m,y_m\n1,2\n3\n", "line 3"),
        ("x_m,y_m\n1,2\n3,4,5\n", "line 3"),
        ("x_m,y_m\n1,2\n3,far\n", "not a number"),
        ("x_m,y_m\n1,2\n3,nan\n", "not a finite"),
        ("x_m,y_m,x_mm\n1,2,3\n3,4,5\n", "same name"),
        ("x_m,y_m,direction_x\n1,2,3\n3,4,5\n", "direction_x lacks"),
        ("probe,x_m,y_m\n2,1,2\n1,3,4\n", "do not rise"),
    ],
)
def test_a_mistake_is_named(tmp_path, text, message):
    with pytest.raises(EchoError, match=message):
        read(tmp_path, text)


def test_it_does_not_overrule_the_channel(tmp_path):
    placed = Measurement(CHANNEL.field, CHANNEL.axes, extras={"probe_position_m": np.ones((2, 2))})
    with pytest.raises(EchoError, match="its own"):
        read(tmp_path, "x_m,y_m\n1,2\n3,4\n", channel=placed)
