"""The detail stage, on small objects whose true surface and paint are known."""

from dataclasses import replace
from functools import cache

import captures
import numpy as np
import pytest
from studio import BALL, FRAME, GREY, RIG, bumpy_ball, photograph, refine
from trimesh import Trimesh
from trimesh.creation import box, cylinder, icosphere
from trimesh.util import concatenate

from ti_betasurf import threads
from ti_betasurf.mesh.chamfer import chamfer, distance_to_surface, seen_normal_error
from ti_betasurf.mesh.colours import vertex_colours
from ti_betasurf.mesh.remesh import flipped, split
from ti_betasurf.mesh.triangle_mesh import TriangleMesh
from ti_betasurf.mesh.vectors import dot
from ti_betasurf.refinement.step import derivatives
from ti_betasurf.scene.frame import Frame
from ti_betasurf.scene.lights import AmbientLight, DistantLight, SpotLight
from ti_betasurf.scene.plan import RefinementPlan
from ti_betasurf.scene.srgb import from_srgb8
from ti_betasurf.scene.viewpoints import well_spread
from ti_betasurf.scene.views import View


@cache
def bumpy_views():
    return [photograph(bumpy_ball(), camera) for camera in RIG]


@cache
def refined_ball():
    return refine(BALL, bumpy_views(), FRAME)


def angle(mesh, truth=None):
    return seen_normal_error(mesh, bumpy_ball() if truth is None else truth, RIG)


def skin_of(mesh):
    return TriangleMesh.of(mesh.vertices, mesh.faces)


def is_closed(mesh):
    return mesh.is_watertight and mesh.is_winding_consistent and mesh.volume > 0


def test_relief_is_recovered_on_a_finer_closed_mesh():
    assert angle(refined_ball()) < 0.5 * angle(BALL)
    assert len(refined_ball().faces) > 2 * len(BALL.faces)
    assert is_closed(refined_ball())
    assert refined_ball().metadata["specular"] == 0


def test_both_backends_refine_alike():
    ours, theirs = (
        refine(BALL, bumpy_views(), FRAME, RefinementPlan(0.3), backend=x)
        for x in ("sycl", "taichi")
    )
    assert distance_to_surface(theirs.vertices, ours).mean() < 1e-4


def test_more_pixels_give_better_normals():
    views = [photograph(bumpy_ball(), camera.resized(48, 48)) for camera in RIG]
    assert angle(refined_ball()) < 0.8 * angle(refine(BALL, views, FRAME))


def test_it_repeats_exactly_and_works_in_any_frame(monkeypatch):
    first = refine(BALL, bumpy_views(), FRAME, RefinementPlan(0.3))
    monkeypatch.setattr(threads, "MOST_THREADS", 1)
    second = refine(BALL, bumpy_views(), FRAME, RefinementPlan(0.3))
    np.testing.assert_array_equal(first.vertices, second.vertices)
    far = Frame(np.array([3e4, -2e4, 1e4]), 80.0)
    moved = Trimesh(far.inverse().points(BALL.vertices), BALL.faces, process=False)
    third = refine(
        moved, [far.inverse().view(view) for view in bumpy_views()], far, RefinementPlan(0.3)
    )
    assert distance_to_surface(far.points(third.vertices), first).mean() < 2e-4


def test_paint_stays_paint():
    def spots(points):
        dark = np.sin(9 * points).prod(axis=1, keepdims=True) > 0.15
        return np.where(dark, 0.08, [0.8, 0.7, 0.5])

    mesh = refine(BALL, [photograph(BALL, camera, paint=spots) for camera in RIG], FRAME)
    assert angle(mesh, BALL) < 4
    lit = mesh.vertices[:, 2] > 0
    error = from_srgb8(vertex_colours(mesh)) - spots(mesh.vertices)
    assert np.median(np.abs(error[lit])) < 0.02


def test_wrong_lamps_do_not_bend_the_shape():
    wrong = tuple(
        replace(light, intensity=light.intensity * factor)
        for light, factor in zip(captures.LIGHTS, (1.2, 0.8, 1.0), strict=True)
    )
    views = [replace(photograph(BALL, camera), lights=wrong) for camera in RIG]
    assert angle(refine(BALL, views, FRAME), BALL) < 3


def test_lights_of_any_kind_may_move_and_a_mask_hides_the_backdrop():
    views = []
    for camera in RIG:
        aside = camera.to_world[:3, :3] @ [0.48, 0.36, 0.8]
        lights = DistantLight(aside, np.full(3, 2.0)), AmbientLight(np.full(3, 0.15))
        view = photograph(bumpy_ball(), camera, lights)
        mask = photograph(bumpy_ball(), camera, (AmbientLight(1 / GREY),)).image[..., 0]
        views.append(replace(view, image=view.image + 0.4 * (mask == 0)[..., None], mask=mask))
    assert angle(refine(BALL, views, FRAME)) < 0.5 * angle(BALL)


def test_one_lamp_at_a_time_tells_relief_from_any_paint():
    def mottled(points):
        return 0.5 + 0.2 * np.sin(31 * points + 1).prod(axis=1, keepdims=True)

    def error_under(lightings):
        shots = [(camera, lights) for camera in RIG[::2] for lights in lightings]
        return angle(refine(BALL, [photograph(bumpy_ball(), *x, mottled) for x in shots], FRAME))

    lamps = [DistantLight(camera.position / 4, np.ones(3)) for camera in RIG[1:]]
    assert error_under([(lamp,) for lamp in lamps]) < 0.8 * error_under([tuple(lamps)])


def test_an_leds_falloff_stays_out_of_the_albedo():
    leds = tuple(SpotLight(x.position, x.intensity, 0.5 - x.position, 12) for x in captures.LIGHTS)
    mesh = refine(
        BALL, [photograph(BALL, camera, leds) for camera in RIG], FRAME, RefinementPlan(0.3)
    )
    albedo = from_srgb8(vertex_colours(mesh))[mesh.vertices[:, 2] > 0.1]
    assert np.abs(albedo - GREY).mean() < 0.03


def test_ignored_pixels_leave_no_mark():
    ignored = np.zeros((96, 96), bool)
    ignored[30:60, :48] = True
    views = [photograph(BALL, camera) for camera in RIG]
    views[::2] = [
        replace(x, image=x.image * ~ignored[..., None], ignored=ignored) for x in views[::2]
    ]
    mesh = refine(BALL, views, FRAME, RefinementPlan(0.5))
    lit = mesh.vertices[:, 2] > 0.1
    assert np.abs(np.linalg.norm(mesh.vertices[lit], axis=1) - 0.45).max() < 0.01
    assert from_srgb8(vertex_colours(mesh))[lit].min() > 0.5


def test_of_many_photographs_the_unlike_ones_are_used():
    views = [*[bumpy_views()[0]] * 100, *bumpy_views()[1:]]
    assert well_spread(views, FRAME.centre, 8) == [0, *range(100, 107)]


def test_a_photographs_exposure_does_not_matter():
    views = []
    for view, gain in zip(bumpy_views(), np.linspace([1, 1, 1], [2, 3, 1.5], 8), strict=True):
        lights = tuple(replace(light, intensity=light.intensity * gain) for light in view.lights)
        views.append(replace(view, image=view.image * gain.astype("f4"), lights=lights))
    assert angle(refine(BALL, views, FRAME)) == pytest.approx(angle(refined_ball()), abs=0.1)


def test_a_box_gets_flat_faces_and_sharp_edges():
    truth = box([0.6, 0.6, 0.6])
    melted = BALL.copy()
    melted.vertices *= 0.3 / np.linalg.norm(melted.vertices, 8, axis=1, keepdims=True)
    mesh = refine(melted, [photograph(truth, camera) for camera in RIG], FRAME)
    assert angle(mesh, truth) < 0.6 * angle(melted, truth)


def test_flat_plain_faces_are_left_coarse():
    truth = box([0.6, 0.6, 0.6])
    views = [photograph(truth, camera.resized(240, 240)) for camera in RIG]
    mesh = refine(truth.subdivide_to_size(0.08), views, FRAME, RefinementPlan(add_strands=False))
    from_an_edge = 0.3 - np.sort(np.abs(mesh.triangles_center))[:, 1]
    on_top = mesh.face_normals[:, 2] > 0.9
    middle, rim = (mesh.area_faces[on_top & x] for x in (from_an_edge > 0.15, from_an_edge < 0.02))
    assert np.median(middle) > 3 * np.median(rim)


def test_a_lost_stem_is_found():
    body = icosphere(3, 0.2).apply_translation([0, 0, -0.2])
    stem = cylinder(0.012, segment=[[0, 0, 0], [0.1, 0.05, 0.45]])
    views = [photograph(concatenate([body, stem]), camera) for camera in RIG]
    mesh = refine(body, views, FRAME)
    assert (
        distance_to_surface(np.linspace([0.02, 0.01, 0.09], [0.1, 0.05, 0.45]), mesh).max() < 0.03
    )
    assert is_closed(mesh)


def test_a_stem_that_is_partly_black_is_joined_to_the_body():
    body, ends = icosphere(3, 0.2).apply_translation([0, 0, -0.2]), [[0, 0, 0.12], [0, 0, 0.45]]
    views = [photograph(concatenate([body, cylinder(0.012, segment=ends)]), one) for one in RIG]
    mesh = refine(body, views, FRAME)
    assert distance_to_surface(np.linspace([0, 0, 0], ends[1]), mesh).max() < 0.03


def test_tiny_photographs_do_not_spoil_a_true_mesh():
    mesh = refine(captures.true_mesh(), captures.fittable_scene().views, FRAME)
    assert chamfer(mesh, captures.true_mesh()).surface_chamfer < 0.004  # a fifth of a pixel


def test_an_open_mesh_and_a_view_that_looks_away_are_no_trouble():
    dome = BALL.submesh([BALL.triangles_center[:, 2] > 0], append=True)
    away = replace(RIG[0], to_world=RIG[0].to_world @ np.diag([-1, 1, -1, 1]))
    views = [*bumpy_views(), View(away, captures.LIGHTS[:1], np.zeros((96, 96, 3), np.float32))]
    mesh = refine(dome, views, FRAME, RefinementPlan(0.5))
    assert mesh.euler_number == dome.euler_number
    assert (
        chamfer(mesh, bumpy_ball()).surface_accuracy < chamfer(dome, bumpy_ball()).surface_accuracy
    )


def test_splitting_and_flipping_keep_a_mesh_closed():
    skin = skin_of(icosphere(2))
    skin = split(skin, np.random.default_rng(0).random(len(skin.edge_lengths)) < 0.5)
    assert skin.areas.sum() == pytest.approx(icosphere(2).area, rel=1e-5)
    faces = flipped(skin).topology.faces
    assert (faces != skin.topology.faces).any()
    assert is_closed(Trimesh(skin.vertices.T, faces.T, process=False))


def test_the_derivatives_match_finite_differences():
    skin = skin_of(icosphere(2, 0.45).apply_scale([1, 0.7, 1.2]))
    moves = np.random.default_rng(0).normal(0, 1e-4, skin.topology.vertex_count).astype("f4")
    after, before = (skin.moved(sign * moves * skin.move_directions) for sign in (0.5, -0.5))
    rise, tilt = ((x * moves[skin.topology.faces]).sum(axis=-2) for x in derivatives(skin))

    np.testing.assert_allclose(rise, dot(after.centres - before.centres, skin.normals), atol=1e-6)
    turned = dot((after.normals - before.normals)[:, None], skin.tangents)
    np.testing.assert_allclose(tilt, turned, atol=1e-5)


def test_the_normal_error_is_the_angle_between_two_planes():
    flat = Trimesh([[-1, -1, 0], [1, -1, 0], [0, 1, 0]], [[0, 1, 2]])
    sloped = Trimesh(9 * flat.vertices @ [[1, 0, np.tan(0.1)], [0, 1, 0], [0, 0, 1]], [[0, 2, 1]])
    assert chamfer(sloped, flat).normal_error == pytest.approx(np.degrees(0.1), abs=0.01)
    assert seen_normal_error(sloped, flat, RIG[1:2]) == pytest.approx(np.degrees(0.1), abs=0.01)
    assert seen_normal_error(flat.copy().apply_translation([0, 0, 99]), flat, RIG) == 90
