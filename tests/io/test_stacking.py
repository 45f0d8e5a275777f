"""Files that stack along other axes than the angle. Each folder is cut out of one array, which must come back."""

from itertools import product

import numpy as np
import pytest

import gpu_echo
from gpu_echo import EchoError, Measurement
from tests.io import samples
from tests.io.samples import ANGLES, CUT, CUT_COORDS, FREQUENCY, PHI, THETA, assert_holds, told

F, A = {"frequency_hz": FREQUENCY}, {"angle_deg": ANGLES}
SPHERE = {"theta_deg": THETA, "phi_deg": PHI}


def scatter(folder, template, coords, named):
    """Writes a file for each place on the axes `named`, which the files then do not state. Returns the whole array."""
    rng = np.random.default_rng(0)
    field = rng.normal(size=(*map(len, coords.values()), 2)).view(complex)[..., 0]
    own = {axis: values for axis, values in coords.items() if axis not in named}
    for index in product(*(range(len(coords[axis])) for axis in named)):
        at = dict(zip(named, index, strict=True))
        place = [coords[axis][n] / 1e6 if axis == "frequency_hz" else coords[axis][n] for axis, n in at.items()]
        path = folder / template.format(*place)
        path.parent.mkdir(parents=True, exist_ok=True)
        part = field[tuple(at.get(axis, slice(None)) for axis in coords)]
        rows = (
            ",".join(map(str, [*where, value.real, value.imag]))
            for where, value in zip(product(*own.values()), part.ravel(), strict=True)
        )
        path.write_text(samples.text(",".join([*own, "real", "imag"]), rows))
    return field


@pytest.mark.parametrize(
    ("template", "coords", "named"),
    [
        ("horn_{:g}MHz.csv", SPHERE | F, ["frequency_hz"]),
        ("{:g} MHz/cut.csv", A | F, ["frequency_hz"]),
        ("{:g}MHz/ant{}.csv", {"element": [1, 2]} | A | F, ["frequency_hz", "element"]),
        ("Patch{}_HCO.csv", {"element": [1, 2, 10]} | A | F, ["element"]),
        ("element{}.csv", {"element": [0, 1, 2]} | F, ["element"]),
        ("ch{}/az{:g}.csv", {"element": [1, 2]} | A | F, ["element", "angle_deg"]),
        ("port{}_{:g}.csv", {"element": [1, 2]} | A | F, ["element", "angle_deg"]),
        ("az{:g}_state{}.csv", {"configuration": [0, 4, 12]} | A | F, ["angle_deg", "configuration"]),
        ("beam-{}/{:g}deg.csv", {"configuration": [1, 2]} | A | F, ["configuration", "angle_deg"]),
        ("state{}/dut_{:g}.csv", {"configuration": [1, 2]} | A | F, ["configuration", "angle_deg"]),
        ("state_{}_az{:g}.csv", {"configuration": ["off", "on"]} | A | F, ["configuration", "angle_deg"]),
        ("SN{}.csv", {"unit": ["007", "042"]} | A | F, ["unit"]),
        ("unit{}/element{}.csv", {"unit": ["A", "B"], "element": [1, 2]} | A | F, ["unit", "element"]),
        ("horn_{}.csv", {"polarization": ["H", "V"]} | A | F, ["polarization"]),
        ("{}/az{:g}.csv", {"polarization": ["co", "cross"]} | A | F, ["polarization", "angle_deg"]),
        ("E{}_{:g}MHz.csv", {"polarization": ["theta", "phi"]} | SPHERE | F, ["polarization", "frequency_hz"]),
        ("pol{}_az{:g}.csv", {"polarization": [0, 90]} | A | F, ["polarization", "angle_deg"]),
        ("cut_phi{:g}.csv", SPHERE | F, ["phi_deg"]),
        ("az{:g}_el{:g}.csv", {"elevation_deg": THETA, "azimuth_deg": PHI} | F, ["azimuth_deg", "elevation_deg"]),
        ("ant{}_probe{}.csv", {"probe": [0, 18, 36], "antenna": [0, 7]} | F, ["antenna", "probe"]),
        ("SN{}_ant{}.csv", {"unit": ["7", "9"], "antenna": [1, 2]} | F, ["unit", "antenna"]),
    ],
)
def test_plain_names_need_no_pattern(tmp_path, template, coords, named):
    field = scatter(tmp_path, template, coords, named)
    measurement = gpu_echo.read(tmp_path)
    assert_holds(measurement, field, coords)
    assert not told(measurement, "warnings") and "states no frequency" not in told(measurement)


@pytest.mark.parametrize(
    ("template", "pattern", "coords", "named"),
    [
        ("P{}_HCO.csv", "p{element}_hco.csv", {"element": [1, 2, 10]} | A | F, ["element"]),
        ("P{}x.csv", "P{element}*.csv", {"element": [1, 2, 10]} | A | F, ["element"]),
        ("{}.csv", "{unit}.csv", {"unit": ["Bad", "golden"]} | A | F, ["unit"]),
        ("{}/{:g}.csv", "{state}/{angle}.csv", {"configuration": ["a", "b"]} | A | F, ["configuration", "angle_deg"]),
        ("h{:g}MHz.csv", "h{frequency}.csv", A | F, ["frequency_hz"]),
        ("h{:g}MHz.csv", "h{frequency}MHz.csv", A | F, ["frequency_hz"]),
        ("t{}.csv", "t{temperature}.csv", {"temperature": [-40, 25]} | A | F, ["temperature"]),
        ("c{:g}.csv", "c{phi}.csv", SPHERE | F, ["phi_deg"]),
    ],
)
def test_a_pattern_takes_any_axis(tmp_path, template, pattern, coords, named):
    field = scatter(tmp_path, template, coords, named)
    assert_holds(gpu_echo.read(tmp_path, name_pattern=pattern), field, coords)


def saved(folder, **files):
    for name, measurement in files.items():
        gpu_echo.write(measurement, folder / f"{name}.h5")
    return folder


def cut(columns=slice(None), rows=slice(None)):
    return Measurement(
        CUT[rows, columns], tuple(CUT_COORDS), {"angle_deg": ANGLES[rows], "frequency_hz": FREQUENCY[columns]}
    )


def test_files_keep_their_own_frequencies(tmp_path):
    saved(tmp_path, **{f"f{5 - n}": cut(slice(n, n + 1)) for n in range(5)})
    assert_holds(gpu_echo.read(tmp_path), CUT, CUT_COORDS)
    saved(tmp_path, band_4GHz=cut(slice(3)), band_4750MHz=cut(slice(3, 5)))
    assert_holds(gpu_echo.read(tmp_path, name_pattern="band_{frequency}.h5"), CUT, CUT_COORDS)
    with pytest.raises(EchoError, match="share a frequency"):
        gpu_echo.read(saved(tmp_path, band_4GHz=cut(slice(4))), name_pattern="band_{frequency}.h5")


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"a_100MHz": cut(), "a_200MHz": cut()}, "says inside that it has 5 points from 4 GHz"),
        ({"element1": cut(rows=slice(2)), "element2": cut(rows=slice(1, 3))}, "have different angle_deg"),
        ({"element1": cut(), "element2": cut(slice(4))}, "its frequencies are not those"),
        (
            {"a1_b1": cut(), "a1_b2": cut(), "a2_b1": cut(), "a2_b2": cut()},
            "more than one number changes.*name_pattern",
        ),
    ],
)
def test_files_that_do_not_fit_together_are_refused(tmp_path, files, message):
    with pytest.raises(EchoError, match=message):
        gpu_echo.read(saved(tmp_path, **files))


def test_a_number_that_nothing_explains_is_a_warning(tmp_path):
    measurement = gpu_echo.read(saved(tmp_path, run1=cut(), run2=cut()))
    assert_holds(measurement, np.stack([CUT, CUT]), {"configuration": [1, 2]} | CUT_COORDS)
    assert "taken as the configuration" in told(measurement, "warnings")
    with pytest.raises(EchoError, match="holds a whole pattern"):
        gpu_echo.read(tmp_path, name_pattern="run{angle}.h5")


def test_a_missing_file_is_named_or_its_angle_dropped(tmp_path):
    coords = {"configuration": [1, 2]} | A | F
    field = scatter(tmp_path, "state{}_az{:g}.csv", coords, ["configuration", "angle_deg"])
    (tmp_path / "state2_az0.csv").unlink()
    with pytest.raises(EchoError, match="no file is for 0° and configuration 2"):
        gpu_echo.read(tmp_path)
    assert_holds(gpu_echo.read(tmp_path, drop_incomplete=True), field[:, ::2], coords | {"angle_deg": ANGLES[::2]})


def test_planes_are_joined_and_their_frequencies_stacked(tmp_path):
    for z, f in product((10, 20), (1, 2)):
        (tmp_path / f"plane{z}_{f}GHz.csv").write_text(f"x mm,z mm,re,im\n0,{z},{z},{f}\n5,{z},{-z},{f}\n")
    scan = gpu_echo.read(tmp_path)
    assert_holds(scan, np.add.outer([10, -10, 20, -20], [1j, 2j]), {"point": None, "frequency_hz": [1e9, 2e9]})
    np.testing.assert_allclose(scan.extras["position_m"][:, 2], [0.01, 0.01, 0.02, 0.02])


def test_a_folder_of_elements_is_swept(tmp_path):
    field = scatter(tmp_path, "Patch{}.csv", {"element": [1, 2]} | A | F, ["element"])
    table = gpu_echo.sweep(tmp_path, np.array([[1, 0j]])).table
    assert (table["peak_db"] >= 20 * np.log10(np.abs(field[0]).max(axis=0)) - 1e-4).all()
