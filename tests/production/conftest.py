"""A small line of four-element arrays, measured without echoes."""

import dataclasses

import numpy as np
import pytest

import gpu_echo
from gpu_echo.simulate import arrays

ELEMENTS = arrays.line_array(4, np.linspace(-90, 90, 91), np.linspace(4.8e9, 5.2e9, 5), pitch_m=0.03)
DEVIATION = '[[limit]]\nmetric = "deviation_db"\nwithin_db = 10\nmax = 1.5\n'


class Line:
    elements, deviation = ELEMENTS, DEVIATION

    def __init__(self, folder):
        self.folder = folder
        gpu_echo.write(self.unit([1, 1, 1, 1]), folder / "golden.h5")

    def unit(self, weights):
        return gpu_echo.Measurement(np.tensordot(weights, ELEMENTS.field, 1), ELEMENTS.axes[1:], ELEMENTS.coords)

    def spec(self, text=DEVIATION, name="spec.toml"):
        (self.folder / name).write_text(f'golden = "golden.h5"\n{text}', "utf-8")
        return self.folder / name

    def lot(self, count, name="lot.h5", serials=None, faulty_share=0.1):
        made = arrays.lot(count, 4, faulty_share)
        units = arrays.measured(ELEMENTS, made.weights, snr_db=50)
        coords = {**units.coords, **({} if serials is None else {"unit": serials})}
        gpu_echo.write(dataclasses.replace(units, coords=coords), self.folder / name)
        return self.folder / name, made


@pytest.fixture
def line(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return Line(tmp_path)
