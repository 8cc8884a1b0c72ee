"""Several photographs at one pose."""

from dataclasses import replace
from functools import cache

import captures
import numpy as np

from ti_betasurf.fitting.rig.poses import Poses
from ti_betasurf.imaging.foreground import foreground
from ti_betasurf.multiview.checks import require_fittable
from ti_betasurf.multiview.masks import shared_masks
from ti_betasurf.multiview.pose_accuracy import judge_poses
from ti_betasurf.multiview.visual_hull import find_frame
from ti_betasurf.scene.viewpoints import combined, viewpoints
from ti_betasurf.scene.views import Scene, View
from ti_betasurf.segmentation.backdrop.segmenter import find_masks
from ti_betasurf.segmentation.result import masked

RIG = captures.cameras(6, width=96, height=72)


@cache
def one_lamp_at_a_time():
    shots = [(camera, (light,)) for light in captures.LIGHTS for camera in RIG]
    return Scene(tuple(View(*shot, captures.render(*shot)[0]) for shot in shots))


def test_light_adds_up_at_each_viewpoint():
    views = one_lamp_at_a_time().views
    assert viewpoints(views) == [[k, k + 6, k + 12] for k in range(6)]
    for view in combined(views):
        expected = captures.render(view.camera, view.lights)[0]
        np.testing.assert_allclose(view.image, expected, atol=1e-6)


def test_half_dark_photographs_share_one_outline_and_raise_no_alarm():
    scene, whole = one_lamp_at_a_time(), captures.photograph(RIG)
    assert min(foreground(view).sum() for view in scene.views) < 100
    for outline, view in zip(shared_masks(scene.views), 3 * whole.views, strict=True):
        np.testing.assert_array_equal(outline.coverage, foreground(view))
    assert require_fittable(scene) == ()
    assert not judge_poses(scene.views)[1].any()
    assert find_frame(scene.views)[0].size == find_frame(whole.views)[0].size


def segmented(views):
    return masked(views, find_masks(views)[0])


def test_a_backdrop_is_found_once_for_each_viewpoint():
    def before_cloth(view):
        bare = captures.render(view.camera)[1][..., None] == 0
        return replace(view, image=view.image + np.float32([0.02, 0.05, 0.3]) * bare)

    views = segmented(captures.with_views(one_lamp_at_a_time(), before_cloth).views)
    assert views[0].outline is views[6].outline is views[12].outline
    for view, truth in zip(views, one_lamp_at_a_time().views, strict=True):
        assert (foreground(view) != captures.render(view.camera)[1]).mean() < 0.01
        assert np.abs(view.image - truth.image).mean() < 0.003


def test_a_mask_on_one_photograph_serves_its_viewpoint():
    views = list(one_lamp_at_a_time().views)
    views[6] = replace(views[6], mask=captures.render(RIG[0])[1])
    first, second = segmented(views)[:2]
    np.testing.assert_array_equal(first.mask, views[6].mask)
    assert second.mask is None


def test_photographs_at_one_pose_move_together():
    poses = Poses([RIG[0], RIG[1], RIG[0]], believed=False)
    poses.correction.value[0] = 0.01
    moved = poses.to_world()
    np.testing.assert_array_equal(moved[0], moved[2])
    np.testing.assert_allclose(moved[1], RIG[1].to_world, atol=1e-12)
    assert np.abs(moved[0] - RIG[0].to_world).max() > 0.01
