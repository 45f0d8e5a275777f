"""Hulls are closed, face outward and are sampled evenly, whatever they were made from."""

import numpy as np
import pytest
import trimesh
from hypothesis import given
from hypothesis import strategies as st

from gpu_echo import EchoError
from gpu_echo.currents import Box, Mesh, Sphere
from gpu_echo.methods.currents.hulls import inside, sample, vector_areas

SIDE = st.floats(0.01, 0.2)


def area_and_volume(elements):
    areas = vector_areas(elements)
    return np.linalg.norm(areas, axis=1).sum(), (areas * elements[:, 0]).sum() / 3


@given(SIDE, SIDE, SIDE)
def test_a_box_keeps_its_area_and_volume(a, b, c):
    elements = sample(Box((1, 2, 3), (1 + a, 2 + b, 3 + c)), 0.1, None, "hull")
    np.testing.assert_allclose(area_and_volume(elements), [2 * (a * b + b * c + c * a), a * b * c], rtol=1e-6)
    assert np.linalg.norm(vector_areas(elements), axis=1).max() <= (0.1 / 3.5) ** 2 * 1.001


@pytest.mark.parametrize("fineness", [2, 4])
@pytest.mark.parametrize("winding", [1, -1])
def test_a_meshed_ball_is_sampled_like_a_sphere_whatever_its_triangles(fineness, winding):
    triangles = trimesh.creation.icosphere(fineness, 0.1).triangles[:, ::winding]
    meshed, exact = (sample(hull, 0.07, None, "hull") for hull in (Mesh(triangles), Sphere((0, 0, 0), 0.1)))
    np.testing.assert_allclose(area_and_volume(exact), [4 * np.pi * 0.01, 4 / 3 * np.pi * 1e-3], rtol=1e-9)
    np.testing.assert_allclose(area_and_volume(meshed), area_and_volume(exact), rtol=0.05)
    assert 0.8 < len(meshed) / len(exact) < 1.7
    assert inside(meshed, np.array([[0, 0, 0], [0, 0.09, 0], [0.08, 0.08, 0], [1, 0, 0]])).tolist() == [1, 1, 0, 0]


@pytest.mark.parametrize("kind", ["stl", "stl_ascii"])
def test_an_stl_file_is_read_in_its_unit(tmp_path, kind):
    trimesh.creation.box((40, 60, 80)).export(tmp_path / "hull.stl", file_type=kind)
    if kind == "stl_ascii":
        (tmp_path / "hull.stl").write_text((tmp_path / "hull.stl").read_text(), "utf-16", newline="\r")
    elements = sample(Mesh.read(tmp_path / "hull.stl", 1e-3), 0.05, None, "hull")
    np.testing.assert_allclose(area_and_volume(elements), [0.0208, 1.92e-4], rtol=1e-3)


def test_bad_hulls_are_refused(tmp_path):
    cube = trimesh.creation.box((1, 1, 1))
    (tmp_path / "short.stl").write_bytes(cube.export(file_type="stl")[:300])
    tube = cube.triangles[np.abs(cube.face_normals[:, 2]) < 0.5]
    for make, message in [
        (lambda: Box((0, 0, 0), (1, 0, 1)), "in y"),
        (lambda: Box((0, 0), (1, 1)), "two corners"),
        (lambda: Sphere((0, 0, 0), -1), "positive"),
        (lambda: Mesh(cube.triangles[1:]), "not closed"),
        (lambda: Mesh(tube), "not closed"),
        (lambda: Mesh.read(tmp_path / "short.stl"), "short.stl"),
        (lambda: Mesh.read(tmp_path / "absent.stl"), "no such file"),
        (lambda: sample(Sphere((0, 0, 0), 100), 0.03, None, "hull"), "in metres"),
    ]:
        with pytest.raises(EchoError, match=message):
            make()
