"""Checks the readers on real files, and times them.

Each file is compared with a value taken from it by other means, and files that hold one pattern are compared with each
other. The speed runs make their own files.
"""

import sys
import tempfile
import zipfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
import scipy.io
import skrf

import gpu_echo
from benchmarks.harness import Result, run_parts
from gpu_echo.selfcheck.bench import best_seconds

Spot = tuple[dict[str, Any], complex]  # a place (an index, or a coordinate as a float or a name), and its value


def polar(decibels: float, degrees: float) -> complex:
    return complex(10 ** (decibels / 20) * np.exp(1j * np.radians(degrees)))


def numbers(path: Path, line: int) -> list[float]:
    """The numbers on a line, counted from 1, or from the end if negative."""
    lines = path.read_bytes().decode("latin-1").replace("\r", "").rstrip().split("\n")
    cells = lines[line - 1 if line > 0 else line].replace(",", " ").split()
    return [float(cell) for cell in cells if cell != "Point"]


def far(name: str, theta: float, phi: float) -> dict[str, Any]:
    return {"polarization": name, "theta_deg": theta, "phi_deg": phi, "frequency_hz": -1}


def matlab(path: Path) -> Spot:
    variables = scipy.io.loadmat(path)
    if "CpxData" not in variables:
        return {"point": 2, "frequency_hz": float(variables["freq"].flat[7])}, variables["data"][2, 7]
    place = {
        "angle_deg": float(variables["positions"].flat[5]),
        "frequency_hz": float(variables["frequencies"].flat[7]),
    }
    return place, variables["CpxData"][5, 7]


def workbook(path: Path) -> Spot:
    with zipfile.ZipFile(path) as archive:
        sheet = ElementTree.fromstring(archive.read("xl/worksheets/sheet1.xml"))
    row = [float(value.text or "") for value in sheet.findall(".//{*}row")[99].findall(".//{*}v")]
    return {"frequency_hz": row[0] * 1e9}, row[1] * np.exp(1j * np.radians(row[3]))


def grasp_cut(path: Path) -> Spot:
    """The last row is in the cut phi = 90°, where the theta component is Ludwig's cross component."""
    v = numbers(path, -1)
    first, second = complex(*v[:2]), complex(*v[2:])
    value = {1: first, 2: (first - second) / (1j * np.sqrt(2)), 3: second}[int(numbers(path, 2)[4])]
    return far("theta", -1, 90.0), value


def at_the_pole(path: Path) -> Spot:
    """From the circular components in the first row of the `.cut` file, which a `.sph` file beside it must give too."""
    v = numbers(path.with_suffix(".cut"), 3)
    return far("theta", 0.0, 0.0), (complex(*v[:2]) + complex(*v[2:])) / np.sqrt(2)


def at_line(line: int, spot: Callable[[list[float]], Spot]) -> Callable[[Path], Spot]:
    return lambda path: spot(numbers(path, line))


def cut(angle: float, frequency: float) -> dict[str, Any]:
    return {"angle_deg": angle, "frequency_hz": frequency}


SPOTS: dict[str, Callable[[Path], Spot]] = {
    "*.mat": matlab,
    "*.xlsx": workbook,
    "sph/*": at_the_pole,
    "*.cut": grasp_cut,
    "anechoic-horns/*": at_line(20, lambda v: ({"frequency_hz": v[0]}, polar(*v[3:5]))),
    "*.s2p": at_line(20, lambda v: ({"frequency_hz": v[0]}, complex(*v[3:5]))),
    "*.s4p": at_line(-3, lambda v: ({"frequency_hz": -1}, complex(*v[:2]))),
    "room-vivaldi/*.csv": at_line(999, lambda v: (cut(v[0], v[1]), complex(*v[4:6]))),
    "poor/*.csv": at_line(999, lambda v: (cut(v[0], v[1]), complex(*v[4:6]))),
    "room-vivaldi/*.txt": at_line(9, lambda v: (cut(v[1], 5.1e9), polar(v[4], v[15]))),
    "horn-range/*": at_line(999, lambda v: (cut(v[1], v[2] * 1e9), polar(*v[3:5]))),
    "rx_*/*": at_line(50, lambda v: ({"frequency_hz": v[0]}, polar(*v[5:7]))),
    "planar-scan/*": at_line(99, lambda v: ({"point": int(v[0]) - 1, "frequency_hz": 1}, complex(*v[6:8]))),
    "spherical-scan/*": at_line(-999, lambda v: (far("phi", v[1], v[2]), complex(*v[3:5]))),
    "*.ffs": at_line(-99, lambda v: (far("phi", v[1], v[0]), complex(*v[4:6]))),
    "cst/*.txt": at_line(99, lambda v: (far("phi", v[0], v[1]), v[5] * polar(0, v[6]))),
    "*.ffe": at_line(99, lambda v: (far("phi", v[0], v[1]), complex(*v[4:6]))),
    "*.efe": at_line(-1, lambda v: ({"point": 17, "frequency_hz": -1}, complex(*v[5:7]))),
    "*.ffd": at_line(4 + 181 + 3, lambda v: (far("phi", 2.0, -176.0), complex(*v[2:4]))),
    "nsi/*": at_line(-99, lambda v: (far("phi", v[0], v[1]), polar(*v[2:4]))),
    "satimo/*.txt": at_line(6, lambda v: (far("phi", 2, 1), complex(v[3], v[130]))),
    "*satenv*.trx": at_line(-2, lambda v: (far("theta", -2, -1), complex(*v[2:4]))),
    "*SPM.trx": at_line(
        -2,
        lambda v: ({"polarization": "V", "elevation_deg": -2, "azimuth_deg": -1, "frequency_hz": -1}, complex(*v[2:])),
    ),
    "*.grd": at_line(-2, lambda v: ({"point": 2 * 441 - 2, "frequency_hz": -1}, complex(*v[2:4]))),
    "vna/*.csv": at_line(99, lambda v: ({"frequency_hz": v[0]}, polar(*v[1:3]))),
    "*citi.cti": at_line(116, lambda v: ({"Cm": 0, "frequency_hz": 1}, v[0] * polar(0, v[1]))),
    "*db.cti": at_line(485, lambda v: ({"Cm": 0, "R1": 0, "frequency_hz": 1}, polar(*v))),
    "*.mdf": at_line(11, lambda v: ({"Cm": 0, "frequency_hz": v[0]}, complex(*v[5:7]))),
}
# Two files of one pattern, and the largest difference, over the peak, that their printed digits allow.
TWINS = [
    ("ticra/*thetaphi*.cut", "ticra/*linear*.cut", 1e-8),
    ("ticra/*thetaphi*.cut", "ticra/*circular*.cut", 1e-8),
    ("cst/FF.ffs", "cst/FF_spherical*.txt", 1e-3),
    ("satimo/*satenv.txt", "satimo/*satenv*.trx", 1e-8),
    ("vna/*citi.cti", "vna/*.mdf", 1e-6),
]


def value_at(measurement: gpu_echo.Measurement, place: dict[str, Any]) -> complex:
    index = []
    for axis in measurement.axes:
        if isinstance(wanted := place[axis], int):
            index.append(wanted)
        else:
            along = measurement.coords[axis]
            (at,) = np.flatnonzero(along == wanted if isinstance(wanted, str) else np.isclose(along, wanted, 1e-9))
            index.append(int(at))
    return complex(measurement.field[tuple(index)])


def values(data: Path) -> Iterator[Result]:
    files = [path for name in ("measured", "formats") for path in (data / name).rglob("*") if path.is_file()]
    for path in sorted(path for path in files if not path.name.startswith("LICENSE")):
        measurement = gpu_echo.read(path, parameter="S43" if path.match("rx_*/*") else None)
        if spot := next((spot for pattern, spot in SPOTS.items() if path.match(pattern)), None):
            place, value = spot(path)
            yield (
                f"{path.relative_to(data)}: {measurement}",
                bool(np.isclose(value_at(measurement, place), value, 1e-9, 1e-14)),
            )
        else:
            yield f"{path.relative_to(data)}: read, but there is no value to compare", False
    for *patterns, allowed in TWINS:
        one, other = (gpu_echo.read(next((data / "formats").glob(str(pattern)))).field for pattern in patterns)
        shared = tuple(slice(min(sizes)) for sizes in zip(one.shape, other.shape, strict=True))
        difference = np.abs(one[shared] - other[shared]).max() / np.abs(one[shared]).max()
        yield f"{patterns[0]} and {patterns[1]} differ by {difference:.1e} of the peak", difference <= allowed


def speed(data: Path) -> Iterator[Result]:
    with tempfile.TemporaryDirectory() as scratch:
        for digits in (10, 17):
            yield _touchstone_folder(Path(scratch) / str(digits), digits)
        yield _growing_table(Path(scratch))


def _touchstone_folder(folder: Path, digits: int) -> Result:
    rng = np.random.default_rng(0)
    folder.mkdir()
    for angle in range(360):
        table = np.column_stack([np.linspace(2e9, 18e9, 1601), rng.normal(size=(1601, 8))])
        np.savetxt(folder / f"az{angle}.s2p", table, f"%.{digits - 1}e", header="Hz S RI R 50")
    # Network tries to unpickle what it is given, which is safe here only because these files were just written.
    ours, theirs = best_seconds(lambda: gpu_echo.read(folder), lambda: [skrf.Network(str(p)) for p in folder.iterdir()])
    speed = f"{ours:.2f} s; scikit-rf {skrf.__version__} {theirs:.2f} s; {theirs / ours:.1f} times as fast (3 wanted)"
    return f"360 Touchstone files of 1,601 points and {digits} digits: {speed}", theirs >= 3 * ours


def _growing_table(scratch: Path) -> Result:
    rng = np.random.default_rng(0)
    for angles in (72, 720):
        grid = np.meshgrid(np.arange(angles) * 360 / angles, np.linspace(4e9, 6e9, 501), indexing="ij")
        table = np.column_stack([*(axis.ravel() for axis in grid), rng.normal(size=(angles * 501, 4))])
        header = "angle_deg,freq_Hz,S11_re,S11_im,S21_re,S21_im"
        np.savetxt(scratch / f"{angles}.csv", table, "%.9e", ",", header=header, comments="")
    # The small file is read ten times over: the best of short runs would catch quick moments that a long run cannot.
    ten_small, large = best_seconds(
        lambda: [gpu_echo.read(scratch / "72.csv") for _ in range(10)], lambda: gpu_echo.read(scratch / "720.csv")
    )
    small = ten_small / 10
    growth = f"{small:.2f} s; ten times the rows {large:.2f} s; {large / small:.1f} times as long (11 allowed)"
    return f"A CSV file of 36,072 rows: {growth}", large <= 11 * small


if __name__ == "__main__":
    sys.exit(run_parts(__doc__, values, speed))
