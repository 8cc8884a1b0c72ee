"""Sound rigs are bounded and pass; broken ones are told their cause and a cure that works."""

import json
import re
from dataclasses import replace

import numpy as np
import pytest
from captures import (
    BALL,
    LIGHTS,
    SPHERES,
    assert_same_views,
    cameras,
    clean_scene,
    fittable_scene,
    photograph,
    render,
    save,
    with_poses,
    with_views,
    write_images,
)
from scipy.spatial.transform import Rotation

from ti_betasurf.errors import BetasurfError
from ti_betasurf.multiview.bounds import find_bounds
from ti_betasurf.multiview.checks import require_fittable
from ti_betasurf.pipeline.loading import load_scene
from ti_betasurf.scene.lights import PointLight
from ti_betasurf.scene.views import Scene

ROD = tuple(((x, 0.0, 0.3 * x), 0.2, (0.7, 0.7, 0.7)) for x in (-0.35, 0.0, 0.35))
SIDE_LIGHT = (PointLight(np.array([0.3, 3.0, 0.8]), np.full(3, 15.0)),)

# The cameras, the lights, the object, and how much larger than it the bounds may be.
RIGS = {
    "six views": (cameras(), LIGHTS, SPHERES, 1.3),
    "thirty views": (cameras(30), LIGHTS, SPHERES, 1.3),
    "symmetric": (cameras(), LIGHTS, BALL, 1.3),
    "narrow arc": (cameras(arc=30), LIGHTS, SPHERES, 2.4),
    "narrow arc, end on": (cameras(arc=30), LIGHTS, ROD, 2.4),
    "half unlit": (cameras(), SIDE_LIGHT, SPHERES, 1.8),
    "half unlit ball": (cameras(8), SIDE_LIGHT, BALL, 1.8),
    "half unlit, narrow arc": (cameras(arc=30), SIDE_LIGHT, SPHERES, 2.4),
    "cut by the border": (cameras(zoom=2), LIGHTS, SPHERES, 2.2),
    "small in the image": (cameras(zoom=0.3), LIGHTS, SPHERES, 1.6),
}


def assert_bounds(subject, spheres, slack):
    reach = max(np.linalg.norm(centre - subject.centre) + radius for centre, radius, _ in spheres)
    assert reach <= subject.radius <= slack * 0.55


@pytest.mark.parametrize("name", RIGS)
def test_sound_rig_is_bounded_and_raises_no_alarm(name):
    rig, lights, spheres, slack = RIGS[name]
    scene = photograph(rig, lights, spheres)
    assert_bounds(find_bounds(scene.views), spheres, slack)
    assert all(re.search("the border|may be right", text) for text in require_fittable(scene))


@pytest.mark.parametrize(("scale", "shift"), [(1000, 0), (1, 1e6), (1e-3, 1e3)])
def test_frame_and_units_do_not_matter(scale, shift):
    turn = Rotation.from_euler("xyz", [90, 20, 40], degrees=True).as_matrix()

    def move(point):
        return scale * turn @ point + shift

    def move_pose(pose):
        return np.vstack([np.column_stack([turn @ pose[:3, :3], move(pose[:3, 3])]), pose[3]])

    lights = tuple(replace(light, position=move(light.position)) for light in LIGHTS)
    scene = with_views(with_poses(clean_scene(), move_pose), lambda v: replace(v, lights=lights))
    subject, expected = find_bounds(scene.views), find_bounds(clean_scene().views)
    np.testing.assert_allclose(subject.centre, move(expected.centre), rtol=0, atol=1e-4 * scale)
    assert subject.radius == pytest.approx(scale * expected.radius, rel=1e-4)
    assert require_fittable(scene) == ()


def test_dark_object_under_a_moving_light_passes():
    rig = cameras(8)
    flashes = [(PointLight(camera.position, np.full(3, 0.01)),) for camera in rig]
    views = [photograph([rig[i]], flashes[i - 1 - i % 2]).views[0] for i in range(8)]
    assert require_fittable(Scene(tuple(views))) == ()
    assert_bounds(find_bounds(views), SPHERES, 1.8)


MISREAD = {
    "OpenCV": lambda m: m * [1, -1, -1, 1],
    "inverted": np.linalg.inv,
    "inverted.*OpenCV": lambda m: np.linalg.inv(m * [1, -1, -1, 1]),
    "mirrored.*left up back": lambda m: m * [-1, 1, 1, 1],
    "mirrored.*right down back": lambda m: m * [1, -1, 1, 1],
    "mirrored.*right up forward": lambda m: m * [1, 1, -1, 1],
    "left up forward": lambda m: m * [-1, 1, -1, 1],
    "left down back": lambda m: m * [-1, -1, 1, 1],
}


@pytest.mark.parametrize("name", MISREAD)
def test_convention_is_named_and_its_cure_works(tmp_path, name):
    description = write_images(tmp_path, with_poses(clean_scene(), MISREAD[name]))
    with pytest.raises(BetasurfError, match=f"seem to be .*{name}") as caught:
        require_fittable(load_scene(save(tmp_path, description)))
    cure = json.loads("{" + re.search("Add (.*) at the top", str(caught.value))[1] + "}")
    assert_same_views(load_scene(save(tmp_path, description | cure)).views, clean_scene().views)


def test_left_handed_world_is_named():
    unity = with_poses(clean_scene(), lambda m: np.diag([-1, 1, 1, 1]) @ m * [1, 1, -1, 1])
    with pytest.raises(BetasurfError, match='"right up forward", "left_handed_world": true'):
        require_fittable(unity)


def looking_away(pose, degrees):
    turned = pose.copy()
    turned[:3, :3] = pose[:3, :3] @ Rotation.from_euler("xy", degrees, degrees=True).as_matrix()
    return turned


def change_one(change):
    views = list(clean_scene().views)
    views[2] = change(Scene((views[2],))).views[0]
    return Scene(tuple(views))


def blacken(scene):
    return with_views(scene, lambda view: replace(view, image=0 * view.image))


RANDOM = np.random.default_rng(1)
BROKEN = {
    "cameras share no subject": lambda s: with_poses(
        s, lambda m: looking_away(m, RANDOM.uniform(-60, 60, 2))
    ),
    "002.exr shares no subject": lambda _: change_one(
        lambda s: with_poses(s, lambda m: looking_away(m, [35, 20]))
    ),
    "002.exr is mirrored": lambda _: change_one(
        lambda s: with_poses(s, lambda m: m * [-1, 1, 1, 1])
    ),
    "same place": lambda s: with_poses(s, lambda _: s.views[0].camera.to_world),
    "every image is all black": blacken,
    "002.exr is all black": lambda _: change_one(blacken),
    "cannot be told from the background": lambda s: with_views(
        s, lambda v: replace(v, image=v.image + 0.2)
    ),
    "seems inverted": lambda s: with_views(s, lambda v: replace(v, mask=1 - render(v.camera)[1])),
    "NaN": lambda s: with_views(s, lambda v: replace(v, image=v.image * np.nan)),
    "no light is on in 002.exr": lambda _: change_one(
        lambda s: with_views(s, lambda v: replace(v, lights=()))
    ),
    "no light is on": lambda s: with_views(
        s, lambda v: replace(v, lights=(replace(LIGHTS[0], intensity=np.zeros(3)),))
    ),
    "focal length": lambda s: with_views(s, lambda v: replace(v, camera=replace(v.camera, fx=2))),
    "focal length seems too short": lambda _: with_views(
        fittable_scene(), lambda v: replace(v, camera=replace(v.camera, fx=24, fy=24))
    ),
    "at least two": lambda s: Scene(s.views[:1]),
}


@pytest.mark.parametrize("message", BROKEN)
def test_broken_scene_is_refused(message):
    with pytest.raises(BetasurfError, match=message):
        require_fittable(BROKEN[message](clean_scene()), may_leave_out=False)


@pytest.mark.parametrize(
    ("message", "change"),
    [
        ("within the object", lambda v: {"lights": (replace(LIGHTS[0], position=np.zeros(3)),)}),
        ("times as far", lambda v: {"lights": (PointLight(1e3 * v.camera.position, np.ones(3)),)}),
        ("from behind", lambda v: {"lights": (PointLight(-v.camera.position, np.ones(3)),)}),
        ("overexposed", lambda v: {"white_level": 0.05}),
    ],
)
def test_doubtful_scene_is_warned_of(message, change):
    (warning,) = require_fittable(with_views(clean_scene(), lambda v: replace(v, **change(v))))
    assert message in warning
