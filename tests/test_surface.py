"""Meshing, simplifying and scoring, on depth maps that are known in closed form."""

import builtins
import sys
from dataclasses import replace

import numpy as np
import pytest
import trimesh

from ti_betasurf.errors import BetasurfError
from ti_betasurf.mesh import nearest
from ti_betasurf.mesh.chamfer import chamfer, distance_to_surface
from ti_betasurf.mesh.components import adjacency
from ti_betasurf.mesh.open3d_library import load_open3d
from ti_betasurf.mesh.simplify import simplify
from ti_betasurf.meshing.closed_fusion import fuse_closed
from ti_betasurf.meshing.depth_map import DepthMap
from ti_betasurf.meshing.envelope import Envelope
from ti_betasurf.meshing.fairing import fair_unseen
from ti_betasurf.meshing.open_fusion import fuse_open
from ti_betasurf.scene.camera import Camera, look_at

VOXEL = 0.02
ALBEDO, SRGB = (0.5, 0.2, 0.05), (188, 124, 63)
ABOVE = [(azimuth, 15 + 35 * (azimuth % 90 > 0)) for azimuth in range(0, 360, 45)]
ALL_ROUND = [(0, 30), (120, 30), (240, 30), (60, -30), (180, -30), (300, -30)]
ARC = [(azimuth, 20) for azimuth in range(-25, 26, 10)]

both_fusions = pytest.mark.parametrize("fuse", [fuse_open, fuse_closed])


def sphere(radius, centre=(0, 0, 0)):
    def intersect(origin, rays):
        offset = origin - centre
        a, b = (rays**2).sum(-1), rays @ offset
        discriminant = b**2 - a * (offset @ offset - radius**2)
        depth = (-b - np.sqrt(np.abs(discriminant))) / a
        normal = (offset + depth[..., None] * rays) / radius
        return np.where(discriminant > 0, depth, np.inf), normal

    return intersect


def box(extents, turn=None):
    turn = np.eye(3) if turn is None else turn

    def intersect(origin, rays):
        origin, rays = origin @ turn, rays @ turn
        half = np.sign(rays) * np.array(extents) / 2
        enter, leave = (-half - origin) / rays, (half - origin) / rays
        normal = -np.sign(rays) * np.eye(3)[enter.argmax(-1)]
        return np.where(enter.max(-1) <= leave.min(-1), enter.max(-1), np.inf), normal @ turn.T

    return intersect


def depth_maps(poses, *shapes):
    """Views with unequal focal lengths and an off-centre principal point."""
    maps = []
    for azimuth, elevation in np.radians(poses):
        level = np.cos(elevation)
        way = np.array([level * np.cos(azimuth), level * np.sin(azimuth), np.sin(elevation)])
        pose = look_at(4 * way, np.zeros(3), np.array([0, 0, 1.0]))
        camera = Camera(150, 130, 380.0, 330.0, 81.3, 60.6, pose)
        hits = [shape(camera.position, camera.pixel_directions()) for shape in shapes]
        depths, normals = map(np.array, zip(*hits, strict=True))
        normal = np.take_along_axis(normals, depths.argmin(0)[None, ..., None], 0)[0]
        depth = np.nan_to_num(depths.min(0), posinf=0)
        images = depth, normal, np.broadcast_to(ALBEDO, normal.shape)
        maps.append(DepthMap(camera, *(image.astype(np.float32) for image in images)))
    return maps


def assert_closed_manifold(mesh, euler_number=2):
    merged = trimesh.Trimesh(mesh.vertices.astype(np.float32), mesh.faces, process=True)
    assert len(merged.vertices) == len(mesh.vertices)
    assert merged.is_watertight
    assert merged.is_winding_consistent
    assert merged.volume > 0
    assert euler_number is None or merged.euler_number == euler_number


def square():
    return trimesh.Trimesh([[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0]], [[0, 1, 2], [0, 2, 3]])


def radii(mesh):
    return np.linalg.norm(mesh.vertices, axis=1)


@both_fusions
def test_a_sphere_has_its_radius_colour_and_outward_normals(fuse):
    mesh = fuse(depth_maps(ALL_ROUND, sphere(0.4)), VOXEL)
    assert np.abs(radii(mesh) - 0.4).mean() < 0.15 * VOXEL
    assert (np.einsum("ij,ij->i", mesh.face_normals, mesh.triangles_center) > 0).mean() > 0.99
    assert np.abs(np.median(mesh.visual.vertex_colors[:, :3], axis=0) - SRGB).max() <= 1


@both_fusions
def test_pixel_centres_are_not_half_a_pixel_off(fuse):
    maps = depth_maps([(0, 0)], sphere(0.4))
    front = fuse(maps, VOXEL).vertices
    front = front[(front[:, 0] > 0.25) & (np.linalg.norm(front, axis=1) > 0.39)]
    centre = np.linalg.lstsq(np.c_[2 * front, np.ones(len(front))], (front**2).sum(1))[0][:3]
    half_pixel = 0.5 * 3.7 / maps[0].camera.fx
    assert np.abs(centre[1:]).max() < half_pixel / 2


@both_fusions
def test_separate_parts_stay_and_floaters_go(fuse):
    part, floater = (0.4, 0, 0.1), (-0.35, 0, 0.35)
    maps = depth_maps(ALL_ROUND, sphere(0.3), sphere(0.06, part))
    maps[0] = depth_maps(ALL_ROUND[:1], sphere(0.3), sphere(0.06, part), sphere(0.02, floater))[0]
    to_part, to_floater = distance_to_surface(np.array([part, floater]), fuse(maps, VOXEL))
    assert to_part == pytest.approx(0.06, abs=VOXEL)
    assert to_floater > 0.15


@both_fusions
def test_no_surface_is_an_error(fuse):
    blank = [replace(view, depth=0 * view.depth) for view in depth_maps(ARC, sphere(0.4))]
    with pytest.raises(BetasurfError, match="no surface"):
        fuse(blank, VOXEL)


@both_fusions
def test_too_many_voxels_are_refused(fuse):
    with pytest.raises(BetasurfError, match="voxels is more than the limit"):
        fuse(depth_maps(ARC, sphere(0.4)), 1e-5)


@pytest.mark.parametrize("poses", [ABOVE, ALL_ROUND, ARC], ids=["above", "all round", "arc"])
def test_closing_does_not_balloon(poses):
    mesh = fuse_closed(depth_maps(poses, sphere(0.4)), VOXEL)
    assert_closed_manifold(mesh)
    assert radii(mesh).max() < 0.4 + VOXEL
    assert mesh.volume > 0.5 * 4 / 3 * np.pi * 0.4**3


def test_an_unseen_underside_closes_flat():
    extents = (0.8, 0.6, 0.4)
    mesh = fuse_closed(depth_maps(ABOVE, box(extents)), VOXEL)
    assert_closed_manifold(mesh)
    assert distance_to_surface(mesh.vertices, trimesh.creation.box(extents)).max() < VOXEL


@pytest.mark.parametrize("poses", [ABOVE[1::2], ALL_ROUND], ids=["one side", "both sides"])
def test_a_sheet_thinner_than_a_voxel_stays_whole_and_thin(poses):
    extents, turn = (0.8, 0.6, 0.002), trimesh.transformations.euler_matrix(0.2, 0.1, 0.3)
    mesh = fuse_closed(depth_maps(poses, box(extents, turn[:3, :3])), VOXEL)
    sheet = trimesh.creation.box(extents, turn)
    assert_closed_manifold(mesh)
    assert distance_to_surface(mesh.vertices, sheet).max() < 2 * VOXEL
    assert distance_to_surface(sheet.sample(2000), mesh).mean() < 0.5 * VOXEL


def test_pinholes_and_outliers_leave_no_tunnels_or_spikes():
    random = np.random.default_rng(0)
    maps = depth_maps(ALL_ROUND, sphere(0.4))
    for view in maps:
        lot = random.random(view.depth.shape)
        view.depth[lot < 0.01] = 0
        view.depth[lot > 0.99] *= random.uniform(0.9, 1.1, (lot > 0.99).sum())
    mesh = fuse_closed(maps, VOXEL)
    assert_closed_manifold(mesh)
    assert np.abs(radii(mesh) - 0.4).max() < VOXEL


def test_the_mesh_is_manifold_however_noisy_the_depth():
    random = np.random.default_rng(0)
    maps = depth_maps(ABOVE, box((0.8, 0.6, 0.03)))
    for view in maps:
        view.depth[:] *= random.normal(1, 0.008, view.depth.shape)
    assert_closed_manifold(fuse_closed(maps, VOXEL), euler_number=None)


def test_fairing_rounds_an_unseen_part_as_far_as_the_envelope_allows():
    ball = trimesh.creation.icosphere(4, 0.4)
    edges, seen = (
        adjacency(ball.faces, len(ball.vertices)).sign().astype(float),
        ball.vertices[:, 2] > -0.33,
    )
    flattened = np.maximum(ball.vertices, [-1, -1, -0.33])
    rounded = fair_unseen(flattened, edges, seen, Envelope(2 * ball.vertices))
    # A thin plate is flatter than a sphere, but gives back most of the 0.07 that was cut off.
    assert np.abs(np.linalg.norm(rounded, axis=1) - 0.4).max() < 0.07 / 3
    assert fair_unseen(flattened, edges, seen, Envelope(flattened))[:, 2].min() > -0.34


def test_fairing_leaves_a_part_that_is_all_unseen():
    ball = trimesh.creation.icosphere(2, 0.4)
    unseen, room = np.zeros(len(ball.vertices), bool), Envelope(2 * ball.vertices)
    assert (
        fair_unseen(
            ball.vertices,
            adjacency(ball.faces, len(ball.vertices)).sign().astype(float),
            unseen,
            room,
        )
        == ball.vertices
    ).all()


def test_missing_system_libraries_are_named(monkeypatch):
    real_import = builtins.__import__

    def without_libgl(name, *arguments):
        if name == "open3d":
            raise ImportError("libGL.so.1: cannot open shared object file")
        return real_import(name, *arguments)

    monkeypatch.setattr(builtins, "__import__", without_libgl)
    with pytest.raises(BetasurfError, match="apt-get install libgl1"):
        load_open3d.__wrapped__()


@pytest.mark.parametrize("offset", [0, 1e6])
def test_chamfer_between_parallel_squares_is_their_gap(offset):
    lower, upper = (square().apply_translation(np.array([0, 0, z]) + offset) for z in (0, 0.07))
    distances = chamfer(lower, upper)
    assert distances.chamfer == pytest.approx(0.07, rel=2e-3)
    assert distances.surface_chamfer == pytest.approx(0.07, rel=1e-5)


def test_chamfer_tells_accuracy_from_completion_and_repeats():
    half = square()
    whole = half + half.copy().apply_translation([0, 0, 1])
    distances = chamfer(half, whole, to_surface=False)
    assert distances.accuracy < 0.01
    assert distances.completion == pytest.approx(0.5, rel=0.02)
    assert distances.surface_chamfer is None
    assert distances == chamfer(half, whole, to_surface=False)


@pytest.mark.parametrize("faces", [1000, 100])
def test_simplifying_keeps_a_thin_ring_closed_and_coloured(faces):
    ring = trimesh.creation.torus(1, 0.05, 128, 24)
    ring.visual.vertex_colors = np.where(ring.vertices[:, :1] > 0, [255, 0, 0], [0, 0, 255])
    small = simplify(ring, faces)
    assert faces - 2 <= len(small.faces) <= faces
    assert_closed_manifold(small, euler_number=0)
    assert distance_to_surface(small.vertices, ring).max() < 0.05
    assert (small.visual.vertex_colors[small.vertices[:, 0] > 0.5, :3] == [255, 0, 0]).all()


def test_simplifying_stops_at_what_the_topology_allows():
    small = simplify(trimesh.creation.torus(1, 0.3), 4)
    assert len(small.faces) < 60
    assert_closed_manifold(small, euler_number=0)


def test_simplifying_keeps_an_open_rim_in_place():
    small = simplify(square().subdivide().subdivide().subdivide().subdivide(), 20)
    assert len(small.faces) <= 20
    assert small.area == pytest.approx(1, abs=0.01)


def lit_from_one_side(*shapes):
    maps = depth_maps(ALL_ROUND, *shapes)
    return [replace(one, unlit=(one.depth > 0) & (one.normal[..., 0] < -0.01)) for one in maps]


def test_a_ball_that_is_lit_on_one_side_is_round_on_the_other():
    mesh = fuse_closed(lit_from_one_side(sphere(0.4)), VOXEL)
    assert_closed_manifold(mesh)
    assert np.abs(np.linalg.norm(mesh.vertices, axis=1) / 0.4 - 1).max() < 0.2


def test_the_unlit_side_of_a_box_stays_flat():
    mesh = fuse_closed(lit_from_one_side(box((0.6, 0.6, 0.6))), VOXEL)
    assert mesh.bounds[0, 0] == pytest.approx(-0.3, abs=1.5 * VOXEL)


def test_without_open3d_the_nearest_faces_are_still_found(monkeypatch):
    mesh = trimesh.creation.annulus(0.3, 0.5, 0.2)
    points = np.random.default_rng(0).normal(0, 0.3, (500, 3))
    exact = nearest.nearest_faces(points, mesh)[0]
    monkeypatch.setitem(sys.modules, "open3d", None)
    monkeypatch.setattr(nearest, "load_open3d", load_open3d.__wrapped__)
    assert nearest.nearest_faces(points, mesh)[0] == pytest.approx(exact, abs=2e-4)
