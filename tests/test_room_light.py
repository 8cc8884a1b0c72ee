"""A room's light and gloss, hollows, and the verdict on a mesh, on small objects that are known."""

from dataclasses import replace
from functools import cache

import captures
import numpy as np
import pytest
from scipy.ndimage import gaussian_filter
from studio import BALL, FRAME, GREY, bake, bumpy_ball, photograph, refine
from trimesh import Trimesh
from trimesh.creation import annulus, extrude_triangulation, revolve
from trimesh.transformations import rotation_matrix

from ti_betasurf.appearance.illumination import InRoom, UnderLamps
from ti_betasurf.appearance.transfer import DIRECTIONS, OPEN, SOLID_ANGLE, Transfer
from ti_betasurf.io.runs.detail import load_detail, save_detail
from ti_betasurf.mesh.chamfer import distance_to_surface, seen_normal_error
from ti_betasurf.mesh.colours import vertex_colours
from ti_betasurf.mesh.evidence import confidence_of
from ti_betasurf.mesh.rays import Tracer
from ti_betasurf.mesh.triangle_mesh import TriangleMesh
from ti_betasurf.mesh.vectors import columns
from ti_betasurf.meshing.occupancy import remeshed
from ti_betasurf.multiview.depth_maps import estimate_depth_maps, measured_points
from ti_betasurf.photographs.sharpness import blur_of, blur_warnings
from ti_betasurf.refinement.edge_map import EdgeMap
from ti_betasurf.refinement.edge_stereo import edge_points
from ti_betasurf.refinement.hollows import with_hollows
from ti_betasurf.refinement.thickness import thickened
from ti_betasurf.refinement.verdict import warnings_on
from ti_betasurf.rendering.choice import open_backend
from ti_betasurf.scene.camera import look_at
from ti_betasurf.scene.directions import spiral
from ti_betasurf.scene.frame import Frame
from ti_betasurf.scene.lights import AmbientLight, DistantLight
from ti_betasurf.scene.plan import RefinementPlan
from ti_betasurf.scene.srgb import from_srgb8

WINDOW = np.array([0.6, 0, 0.8])
ROOM = tuple(DistantLight(x, np.full(3, 0.06 + 0.9 * (x @ WINDOW > 0.8))) for x in spiral(40))
QUICK = RefinementPlan(0.3, add_strands=False)


def kernels():
    return open_backend("sycl").mesh_kernels


def rig(*elevations, count=8, arc=360, side=80):
    model, angles = captures.cameras(1, width=side, height=side)[0], np.arange(count) * arc / count
    a, e = np.radians(angles), np.radians(np.resize(elevations, count))
    eyes = 4 * np.column_stack([np.cos(a) * np.cos(e), np.sin(a) * np.cos(e), np.sin(e)])
    return [replace(model, to_world=look_at(eye, np.zeros(3), np.eye(3)[2])) for eye in eyes]


def views_of(mesh, cameras, lights=ROOM, **finish):
    masks = (photograph(mesh, x, (AmbientLight(1 / GREY),)).image[..., 0] for x in cameras)
    pairs = zip(cameras, masks, strict=True)
    return [replace(photograph(mesh, x, lights, **finish), mask=mask) for x, mask in pairs]


@cache
def cup(depth):
    """0.7 high, and open at the top to this depth."""
    inside = [[0.3, 0.35], [0.3, 0.35 - depth]] if depth else []
    profile = [[0, -0.35], [0.36, -0.35], [0.36, 0.35], *inside, [0, 0.35 - depth]]
    return revolve(profile, sections=64)


def prism(corners):
    """Along y. The corners are tenths in x and z, and the first sees all the others."""
    fan = [(0, k, k + 1) for k in range(1, len(corners) - 1)]
    mesh = extrude_triangulation(np.array(corners) / 10, fan, 0.8).apply_translation([0, 0, -0.4])
    return mesh.apply_transform(rotation_matrix(np.pi / 2, [1, 0, 0]))


def tracer_of(mesh, unit=0.012):
    frame = Frame(np.zeros(3), unit)
    return Tracer(TriangleMesh.of(frame.points(mesh.vertices), mesh.faces)), frame


def test_a_cups_floor_sees_as_much_of_the_room_as_its_form_factor_says():
    tracer, frame = tracer_of(cup(0.4))
    floor, up = columns(frame.points(np.array([0, 0, -0.05]))), columns(np.eye(3)[2])
    transfer = Transfer(tracer, floor, up, None)
    share = np.sum(transfer.cosines * (transfer.sees == OPEN)) * SOLID_ANGLE / np.pi
    assert share == pytest.approx(0.3**2 / (0.3**2 + 0.4**2), abs=0.03)


def test_the_table_is_darker_under_the_object():
    tracer, frame = tracer_of(BALL)
    points = columns(frame.points(0.45 * np.array([[0.3, 0, -0.954], [1, 0, 0]])))
    normals = points / np.linalg.norm(points, axis=0)
    transfer = Transfer(tracer, points, normals, -0.45 / frame.size)
    downward = transfer.cosines * (DIRECTIONS[:, 2] < 0)
    shares = np.sum(downward * transfer.openness(np.ones(DIRECTIONS.shape)), 1) / downward.sum(1)
    assert shares[0] < 0.4 and 0.7 < shares[1] < 1


@pytest.mark.parametrize("strength", [0, 1])
def test_a_window_is_found_and_gloss_is_told_from_matte(strength):
    def gloss(points):
        return np.full(len(points), 0.55), np.full(len(points), strength)

    views = views_of(BALL, rig(10, 50), paint=lambda _: np.array([0.6, 0.1, 0.1]), gloss=gloss)
    illumination, (tracer, frame) = (
        InRoom(views, kernels(), FRAME.centre, False),
        tracer_of(BALL, 0.02),
    )
    illumination.look(tracer, frame)
    room = illumination.rooms[0]
    way = room.radiance.mean(axis=1) @ DIRECTIONS
    assert way @ WINDOW / np.linalg.norm(way) > 0.95
    assert np.median(room.errors) < 0.05
    assert room.strength > 0.5 if strength else room.strength < 0.15


def test_relief_and_true_colour_are_recovered_in_a_room():
    views = views_of(bumpy_ball(), cameras := rig(10, 50, side=96))
    mesh = refine(remeshed(BALL, 0.025), views, FRAME, replace(QUICK, effort=0.6, in_room=True))
    before, after = (seen_normal_error(x, bumpy_ball(), cameras) for x in (BALL, mesh))
    assert after < 0.75 * before and mesh.is_watertight
    sure = confidence_of(mesh) > 0.8
    assert np.median(from_srgb8(vertex_colours(mesh))[sure]) == pytest.approx(0.7, abs=0.05)
    albedo = from_srgb8(bake(BALL, BALL, views_of(BALL, cameras), 64, in_room=True).albedo)
    assert np.median(albedo) == pytest.approx(0.7, abs=0.05)


@pytest.mark.parametrize("in_room", [False, True])
@pytest.mark.parametrize("depth", [0, 0.3, 0.6])
def test_a_lid_is_taken_off_a_hollow_and_off_nothing_else(depth, in_room):
    views = views_of(cup(depth), rig(35, 65), ROOM if in_room else captures.LIGHTS)
    illumination = (
        InRoom(views, kernels(), FRAME.centre, False) if in_room else UnderLamps(views, kernels())
    )
    solid = remeshed(cup(0), 0.02)
    mesh = with_hollows(solid, illumination, FRAME, 0.02)
    floor = mesh.vertices[np.hypot(*mesh.vertices[:, :2].T) < 0.1, 2].max()
    assert 0.35 - floor == pytest.approx(depth, abs=0.12)
    assert (mesh is solid) == (depth == 0) and mesh.is_watertight


def test_a_bore_that_only_two_outlines_show_is_opened():
    def on_its_side(mesh):
        return mesh.copy().apply_transform(rotation_matrix(np.pi / 2, [0, 1, 0]))

    views = views_of(on_its_side(annulus(0.22, 0.36, 0.7, sections=64)), rig(15, 45, side=120))
    solid = remeshed(on_its_side(cup(0)), 0.02)
    mesh = with_hollows(solid, InRoom(views, kernels(), FRAME.centre, False), FRAME, 0.02)
    assert mesh.euler_number == 0 and np.hypot(*mesh.vertices[:, 1:].T).min() > 0.1


def test_stereo_finds_the_floor_of_a_speckled_cup():
    waves = np.random.default_rng(0).normal(0, 45, (3, 12))

    def speckles(points):
        return 0.5 * (1 + np.sin(points @ waves).mean(axis=1, keepdims=True))

    views = views_of(cup(0.5), rig(72, side=200), (AmbientLight(np.ones(3)),), paint=speckles)
    scene = replace(captures.fittable_scene(), views=tuple(views))
    points = measured_points(scene, estimate_depth_maps(scene, "measured"))
    inside = points[np.hypot(*points[:, :2].T) < 0.2, 2]
    assert len(inside) > 500 and np.quantile(np.abs(inside + 0.15), 0.9) < 0.02


def test_measured_points_find_a_dish_that_even_light_does_not_show():
    views = views_of(cup(0.02), rig(25, 60, side=200), (AmbientLight(np.ones(3)),))
    given, plan = remeshed(cup(0), 0.012), replace(QUICK, is_rough=True)
    for count, depth in ((0, 0), (50_000, 0.02)):
        mesh = refine(given, views, FRAME, plan, points=cup(0.02).sample(count, seed=0))
        floor = mesh.vertices[np.hypot(*mesh.vertices[:, :2].T) < 0.1, 2].max()
        assert 0.35 - floor == pytest.approx(depth, abs=0.007)


def test_edges_find_an_inner_corner_under_a_ramp():
    step = prism([(-4, -3), (4, -3), (4, 1), (3, 1), (3, 2), (-4, 2)])
    ramp = prism([(-4, -3), (4, -3), (4, 1), (3.4, 1.4), (3, 2), (-4, 2)])
    maps = [*map(EdgeMap, views_of(step, rig(20, 40, 60, count=9, arc=110, side=260)))]
    points = edge_points(maps, Tracer(TriangleMesh.of(ramp.vertices, ramp.faces)))
    assert np.quantile(distance_to_surface(points, step), 0.95) < 0.015  # two pixels
    assert np.sum(np.hypot(points[:, 0] - 0.3, points[:, 2] - 0.1) < 0.01) > 100


@pytest.mark.parametrize("has_bounces", [False, True])
def test_a_bowls_albedo_is_true_with_or_without_bounces(has_bounces):
    """Inside a sphere, every point gets the same bounced light: the mean of all that leaves it."""
    arc = np.column_stack([np.sin(a := np.linspace(0, np.pi / 2, 24)), -np.cos(a)])
    bowl = revolve(np.vstack([0.5 * arc, 0.45 * arc[::-1]]), sections=64).subdivide_to_size(0.04)
    bowl.merge_vertices()
    sun, albedo = DistantLight(np.array([0.28, 0, 0.96]), np.full(3, np.pi)), GREY[0]
    bounced = has_bounces * albedo * (albedo * 0.96 / 4) / (1 - albedo / 2)

    def is_inside(points):
        return np.linalg.norm(points, axis=1, keepdims=True) < 0.455

    def taken(camera):
        glow = photograph(bowl, camera, (AmbientLight(np.full(3, bounced)),), is_inside)
        view = photograph(bowl, camera, (sun,))
        return replace(view, image=view.image + glow.image)

    views = [*map(taken, rig(35, 65))]
    (illumination := UnderLamps(views, kernels())).look(*tracer_of(bowl))
    assert illumination.has_bounces == has_bounces
    mesh = refine(bowl, views, FRAME, QUICK)
    found = from_srgb8(vertex_colours(mesh))[is_inside(mesh.vertices)[:, 0]]
    assert np.median(found) == pytest.approx(albedo, abs=0.05)


@pytest.mark.parametrize("in_room", [False, True])
def test_an_object_of_a_few_pixels_is_refined_and_one_out_of_view_is_warned_of(in_room):
    small, plan = BALL.copy().apply_scale(0.1), replace(QUICK, effort=0.1, in_room=in_room)
    views = views_of(small, rig(30, 60, side=32))
    views[0] = replace(views[0], image=0 * views[0].image, mask=0 * views[0].mask)
    assert refine(small, views, FRAME, plan).is_watertight
    views = views_of(BALL, rig(30, 60, side=32))
    away = refine(small.apply_translation([0, 0, 3]), views, FRAME, plan)
    assert "The shape has collapsed" in " ".join(warnings_on(away, views))


def test_remeshing_keeps_the_volume_and_a_thin_wall():
    assert remeshed(BALL, 0.03).volume == pytest.approx(BALL.volume, rel=0.01)
    tube = annulus(0.4, 0.404, 0.5, sections=64).subdivide().subdivide().subdivide().subdivide()
    mesh = remeshed(thickened(tube, 0.02), 0.02)
    assert mesh.euler_number == 0 and mesh.area == pytest.approx(tube.area, rel=0.1)


def verdict(truth, cameras, given=None, lights=ROOM, **finish):
    views = views_of(truth, cameras, lights, **finish)
    mesh = refine(remeshed(given or truth, 0.03), views, FRAME, QUICK)
    return mesh, " ".join(warnings_on(mesh, views))


def test_a_good_mesh_has_no_warning_and_is_unsure_only_underneath(tmp_path):
    mesh, said = verdict(BALL, rig(25, 60))
    confidence, height = confidence_of(mesh), mesh.vertices[:, 2]
    assert not said
    assert np.median(confidence[height > 0]) > 0.9 and confidence[height < -0.44].max() < 0.1
    save_detail(mesh, tmp_path / "detail.npz")
    stored = confidence_of(load_detail(tmp_path / "detail.npz"))
    np.testing.assert_allclose(stored, confidence, atol=2e-3)


def test_what_was_not_seen_is_named_with_its_cure():
    assert "one side was not seen" in verdict(BALL, rig(20, 40, arc=70))[1]
    assert "The inside was not seen" in verdict(cup(0.6), rig(20))[1]
    mesh, said = verdict(cup(0), cameras := rig(0, 5))
    assert "The top was not seen" in said
    place = next(
        x for text, x in warnings_on(mesh, views_of(cup(0), cameras)).items() if "top" in text
    )
    assert place.point[2] > mesh.bounds[1, 2] - 0.1 and place.normal[2] > 0.7


def test_a_lost_part_is_blamed_on_the_dark_only_if_it_is_dark():
    mesh, _ = verdict(BALL, cameras := rig(15, 30))
    cut = Trimesh(np.minimum(mesh.vertices, [1, 1, 0.1]), mesh.faces, process=False)
    cut.vertex_attributes = mesh.vertex_attributes
    lit = views_of(BALL, cameras)
    dark = views_of(BALL, cameras, paint=lambda x: 0.7 * (x[:, 2:] < 0.1))
    assert "The shape has collapsed" in " ".join(warnings_on(cut, lit))
    assert "it lies in the dark" in " ".join(warnings_on(cut, dark))


def test_a_surface_that_the_photographs_disagree_on_is_warned_of():
    random = np.random.default_rng(0)

    def mirror(points):  # shows something else in each photograph
        return 0.45 + 0.4 * np.sin(25 * points + random.uniform(0, 6, 3))

    assert "The photographs disagree" in verdict(BALL, rig(25, 60), paint=mirror)[1]


def test_blur_is_measured_and_the_photograph_named():
    views = views_of(BALL, rig(30, count=3, side=300), (AmbientLight(np.ones(3)),))
    views = [replace(x, image=x.image + 0.3, name=f"{k}.jpg") for k, x in enumerate(views)]
    shaken = replace(views[1], image=gaussian_filter(views[1].image, (3, 3, 0)))
    shown = shaken.mask > 0.5
    assert blur_of(shaken.image, shown) * shown.any(axis=0).sum() == pytest.approx(3, rel=0.2)
    assert not list(blur_warnings(views, views))
    (said,) = blur_warnings([views[0], shaken, views[2]], views)
    assert said.startswith("Blurred: 1.jpg.")
