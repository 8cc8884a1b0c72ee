"""Outlines are found without masks, against the backdrops that people use."""

from functools import cache

import captures
import cv2
import numpy as np
import pytest

import ti_betasurf as bs
from ti_betasurf.imaging.foreground import foreground
from ti_betasurf.multiview.checks import require_fittable

RIG = captures.cameras(8, width=160, height=120)
FLOOR = -0.33
AMBIENT = bs.AmbientLight(np.full(3, 0.08))


@cache
def shots(spheres=captures.SPHERES):
    return [captures.render(camera, (*captures.LIGHTS, AMBIENT), spheres) for camera in RIG]


def plain(colour):
    return lambda _camera, _index: np.array(colour) * np.ones((120, 160, 3))


def uneven(_camera, index):
    """Dim, brighter in the middle, and different in each view."""
    y, x = np.mgrid[-1:1:120j, -1:1:160j]
    return (0.01 + 0.004 * index) * np.exp(0.3 * x - x * x - y * y)[..., None] * np.ones(3)


def cloth(albedo):
    """A mottled round table top in a dark room, with the spheres' shadows on it."""

    def backdrop(camera, _index):
        rays = camera.pixel_directions()
        depth = (FLOOR - camera.position[2]) / rays[..., 2:]
        points = (camera.position + depth * rays).reshape(-1, 3)
        x, y, _ = points.T
        tone = (1 + 0.2 * np.sin(7 * x) * np.sin(5 * y + x)) * (np.hypot(x, y) < 1.5)
        light = captures.shading(points, np.array([0, 0, 1.0]), (*captures.LIGHTS, AMBIENT))
        return 0.002 + (albedo * tone[:, None] * light).reshape(rays.shape) * (depth > 0)

    return backdrop


def scene_on(backdrop, spheres=captures.SPHERES, poses=None):
    noise = np.random.default_rng(0)
    images = [
        np.where(mask[..., None] > 0, image, backdrop(camera, index))
        * noise.normal(1, 0.01, image.shape)
        for index, (camera, (image, mask)) in enumerate(zip(RIG, shots(spheres), strict=True))
    ]
    poses = poses or [camera.to_world for camera in RIG]
    return bs.scene_from_arrays(images, poses, (RIG[0].fx, RIG[0].fy, 80, 60))


def wrong_share(scene, spheres=captures.SPHERES):
    """Of the object's area, the pixels that are sorted wrongly, bar those on the very outline."""
    wrong = area = 0
    for view, (_, mask) in zip(scene.views, shots(spheres), strict=True):
        rim = cv2.morphologyEx(mask, cv2.MORPH_GRADIENT, np.ones((3, 3))) > 0
        wrong, area = wrong + ((foreground(view) != mask) & ~rim).sum(), area + mask.sum()
    return wrong / area


BACKDROPS = {
    "white": plain(1.0),
    "grey": plain(0.18),
    "magenta": plain([0.6, 0.05, 0.5]),
    "dim and uneven": uneven,
    "dark cloth": cloth(np.full(3, 0.05)),
    "bright cloth": cloth(np.array([0.4, 0.38, 0.42])),
}


@pytest.mark.parametrize("name", BACKDROPS)
def test_the_object_is_found(name):
    scene = scene_on(BACKDROPS[name])
    assert wrong_share(scene) < 0.02
    assert require_fittable(scene) == ()
    assert not scene.views[0].image[:5].any()


def test_dark_paint_stays_object():
    spheres = (*captures.SPHERES, ((0.1, -0.15, 0.12), 0.14, (0.01, 0.01, 0.01)))
    assert wrong_share(scene_on(plain(0.04), spheres), spheres) < 0.01


def test_clutter_that_the_other_views_deny_is_not_object():
    def with_a_mug(camera, index):
        backdrop = plain(0.1)(camera, index)
        return cv2.circle(backdrop, (20, 25), 11, (0.5, 0.3, 0.2), -1) if index == 2 else backdrop

    scene = scene_on(with_a_mug)
    assert not foreground(scene.views[2])[:40, :35].any() and wrong_share(scene) < 0.02


def test_wrong_poses_are_still_diagnosed_against_a_backdrop():
    scene = scene_on(plain(1.0), poses=[np.linalg.inv(camera.to_world) for camera in RIG])
    with pytest.raises(bs.BetasurfError, match="world_to_camera"):
        require_fittable(scene)


def test_an_object_that_the_border_cuts_stays_on_black():
    views = captures.photograph(captures.cameras(zoom=2.2)).views
    camera = views[0].camera
    poses, lens = [view.camera.to_world for view in views], (camera.fx, camera.fy, 32, 24)
    scene = bs.scene_from_arrays([view.image for view in views], poses, lens, captures.LIGHTS)
    captures.assert_same_views(scene.views, views, 1e-7)
