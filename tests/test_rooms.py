"""Fits of captures whose lights, exposures or poses are unknown or wrong, and their verdicts."""

import json
import shutil
from dataclasses import replace

import captures
import numpy as np
import pytest
from commands import SMALL, SMALL_SETTINGS, metrics_of, run
from PIL import Image
from scipy.spatial.transform import Rotation

import ti_betasurf as bs
from ti_betasurf.fitting.checkpoint import unpack_start
from ti_betasurf.fitting.loop import Fitting
from ti_betasurf.fitting.rig.poses import distance_moved
from ti_betasurf.multiview.pose_accuracy import judge_poses
from ti_betasurf.pipeline.stages import begin_fit
from ti_betasurf.rendering.choice import open_backend
from ti_betasurf.scene.directions import spiral
from ti_betasurf.scene.frame import Frame
from ti_betasurf.scene.lights import lamps_among, moved, scaled
from ti_betasurf.scene.srgb import to_srgb8

SCENE = captures.fittable_scene()
RIG = [view.camera for view in SCENE.views]
GOOD = 0.013  # Chamfer distance


def fit(scene, **changes):
    return bs.fit(scene, **SMALL_SETTINGS | changes)


def distance(result):
    mesh = bs.extract_mesh(result, result.scene, detail=True)
    return bs.chamfer(mesh, captures.true_mesh(), to_surface=False).chamfer


def lit_by(lights_of):
    """Masked photographs with these lights for each view, which the scene does not tell."""
    views = (captures.photograph([RIG[k]], lights_of(k)).views[0] for k in range(len(RIG)))
    return bs.Scene(
        tuple(replace(view, lights=(), mask=captures.render(view.camera)[1]) for view in views)
    )


def degrees_to_nearest(true, found):
    toward = [getattr(one, "position", getattr(one, "direction", 0)) for one in lamps_among(found)]
    cosines = toward @ true.position / np.linalg.norm(toward, axis=1)
    return np.degrees(np.arccos(cosines.max() / np.linalg.norm(true.position)))


def with_view(index, change, scene=SCENE):
    views = list(scene.views)
    views[index] = change(views[index])
    return replace(scene, views=tuple(views))


def posed(view, turn=(0, 0, 0), shift=(0, 0, 0)):
    motion = np.eye(4)
    motion[:3] = np.column_stack([Rotation.from_rotvec(turn, degrees=True).as_matrix(), shift])
    return replace(view, camera=replace(view.camera, to_world=motion @ view.camera.to_world))


@pytest.fixture(scope="module")
def room(tmp_path_factory):
    """Photographs on white with no lights and no masks, and their run."""
    folder = tmp_path_factory.mktemp("room")
    description = captures.without(captures.write_images(folder, SCENE), "lights")
    for frame, camera in zip(description["frames"], RIG, strict=True):
        image, mask = captures.render(camera)
        frame["file_path"] += ".png"
        codes = to_srgb8(np.where(mask[..., None] > 0, image, 1.0))
        Image.fromarray(codes).save(folder / frame["file_path"])
    captures.save(folder, description)
    captures.save(
        folder, description | {"frames": description["frames"][:1]}, "transforms_test.json"
    )
    captures.true_mesh().export(folder / "reference.ply")
    return folder, run(
        "fit", folder, "--out", folder / "run", *SMALL, "--iterations", 700, "--detail"
    )


def test_images_and_poses_alone_give_the_shape_and_the_lamps(room):
    folder, output = room
    metrics = metrics_of(folder / "run")
    assert "estimated: they are fixed to the object" in output and "It matches the" in output
    assert metrics["chamfer"] < GOOD and metrics["psnr"] > 22 and metrics["warnings"] == []


def test_a_scene_and_render_take_the_lights_file_back(room, tmp_path):
    folder = shutil.copytree(room[0], tmp_path / "scene")
    shutil.copy(folder / "run" / "lights.json", folder)
    found = bs.load_scene(folder).views[0].lights
    assert max(degrees_to_nearest(true, found) for true in captures.LIGHTS) < 8

    run("render", folder / "run", "--out", tmp_path / "own")
    run("render", folder / "run", "--out", tmp_path / "relit", "--lights", folder / "lights.json")
    own, relit = (np.array(Image.open(tmp_path / x / "colour_000.png")) for x in ("own", "relit"))
    assert own.any() and np.abs(own.astype(int) - relit).max() <= 3


def test_lamps_on_the_camera_are_told_from_fixed_ones():
    lamp = bs.PointLight(np.array([1.5, 1.0, -1.0]), np.array([20.0, 20, 20]))
    result = fit(lit_by(lambda k: (moved(lamp, RIG[k].to_world),)))
    assert result.calibration.lights_fixed_to == "camera" and result.warnings == ()
    assert degrees_to_nearest(moved(lamp, RIG[5].to_world), result.views[5].lights) < 8


def test_a_lamp_that_moves_is_found_in_each_photograph(tmp_path):
    beside = [*spiral(8, 0.55)[[0, 5, 2, 7, 4, 1, 6, 3]]]
    lamps = [
        bs.PointLight(3 * c.to_world[:3, :3] @ d, np.full(3, 20.0))
        for c, d in zip(RIG, beside, strict=True)
    ]
    scene = lit_by(lambda k: (lamps[k],))
    named = [replace(view, name=f"{k}.exr") for k, view in enumerate(scene.views)]
    description = captures.write_images(tmp_path, replace(scene, views=named))
    for frame, view in zip(description["frames"], named, strict=True):
        frame["mask_path"] = f"{view.name}.png"
        Image.fromarray(np.uint8(255 * view.mask)).save(tmp_path / frame["mask_path"])
    captures.save(tmp_path, captures.without(description, "lights"))
    assert "change in each photograph" in run("fit", tmp_path, "--out", tmp_path, *SMALL)
    assert "8 images" in run("render", tmp_path, "--lights", tmp_path / "lights.json")
    views = bs.load_scene(tmp_path).views
    assert np.median([degrees_to_nearest(lamps[k], views[k].lights) for k in range(8)]) < 5


def test_a_scene_can_state_what_its_lights_are_fixed_to():
    scene = replace(lit_by(lambda _: captures.LIGHTS), lights_fixed_to="camera")
    assert fit(scene, iterations=8, refine_lights=False).calibration.lights_fixed_to == "camera"


def test_right_lights_are_believed_and_a_users_lights_file_is_kept(
    finished_run, scene_folder, tmp_path
):
    found = json.loads((finished_run / "lights.json").read_text())["lights"]
    for entry, true in zip(found, captures.LIGHTS, strict=True):
        np.testing.assert_allclose(entry["position"], true.position, atol=1e-9)
        np.testing.assert_allclose(entry["intensity"], true.intensity, rtol=1e-9)
    assert metrics_of(finished_run)["warnings"] == []

    (tmp_path / "lights.json").write_text("[]")
    assert "found-lights.json" in run(
        "fit", scene_folder, "--out", tmp_path, *SMALL, "--iterations", 1
    )
    assert (tmp_path / "lights.json").read_text() == "[]"


def test_a_guessed_lamp_gives_way_and_that_is_said():
    guess = (bs.DistantLight(np.array([1.0, 0, 0]), np.ones(3)),)
    result = fit(captures.with_views(SCENE, lambda view: replace(view, lights=guess)))
    assert distance(result) < GOOD and "estimated ones were used" in result.warnings[0]


def test_exposure_white_balance_and_the_rooms_light_are_estimated():
    factor = np.array([1.3, 1.2, 1.1], np.float32)
    bright = captures.photograph(RIG, (*captures.LIGHTS, bs.AmbientLight(np.full(3, 0.15))))
    scene = captures.with_views(bright, lambda view: replace(view, lights=captures.LIGHTS))
    found = fit(with_view(2, lambda v: replace(v, image=factor * v.image), scene), iterations=600)
    np.testing.assert_allclose(found.calibration.exposures[2], factor, rtol=0.06)
    np.testing.assert_allclose(np.delete(found.calibration.exposures, 2, axis=0), 1, rtol=0.03)
    assert found.views[0].lights[-1].intensity.mean() > 0.02


def test_exif_gives_the_first_exposures(tmp_path):
    description = captures.write_images(tmp_path, SCENE)
    for index, (frame, view) in enumerate(zip(description["frames"], SCENE.views, strict=True)):
        exif, share = Image.Exif(), 0.25 if index == 1 else 1
        exif.get_ifd(0x8769).update({0x829A: share / 30, 0x829D: 8.0, 0x8827: 100})
        frame["file_path"] += ".jpg"
        Image.fromarray(to_srgb8(share * view.image)).save(tmp_path / frame["file_path"], exif=exif)
    scene = bs.load_scene(captures.save(tmp_path, description))
    still = {"iterations": 0, "refine_poses": False, "refine_lights": False}
    np.testing.assert_allclose(fit(scene, **still).calibration.exposures[:3, 0], [1, 0.25, 1])
    dimmed = with_view(1, lambda v: replace(v, lights=[scaled(x, 0.25) for x in v.lights]), scene)
    assert (fit(dimmed, **still).calibration.exposures == 1).all()


ROUGH = replace(
    SCENE,
    views=tuple(
        posed(view, shift=0.04 * (shift - spiral(8).mean(axis=0)))
        for view, shift in zip(SCENE.views, spiral(8)[[3, 6, 0, 4, 7, 2, 5, 1]], strict=True)
    ),
)


def test_rough_poses_are_refined_and_stay_in_the_users_frame():
    result = fit(ROUGH, iterations=400)
    assert judge_poses(ROUGH.views)[0] and not judge_poses(result.views)[0]
    given, found = ([view.camera for view in each] for each in (ROUGH.views, result.views))
    assert np.mean([*map(distance_moved, RIG, found)]) < 0.7 * np.mean(
        [*map(distance_moved, RIG, given)]
    )
    assert distance(result) < 1.5 * GOOD


def test_right_poses_outlast_a_false_alarm(monkeypatch):
    scene = captures.fittable_scene()
    alarm = True, np.arange(len(scene.views)) == 2
    monkeypatch.setattr("ti_betasurf.pipeline.planning.judge_poses", lambda _: alarm)
    start = begin_fit(scene, bs.Settings(max_surfels=1000), open_backend("sycl")).calibration()
    assert start.used.all() and not start.poses_moved


@pytest.mark.parametrize(
    ("preset", "changes"),
    [
        ("paper", {}),
        ("fast", dict.fromkeys(("refine_poses", "refine_lights", "refine_exposures"), False)),
    ],
)
def test_nothing_is_refined_when_that_is_switched_off(preset, changes):
    result = bs.fit(ROUGH, preset, iterations=24, **changes)
    captures.assert_same_views(result.views, ROUGH.views)


def test_a_misplaced_view_is_mended_and_a_foreign_one_left_out():
    other = (((0.1, -0.3, 0.4), 0.2, (0.9, 0.9, 0.1)),)
    scene = with_view(3, lambda view: posed(view, turn=(0, 0, 15), shift=(0, 0, 0.06)))
    foreign = captures.render(RIG[6], spheres=other)[0]
    result = fit(with_view(6, lambda view: replace(view, image=foreign), scene))
    left_out, mended = result.warnings
    assert "Left out" in left_out and "006.exr" in left_out
    assert "Mended" in mended and "003.exr" in mended
    assert distance_moved(RIG[3], result.views[3].camera) < 0.015 and distance(result) < 1.2 * GOOD


def test_rubble_is_not_reported_as_success(tmp_path):
    pairs = zip(SCENE.views, [RIG[k] for k in (3, 6, 0, 5, 7, 2, 4, 1)], strict=True)
    shuffled = replace(SCENE, views=tuple(replace(view, camera=other) for view, other in pairs))
    captures.save(tmp_path, captures.write_images(tmp_path, shuffled))
    output = run(
        "fit",
        tmp_path,
        "--out",
        tmp_path / "run",
        *SMALL,
        "--iterations",
        100,
        "--set",
        "refine_lights=false",
    )
    warning = metrics_of(tmp_path / "run")["warnings"][0]
    assert "cannot be trusted" in warning and f"Warning: {warning}" in output
    page = (tmp_path / "run" / "report.html").read_text()
    assert page.index("cannot be trusted") < page.index("<dl>")


def test_a_resumed_fit_keeps_what_it_had_found():
    settings, backend = (
        bs.Settings(**SMALL_SETTINGS | {"iterations": 32, "refine_lights": False}),
        open_backend(),
    )
    scene = captures.with_views(ROUGH, lambda view: replace(view, lights=()))
    first = begin_fit(scene, settings, backend)
    for _ in range(29):
        first.advance()
    start = unpack_start(state := first.state(), scene.views)
    second = Fitting(scene, (), first.plan, start, backend.sibling(), state)
    for ours, theirs in zip(second.targets, first.targets, strict=True):
        np.testing.assert_allclose(ours.lights, theirs.lights, rtol=1e-6)
        captures.assert_same_camera(ours.camera, theirs.camera)


def test_a_view_that_shows_only_lit_rims_is_not_odd():
    behind = bs.PointLight(np.array([0.0, 0.0, 1.5]) - RIG[0].position, np.full(3, 30.0))
    scene = with_view(0, lambda _: captures.photograph(RIG[:1], (behind,)).views[0])
    result = fit(scene)
    assert result.calibration.used.all() and result.warnings == ()


def test_the_outlines_judge_the_poses_alike_wherever_the_origin_is():
    for origin in 50 * np.vstack([np.eye(3), -np.eye(3)]):
        are_rough, misplaced = judge_poses([*map(Frame(origin, 1.0).view, SCENE.views)])
        assert not are_rough and not misplaced.any()
