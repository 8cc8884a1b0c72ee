"""Each stage, and its main parts, on small inputs whose answers are known."""

from dataclasses import replace

import captures
import numpy as np
import pytest
import trimesh

from ti_betasurf.calibration.greedy_nnls import DIRECTIONS, GreedyNnls
from ti_betasurf.calibration.prefit import calibrate
from ti_betasurf.cameras.estimate import estimate_cameras
from ti_betasurf.fitting.density import split
from ti_betasurf.fitting.population import Population
from ti_betasurf.fitting.schedule import ScheduleState, draws, share_of_work, wanted_surfels
from ti_betasurf.imaging.distortion import Distortion
from ti_betasurf.imaging.foreground import foreground
from ti_betasurf.imaging.matting import cut_out
from ti_betasurf.imaging.response import Response, with_contrast
from ti_betasurf.initialisation.initialise import discs_at, initialise
from ti_betasurf.io.scenes.layouts import read_images
from ti_betasurf.mesh.components import adjacency, real_parts
from ti_betasurf.mesh.rays import Tracer
from ti_betasurf.mesh.remesh import split as split_edges
from ti_betasurf.mesh.triangle_mesh import TriangleMesh
from ti_betasurf.meshing.envelope import Envelope
from ti_betasurf.meshing.fairing import fair_unseen
from ti_betasurf.meshing.winding import winding_number
from ti_betasurf.multiview.carving import PixelLookup, VoteMap, carve, footprint
from ti_betasurf.multiview.depth_maps import estimate_depth_maps
from ti_betasurf.multiview.photometric_stereo import find_normals
from ti_betasurf.photographs.loader import ImageLoader
from ti_betasurf.pipeline.planning import make_plan, plan_depth
from ti_betasurf.pipeline.store import Store
from ti_betasurf.refinement.step import Step
from ti_betasurf.rendering.choice import open_backend
from ti_betasurf.scene.calibration import Calibration
from ti_betasurf.scene.camera import OPENCV
from ti_betasurf.scene.lights import AmbientLight, DistantLight, lamps_among
from ti_betasurf.scene.parameters import ROWS, axes
from ti_betasurf.scene.plan import FitPlan
from ti_betasurf.scene.settings import Settings
from ti_betasurf.scene.srgb import srgb_to_linear
from ti_betasurf.scene.views import DepthPrior, Scene, View
from ti_betasurf.segmentation.backdrop.consensus import find_reach
from ti_betasurf.segmentation.backdrop.segmenter import find_masks
from ti_betasurf.segmentation.min_cut import shown_by

RIG = captures.cameras(12, width=160, height=120)
BALL = captures.photograph(RIG, (AmbientLight(np.ones(3)),), captures.BALL)
SPHERE = trimesh.creation.icosphere(3, 0.5)
UNLIT = captures.with_views(captures.fittable_scene(), lambda view: replace(view, lights=()))


def ball_depths(camera):
    rays = camera.pixel_directions()
    lengths = np.linalg.norm(rays, axis=2)
    distances = captures._distances(camera.position, rays / lengths[..., None], captures.BALL)[0]
    return np.where(np.isfinite(distances), distances / lengths, 0)


def test_given_cameras_come_back_with_the_chosen_colour_space(scene_folder):
    found = estimate_cameras(read_images(scene_folder, "linear"), ImageLoader())
    for record, view in zip(found.capture.records, captures.fittable_scene().views, strict=True):
        np.testing.assert_allclose(record.to_world, view.camera.to_world, atol=1e-12)
        assert record.color_space == "linear"


def test_one_projection_serves_every_pixel_origin():
    points, camera = np.random.default_rng(0).uniform(-0.3, 0.3, (3, 50)), RIG[1]
    x, y, depth = camera.project(points.T)
    shifted = camera.projection(OPENCV) @ np.vstack([points, np.ones(50)])
    np.testing.assert_allclose(shifted, [(x - 0.5) * depth, (y - 0.5) * depth, depth])
    blocks = PixelLookup(camera, step=4)(points.astype("f4"))
    np.testing.assert_array_equal(blocks, 1 + y // 4 * 40 + x // 4)


@pytest.mark.parametrize("lens", [Distortion((-0.3, 0.1), (0.01, 0)), Distortion(fisheye=True)])
def test_distortion_can_be_put_back(lens):
    camera = replace(RIG[0], fx=110.0, fy=110.0)
    y, x = np.mgrid[:120, :160].astype("f4")
    image, part = np.sin(x / 9) + np.cos(y / 7), camera.cropped(range(30, 130), range(20, 100))
    again = lens.add(lens.remover(camera, part)(image), part, camera)
    assert np.abs(again - image)[30:90, 45:115].max() < 0.02 and not again[:10].any()


def test_a_response_is_removed():
    camera, codes = RIG[0], np.full((120, 160, 3), 0.3)
    shown = srgb_to_linear(with_contrast(codes, 0.5)).astype("f4")
    plain = Response(0.5, 0.0, np.array([1, 2, 4])).removed_from(View(camera, (), shown))
    np.testing.assert_allclose(plain.image[5, 5], srgb_to_linear(codes[0, 0]) / [1, 2, 4], 1e-3)


def test_matting_finds_the_share_of_a_mixed_pixel():
    share = np.tile(np.clip(np.arange(20) - 9.6, 0, 1), (20, 1)).astype("f4")
    image = share[..., None] * np.float32([1, 0, 0]) + (1 - share[..., None]) * np.float32(
        [0, 0, 1]
    )
    cut, coverage, _ = cut_out(image, share > 0)
    np.testing.assert_allclose(coverage, share, atol=1e-3)
    assert cut[..., 2].max() < 1e-3


def test_the_minimum_cut_drops_specks_and_keeps_a_square():
    square = np.pad(np.ones((30, 30), bool), 15)
    evidence = np.where(square, 2.0, -2.0) + np.random.default_rng(0).normal(0, 2, square.shape)
    assert (shown_by(evidence, np.zeros_like(evidence), square & False) != square).mean() < 0.03


@pytest.mark.parametrize(("level", "source"), [(0.0, "black"), (0.3, "backdrop")])
def test_masks_are_found_against_black_or_cloth(level, source):
    cloth = np.float32([0, 0.1, 1]) * level
    views = [replace(x, image=x.image + cloth * ~foreground(x)[..., None]) for x in BALL.views]
    for view, truth, mask in zip(views, BALL.views, find_masks(views)[0], strict=True):
        assert mask.source == source
        assert (foreground(mask.applied_to(view)) != foreground(truth)).mean() < 0.005


def test_carving_keeps_what_few_views_vote_against():
    points = np.float32([[0, 0, 0], [0, 0, 0.45], [0, 0, 0.65], [0, 0, 9]]).T
    maps = [VoteMap(view.camera, 1.0 * ~foreground(view)) for view in BALL.views]
    kept, votes, framed = carve(points, maps, most=1)
    assert (kept.tolist(), votes.tolist(), framed.tolist()) == ([0, 1, 3], [0] * 3, [12, 12, 0])
    assert footprint(RIG[0], points[:, :1], 5).sum() == pytest.approx(25 * np.pi, rel=0.15)


def test_clutter_in_one_view_is_out_of_the_others_reach():
    shown = [foreground(view) for view in BALL.views]
    shown[0][:12, :12] = True
    reach = find_reach(RIG, shown)[0]
    assert not reach[:12, :12].any() and reach[foreground(BALL.views[0])].all()


def test_the_plane_sweep_measures_a_speckled_ball():
    def speckled(view):
        rays, depth = view.camera.pixel_directions(), ball_depths(view.camera)
        waves = np.random.default_rng(0).normal(0, 35, (3, 12))
        pattern = np.sin((view.camera.position + depth[..., None] * rays) @ waves).mean(axis=2)
        return replace(view, image=(view.image * (1 + pattern[..., None])).astype("f4"))

    scene = captures.with_views(BALL, speckled)
    prior, truth = estimate_depth_maps(scene, "measured")[0], ball_depths(RIG[0])
    known = prior.confidence == 1
    assert known.sum() > 0.4 * (truth > 0).sum()
    assert np.median(np.abs(prior.depth - truth)[known]) < 0.004
    assert estimate_depth_maps(scene, "none") == ()


def test_photometric_stereo_gives_the_normal_times_the_albedo():
    ways = np.array([[0, 0, 1], [0.6, 0, 0.8], [0, 0.6, 0.8], [-0.6, 0, 0.8]])
    normal, lights = (
        np.array([0.28, 0, 0.96]),
        [(DistantLight(x, np.full(3, np.pi)),) for x in ways],
    )
    found, _ = find_normals(0.5 * (ways @ normal)[None], lights, np.zeros((1, 3)))
    np.testing.assert_allclose(found[0], 0.5 * normal, atol=1e-4)


def test_a_studio_is_planned_as_it_was_asked():
    settings, scene = Settings(), captures.fittable_scene()
    plan = make_plan(scene, (), settings)
    assert plan.fit == FitPlan(settings) and plan_depth(scene, settings) == "none"
    assert plan.calibration.given.used.all() and not plan.calibration.given.poses_moved


@pytest.mark.parametrize(("fixed_to", "factor"), [(None, 3), ("camera", 1)])
def test_every_weight_that_a_room_changes_is_in_the_plan(fixed_to, factor):
    scene, settings = replace(UNLIT, on_ground=True, lights_fixed_to=fixed_to), Settings()
    depths = [DepthPrior(*[1.0 * foreground(view)] * 2) for view in scene.views]
    plan = make_plan(scene, depths, settings)
    stated = {name: x for decision in plan.decisions for name, x in decision.values.items()}
    assert plan.fit.settings.normal_weight == pytest.approx(factor * settings.normal_weight)
    for name, value in vars(plan.fit.settings).items():
        assert value == pytest.approx(stated.get(name, getattr(settings, name)))
    assert plan.fit.trusts_depth and stated["trusts_depth"] and stated["estimate_lights"]
    assert plan.fit.in_room == (factor > 1)


@pytest.mark.parametrize("confidence", [0, 1])
def test_stereo_clears_a_view_whose_mask_is_suspected(confidence, monkeypatch):
    suspected = np.arange(len(BALL.views)) == 2
    monkeypatch.setattr("ti_betasurf.pipeline.planning.judge_poses", lambda _: (False, suspected))
    depths = [DepthPrior(1.0 * x, confidence * x) for x in map(foreground, BALL.views)]
    assert make_plan(BALL, depths, Settings()).calibration.given.used[2] == confidence


def test_one_viewpoint_is_planned_as_a_relief():
    views = [captures.photograph(RIG[:1], (light,)).views[0] for light in captures.LIGHTS]
    plan = make_plan(Scene(tuple(views)), (), Settings())
    assert plan.fit.is_relief and not (plan.fit.settings.retreat or plan.fit.settings.refine_poses)


def test_greedy_least_squares_finds_two_lamps():
    normals = np.random.default_rng(0).normal(size=(2000, 3))
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    shading = np.column_stack([(normals @ DIRECTIONS.T).clip(0), np.ones(2000)])
    lamps = np.array([[0, 0, 1.0], [0.8, -0.6, 0]])
    wanted = (normals @ lamps.T).clip(0) @ [1, 0.5] + 0.1
    _, found = GreedyNnls(shading, wanted, np.ones(2000)).lamps(2)
    assert (found @ lamps.T).max(axis=0).min() > np.cos(np.radians(3))


def test_calibration_keeps_right_lights_and_finds_a_flash():
    scene, backend = captures.fittable_scene(), open_backend("sycl")
    plan = make_plan(scene, (), Settings()).calibration
    assert calibrate(scene, (), plan, backend) is plan.given

    def flashed(camera):
        lamp = replace(captures.LIGHTS[0], position=camera.position)
        return View(camera, (), captures.render(camera, (lamp,))[0])

    scene = Scene(tuple(flashed(view.camera) for view in scene.views))
    found = calibrate(scene, (), make_plan(scene, (), Settings(iterations=80)).calibration, backend)
    lamp = lamps_among(found.lights[0])[0]
    way = getattr(lamp, "position", getattr(lamp, "direction", None))
    assert found.lights_fixed_to == "camera"
    assert -way @ found.cameras[0].forward > 0.95 * np.linalg.norm(way)


def test_the_start_lies_on_the_hull_and_sinks_to_the_depths():
    def radii(depths):
        start = initialise(BALL, depths, Calibration.of(BALL.views), FitPlan(Settings()))
        surfels = start.frame.inverse().parameters(start.surfels)
        position = surfels[ROWS["position"]].T
        outward = np.abs(np.sum(axes(surfels)[2] * position, axis=1))
        assert start.frame.size == pytest.approx(1, abs=0.12) and np.median(outward) > 0.35
        return np.median(np.linalg.norm(position, axis=1))

    deeper = [DepthPrior(depth + 0.1 * (depth > 0), depth > 0) for depth in map(ball_depths, RIG)]
    assert radii(()) == pytest.approx(0.5, abs=0.025) and radii(deeper) < 0.45


def test_the_schedule_begins_and_ends_as_set():
    settings = Settings()
    first, last = (ScheduleState.at(step, settings) for step in (0, settings.iterations))
    assert (first.rays, first.push, first.rate) == (settings.first_rays, settings.retreat, 1)
    assert (last.rays, last.push, last.rate) == pytest.approx((2600, 0, settings.final_rate))
    assert [wanted_surfels(step, settings) for step in (0, 1800)] == [2000, 7000]
    assert [share_of_work(step, settings) for step in (0, 1800)] == pytest.approx([0, 1])
    assert sorted(draw.view for draw in draws(0, 3, 7)) == [*range(7)]


def test_a_surfel_splits_along_its_longer_axis():
    parent = discs_at(np.zeros((1, 3)), np.array([[0, 0, 1.0]]), 1.0, 0.9, 0.0)
    parent[ROWS["scale"].start + 1] = 2
    children = split(Population.of(parent), np.array([0])).parameters
    np.testing.assert_allclose(children[ROWS["position"]].T, [[0, 0.7, 0], [0, -0.7, 0]], atol=1e-6)


def test_the_winding_number_is_one_inside_and_zero_outside():
    areas = SPHERE.face_normals * SPHERE.area_faces[:, None]
    grid, winding = winding_number(SPHERE.triangles_center, areas, finest=0.04)
    inside, outside = grid.interpolate(winding, np.array([[0, 0, 0.0], [0, 0, 0.65]]))
    assert inside > 0.9 and abs(outside) < 0.15


def test_an_unseen_cap_carries_on_the_curve():
    vertices, seen = np.array(SPHERE.vertices), SPHERE.vertices[:, 2] < 0.45
    dented = np.where(seen[:, None], vertices, vertices * [1, 1, 0.5])
    edges = adjacency(SPHERE.faces, len(vertices)).sign().astype(float)
    faired = fair_unseen(dented, edges, seen, Envelope(2 * vertices))
    assert np.abs(np.linalg.norm(faired, axis=1) - 0.5).max() < 0.04


def test_specks_and_cavities_are_no_parts():
    speck, cavity = SPHERE.copy().apply_scale(0.01), SPHERE.copy().apply_scale(0.5)
    cavity.invert()
    whole = trimesh.util.concatenate([SPHERE, speck, cavity])
    assert real_parts(whole.vertices, whole.faces, closed=True).sum() == len(SPHERE.faces)


def test_splitting_edges_keeps_a_mesh_closed_and_rays_find_it():
    mesh = TriangleMesh.of(SPHERE.vertices, SPHERE.faces)
    finer = split_edges(mesh, np.random.default_rng(0).random(len(mesh.edge_lengths)) < 0.5)
    assert not finer.topology.on_rim.any() and finer.areas.sum() == pytest.approx(SPHERE.area, 1e-5)
    hits = Tracer(finer).first_hits(np.zeros((3, 1)), np.eye(3))
    np.testing.assert_allclose(hits.distance, 0.5, atol=0.005)


def test_a_refinement_step_balances_its_terms():
    step = Step(TriangleMesh.of(SPHERE.vertices, SPHERE.faces))
    ones = np.ones(len(SPHERE.vertices), "f4")
    step.move_vertices(ones, 2 * ones)
    step.move_vertices(3 * ones, 0 * ones)
    np.testing.assert_allclose(step.solve(0 * ones), 0.5, atol=1e-4)


def test_a_stored_result_comes_back_as_it_was(tmp_path):
    store, given = Store(tmp_path, tmp_path), BALL.views[0]
    lens = Distortion(bend=("fov", (0.9,)))
    result = (
        given,
        Calibration.of(BALL.views),
        lens,
        {3: range(2, 9)},
        np.float32(0.1),
        tmp_path / "a",
    )
    store.save("stage", "key", result, 2.5, [given])
    loaded, seconds = store.load("stage", "key", [given])
    assert seconds == 2.5 and loaded[0] is given and loaded[2:] == result[2:]
    assert store.key(loaded) == store.key(result) != store.key(result[1:])
    assert store.load("stage", "another key", [given]) is None
