"""Closed meshes are solids: no face passes through another, and no handle is made up."""

import numpy as np
import pytest
import trimesh
from skimage.measure import marching_cubes

from ti_betasurf.mesh.intersections import CrossingFinder, suspects
from ti_betasurf.mesh.simplify import simplify
from ti_betasurf.mesh.solid import without_self_intersections
from ti_betasurf.meshing.handles import remove_handles


def crossing_count(mesh):
    """Every edge against every face, by solving for where they meet."""
    edges, count = mesh.edges_unique, 0
    p, q = mesh.vertices[edges.T]
    for face, (a, b, c) in zip(mesh.faces, mesh.triangles, strict=True):
        near = (np.minimum(p, q) <= np.max([a, b, c], axis=0)).all(axis=1)
        near &= (np.maximum(p, q) >= np.min([a, b, c], axis=0)).all(axis=1)
        near[near] = ~np.isin(edges[near], face).any(axis=1)
        systems = np.stack(np.broadcast_arrays(b - a, c - a, (p - q)[near]), axis=2)
        solvable = np.abs(np.linalg.det(systems)) > 1e-15
        u, v, t = np.linalg.solve(systems[solvable], (p[near] - a)[solvable, :, None])[..., 0].T
        count += (np.min([u, v, 1 - u - v, t, 1 - t], axis=0, initial=1) > 1e-9).sum()
    return count


def assert_solid(mesh, euler_number=2):
    read = trimesh.Trimesh(mesh.vertices.astype(np.float32), mesh.faces)
    assert len(read.vertices) == len(mesh.vertices)
    assert read.is_volume and read.euler_number == euler_number
    assert crossing_count(read) == 0


def ball():
    return trimesh.creation.icosphere(3)


def dented():
    """A lens whose upper side is pressed through the lower."""
    mesh = ball()
    x, y, z = mesh.vertices.T
    dent = 0.3 * np.exp(-((x - 0.03) ** 2 + y**2) / 0.1) * (z > 0)
    mesh.vertices = np.column_stack([x + 0.13 * z, y + 0.07 * z, 0.1 * z - dent])
    return mesh


def crumpled():
    mesh = ball()
    noise = np.random.default_rng(0).normal(0, 0.1, mesh.vertices.shape)
    mesh.vertices = mesh.vertices + noise * (mesh.vertices[:, 2:] > 0.7)
    return mesh


@pytest.mark.parametrize("make", [dented, crumpled])
def test_every_crossing_is_found(make):
    mesh = make()
    vertices, faces = np.array(mesh.vertices), np.array(mesh.faces)
    found = CrossingFinder(vertices, faces).crossings(suspects(vertices, faces))
    assert len({*zip(found.front, found.back, found.face, strict=True)}) == crossing_count(mesh) > 0


@pytest.mark.parametrize("make", [dented, crumpled])
def test_crossings_go_and_the_rest_stays(make):
    mesh = make()
    solid = without_self_intersections(mesh)
    assert_solid(solid)
    far = mesh.vertices[mesh.vertices[:, 0] < -0.95].astype(np.float32)
    assert {*map(tuple, far.tolist())} <= {*map(tuple, solid.vertices.tolist())}
    assert np.array_equal(solid.vertices, without_self_intersections(make()).vertices)


def test_overlapping_parts_are_united_and_keep_their_data():
    mesh = ball() + ball().apply_translation([1, 0.01, 0.02])
    mesh.visual.vertex_colors = np.where(mesh.vertices[:, 2:] > 0, [255, 0, 0], [0, 0, 255])
    mesh.vertex_attributes["height"], mesh.metadata["roughness"] = mesh.vertices[:, 2].copy(), 0.3
    solid = without_self_intersections(mesh)
    assert_solid(solid)
    assert solid.volume == pytest.approx(27 / 16 * ball().volume, rel=0.01)
    height = solid.vertex_attributes["height"]
    assert height == pytest.approx(solid.vertices[:, 2], abs=0.1)
    assert np.array_equal(solid.visual.vertex_colors[:, 0] == 255, height > 0)
    assert solid.metadata["roughness"] == 0.3


def test_a_sole_stays_flat_and_unfolds():
    mesh = ball().apply_translation([0, 0, 0.6])
    vertices = mesh.vertices.copy()
    vertices[vertices[:, 2].argmin(), 0] += 0.3
    vertices[:, 2] = vertices[:, 2].clip(0)
    mesh.vertices = vertices
    solid = without_self_intersections(mesh)
    assert_solid(solid)
    for one in (solid, simplify(solid, 200)):
        in_sole = ~one.triangles[..., 2].any(axis=1)
        assert one.bounds[0, 2] == 0 and (one.face_normals[in_sole, 2] < 0).all()
        assert one.area_faces[in_sole].sum() == pytest.approx(np.pi * 0.64, rel=0.2)


def test_an_open_mesh_is_untouched():
    mesh = crumpled()
    mesh.update_faces(np.arange(1, len(mesh.faces)))
    assert without_self_intersections(mesh) is mesh


def test_simplifying_a_thin_shell_keeps_its_walls_apart():
    angles = np.linspace(0, 2, 16)
    arc = np.column_stack([np.sin(angles), -np.cos(angles)])
    bowl = trimesh.creation.revolve(np.vstack([arc, 0.98 * arc[::-1]]), sections=32)
    small = simplify(bowl, 400)
    assert len(small.faces) <= 400
    assert_solid(small)
    assert small.area == pytest.approx(bowl.area, rel=0.05)


def genus_after(inside, seen_through, seen):
    field = np.where(inside, -1.0, 1.0)
    remove_handles(field, lambda x: np.full(len(x), seen_through), lambda x: np.full(len(x), seen))
    vertices, faces, _, _ = marching_cubes(field, 0, method="lorensen")
    return 1 - (len(vertices) - len(faces) // 2) // 2, ((field < 0) != inside).sum()


@pytest.mark.parametrize(
    ("width", "rays", "expected"),
    [(1, 1, (0, 1)), (3, 0, (0, 9)), (3, 1, (1, 0)), (12, 0, (1, 0))],
)
def test_a_tunnel_is_plugged_unless_it_is_wide_or_seen_through(width, rays, expected):
    inside = np.zeros((30, 30, 5), bool)
    inside[2:-2, 2:-2, 2] = True
    inside[9 : 9 + width, 9 : 9 + width] = False
    assert genus_after(inside, rays, seen=1) == expected


@pytest.mark.parametrize(("seen", "expected"), [(0, (0, 1)), (1, (1, 0))])
def test_a_thin_bridge_is_cut_unless_it_is_seen(seen, expected):
    inside = np.zeros((30, 12, 30), bool)
    inside[2:-2, 2:-2, 2:-2] = True
    inside[9:-9, :, 9:] = False
    inside[9:-9, 5, 26] = True
    assert genus_after(inside, 1, seen) == expected


def test_a_mesh_that_is_tangled_all_over_is_made_anew():
    mesh = ball()
    mesh.vertices = mesh.vertices + np.random.default_rng(0).normal(0, 0.1, mesh.vertices.shape)
    mesh.vertex_attributes["seen"] = mesh.vertices[:, 2].copy()
    solid = without_self_intersections(mesh, lambda _: trimesh.creation.icosphere(2))
    assert_solid(solid)
    assert len(solid.faces) == 320
    assert solid.vertex_attributes["seen"] == pytest.approx(solid.vertices[:, 2], abs=0.3)
