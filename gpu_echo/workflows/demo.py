"""`demo`: the files that the examples in the manual start from. Each name begins with `demo-`."""

import dataclasses
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from gpu_echo import io
from gpu_echo.errors import EchoError
from gpu_echo.io import StrPath
from gpu_echo.io.atomic import replacing, write_text
from gpu_echo.measurement import UNIT
from gpu_echo.simulate import arrays, dipoles, ranges, scenes, spheres
from gpu_echo.simulate.cavity_arrays import small_array_scene
from gpu_echo.simulate.cavity_scenes import small_scene
from gpu_echo.workflows.inputs import as_path

_SPEC = """\
# Paths are relative to this file. Edit a limit and screen again.
golden = "demo-lot-golden.h5"
elements = "demo-lot-elements.h5"  # lets the report name a faulty element

[[recipe]]
method = "shared"  # placed and learned on the golden unit, then frozen

[[limit]]
metric = "deviation_db"
within_db = 10
frequency = ["4.2GHz", "5.8GHz"]
max = 0.8

[[limit]]
metric = "pointing_error_deg"
frequency = ["4.8GHz", "5.2GHz"]
max = 2

[[limit]]
metric = "sidelobe_db"
frequency = ["4.8GHz", "5.2GHz"]
max = -12
"""
_LIMITS = """\
[[limit]]
metric = "sidelobe_db"
max = -15

[[limit]]
metric = "scan_loss_db"
max = 4
"""


@dataclass(frozen=True)
class Demo:
    """The result of `demo`: its folder, the serials of its lot and of the faulty units, and its chamber's radius."""

    folder: Path
    serials: list[str]
    faulty: list[str]
    chamber_radius_m: float


def demo(output: StrPath = "gpu-echo-demo") -> Demo:
    """Writes simulated inputs for every job into a folder, with the known answers for the room and the chamber."""
    folder = as_path(output, "output")
    if folder.exists() and not folder.is_dir():
        raise EchoError(f"{folder}: this is a file, and the demo writes a folder. Give another name.")
    folder.mkdir(parents=True, exist_ok=True)
    for part in (_room, _array, _other_ranges):
        part(folder)
    return Demo(folder, *_lot(folder), _chamber(folder))


def _leave(path: Path, text: str) -> None:
    """A file that the user may have edited is kept."""
    if not path.exists():
        write_text(path, text)


def _room(folder: Path) -> None:
    scene = scenes.room(leakage=(9e-9, -20))
    io.write(scene.measured, folder / "demo-cut.csv")
    io.write(scene.truth, folder / "demo-truth.h5")
    ahead = scenes.room(leakage=(9e-9, -23), seed=1).measured.sel(angle_deg=0)  # as of 15 dBi, if the array has 12
    io.write(dataclasses.replace(ahead, field=ahead.field * 10 ** (3 / 20)), folder / "demo-reference.s2p")


def _lot(folder: Path) -> tuple[list[str], list[str]]:
    """Returns the serials of all the units, and of the faulty ones."""
    responses, made = arrays.elements_in_room(), arrays.lot(120, 8, faulty_share=0.05)
    units = arrays.measured(responses, made.weights)
    serials = np.array([f"SN{number:04d}" for number in range(1, len(made.weights) + 1)])
    io.write(dataclasses.replace(units, coords={**units.coords, UNIT: serials}), folder / "demo-lot.h5")
    io.write(arrays.measured(responses, made.weights[made.faulty < 0][:30], seed=3), folder / "demo-lot-good.h5")
    io.write(arrays.measured(responses, np.ones((1, 8)), seed=2), folder / "demo-lot-golden.h5")
    io.write(responses, folder / "demo-lot-elements.h5")
    _leave(folder / "demo-lot-spec.toml", _SPEC)
    _leave(folder / "demo-lot-no-limits.toml", _SPEC[_SPEC.index("golden =") : _SPEC.index("\n[[limit]]")])
    return serials.tolist(), serials[made.faulty >= 0].tolist()


def _array(folder: Path) -> None:
    elements = arrays.line_array(32, np.linspace(-90, 90, 721), np.linspace(27e9, 29e9, 9), 5.5e-3, 0.6)
    io.write(elements, folder / "demo-array.h5")
    _leave(folder / "demo-array-limits.toml", _LIMITS)
    with replacing(folder / "demo-array-codebook.npy") as draft, draft.open("wb") as file:
        np.save(file, np.exp(-1j * np.outer(np.linspace(-2.5, 2.5, 21), np.arange(32))))


def _chamber(folder: Path) -> float:
    """Returns the radius that holds the three units in two dimensions."""
    scene = small_scene(801, decay_s=200e-9)
    weights = scene.steered([0, 30, 0])
    weights[2, 1] = 0
    io.write(scene.channel(), folder / "demo-chamber-channel.h5")
    io.write(scene.measured(weights), folder / "demo-chamber-units.h5")
    io.write(scene.truth(weights, np.arange(0, 360, 2.0)), folder / "demo-chamber-truth.h5")
    array = small_array_scene(101, decay_s=70e-9)
    weights = np.array([[1, 1, 1, 1], [1, 1j, 1, 1j], [1, 1, 0, 1]])
    elements, patterns = array.known_elements()
    for name, measurement in {
        "channel": array.channel(),
        "units": dataclasses.replace(array, scatters=False).measured(weights),
        "arrays": array.measured(weights),
        "elements": elements,
        "element-patterns": patterns,
    }.items():
        io.write(measurement, folder / f"demo-chamber-3d-{name}.h5")
    return scene.radius_m


def _other_ranges(folder: Path) -> None:
    """For the filters, site VSWR and the near-field transforms."""
    site, band, circle = ranges.Site(), np.linspace(3e9, 6e9, 151), np.arange(360.0)
    arch = ranges.beside_wall(ranges.grid_array(9, 1, 0.233), [0.9e9], np.arange(-90, 90.5, 0.5), [0.0], 80, 8, 0.3)
    flip = ranges.flip_test([7.5e9], circle - 180, noise_db=-70)
    few, whole = np.array([5.5e9, 6e9]), (np.arange(0, 181, 4.0), np.arange(0, 360, 4.0))
    for name, measurement in {
        "turntable": site.turntable(band, circle, noise_db=-70).measured,
        "line": site.line(band, [0, 0.02, 0.1, 0.18, 0.3, 0.4]).measured,
        "arch": arch.measured,
        "upright": flip.measured,
        "flipped": flip.recorded,
        "sphere": spheres.spherical_scan(spheres.small_array(few, (0.04, -0.03, 0.18)), 1.0, *whole, spheres.ECHOES),
        "plane": dipoles.tapered_panel(np.array([9e9, 10e9])).scan(*dipoles.on_plane(0.1, 0.42, 0.014)),
        "scan": dipoles.shadowed(np.linspace(1e9, 3e9, 21))[0].scan(*dipoles.on_sphere(1.0, 10)),
    }.items():
        io.write(measurement, folder / f"demo-{name}.h5")
