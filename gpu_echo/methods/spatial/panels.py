"""The plots of the sources and their images."""

from collections.abc import Iterator

import numpy as np
import scipy.signal

from gpu_echo.methods.filtering.angles import Cut
from gpu_echo.methods.panels import Lines, Map, Panel, power, strongest
from gpu_echo.methods.spatial.line import in_front
from gpu_echo.methods.stage import Stage
from gpu_echo.plans.chain import through
from gpu_echo.units import hertz
from gpu_echo.waves import Complexes, Integers, Reals, wavenumber

_MAP_POINTS = 201


def panels(stage: Stage, frequency_hz: Reals, shown: Integers) -> Iterator[Panel]:
    k, radius = wavenumber(frequency_hz), stage.settings["radius_m"]
    before = strongest(stage.seen, 3 if "sphere" in stage.detail else 2)
    both = np.stack([before, through(stage.steps[-1:], before[None])[0]])
    if "sphere" in stage.detail:
        yield _source_map(stage, both[0][..., shown[len(shown) // 2]], frequency_hz[shown[len(shown) // 2]])
        return
    angle = np.radians(stage.detail["off_boresight_deg"])
    weight = np.cos(angle) * np.gradient(angle) * in_front(angle)
    reach = np.pi / (k.max() * np.median(np.diff(angle)))
    x = np.linspace(-reach, reach, min(4 * len(angle), 1200) + 1)
    currents = [(both[..., at] * weight) @ np.exp(-1j * k[at] * np.outer(np.sin(angle), x)) for at in shown]
    yield Lines(
        "Sources and their images",
        "The antenna is in the shaded part. A wall puts an image at twice its distance, a scatterer at its own.",
        "Along the line (m)",
        x,
        dict(zip(("Measured", "Cleaned"), power(np.swapaxes(currents, 0, 1)) / weight.sum() ** 2, strict=True)),
        kept=[[-radius, radius]],
    )


def _source_map(stage: Stage, pattern: Complexes, frequency_hz: float) -> Panel:
    """The hologram of the front half, with the pattern interpolated between its cuts."""
    sphere, k, radius = stage.detail["sphere"], wavenumber(frequency_hz), stage.settings["radius_m"]
    theta, cuts = np.radians(sphere.theta_deg), max(pattern.shape[1], 360)
    front, phi = in_front(theta), np.radians(sphere.phi_deg[0]) + 2 * np.pi * np.arange(cuts) / cuts
    weight = (np.sin(theta) * np.cos(theta) * np.gradient(theta))[front, None]
    values = scipy.signal.resample(pattern[front], cuts, axis=1) * weight / max(weight.sum() * cuts, 1e-300)
    reach = max(2 * radius, np.pi / (k * np.radians(Cut.of(sphere.theta_deg).step_deg)))
    x, level = np.linspace(-reach, reach, _MAP_POINTS), np.zeros((_MAP_POINTS, _MAP_POINTS))
    for component in (np.cos(phi), np.sin(phi)) if stage.detail["spherical"] else (1.0,):
        currents = np.zeros(level.shape, complex)
        for sine, ring in zip(np.sin(theta[front]), values * component, strict=True):
            across, along = (np.exp(-1j * k * sine * np.outer(x, part(phi))) for part in (np.sin, np.cos))
            currents += (across * ring) @ along.T
        level += power(currents)
    rim = radius * np.exp(1j * np.linspace(0, 2 * np.pi, 73))
    note = f"At {hertz(frequency_hz)}. The sources inside the circle are kept."
    outline = [[rim.real.tolist(), rim.imag.tolist()]]
    return Map("Sources and their images", note, ("x (m)", x), ("y (m)", x), level, outline, square=True)
