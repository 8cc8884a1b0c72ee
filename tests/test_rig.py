"""The corrections to poses, lamps and exposures: their gradients, and when they are updated."""

from dataclasses import replace

import captures
import numpy as np
import pytest

from ti_betasurf.fitting.rig.rig import Rig
from ti_betasurf.fitting.targets import Target
from ti_betasurf.rendering.ray_grid import INTENSITY, ray_grid
from ti_betasurf.scene.calibration import Calibration
from ti_betasurf.scene.lights import AmbientLight, DistantLight, PointLight, moved
from ti_betasurf.scene.settings import Settings
from ti_betasurf.scene.views import View


class BareTarget:
    exposure, place = 1, Target.place

    def __init__(self, camera):
        self.camera = camera


def mixed_rig():
    """A flash, a room, a fixed lamp, and a sun that one view lacks. Two views share a pose."""
    cameras, white = captures.cameras(4), np.ones(3)
    flash = PointLight(np.array([0.3, 0.2, 0.1]), 5 * white)
    fixed = AmbientLight(0.1 * white), captures.LIGHTS[0], DistantLight(np.eye(3)[2], white)
    views = [
        View(camera, (moved(flash, camera.to_world), *fixed[: 2 + bool(k)]), np.zeros((1, 1, 3)))
        for k, camera in enumerate([*cameras, cameras[0]])
    ]
    start = replace(Calibration.of(views), exposures=np.linspace(0.5, 2, 15).reshape(5, 3))
    return Rig(start, Settings()), [BareTarget(view.camera) for view in views]


@pytest.mark.parametrize("name", ["poses", "lamps", "ambient", "exposures"])
def test_the_gradient_by_a_correction_is_that_of_finite_differences(name):
    (rig, targets), random = mixed_rig(), np.random.default_rng(0)
    for correction in rig._corrections.values():
        correction.value[...] = random.normal(0, 0.005, correction.value.shape)
    rig.place(targets, 1.0)
    d_poses, d_lights = random.normal(size=(5, 4, 4)), np.zeros((5, 4, 6))
    for slopes, target in zip(d_lights, targets, strict=True):  # as for a relative change
        sizes = np.linalg.norm(target.lights[:, :6].reshape(-1, 2, 3), axis=2).repeat(3, axis=1)
        slopes[: len(sizes)] = random.normal(size=sizes.shape) / (sizes + 1)
    found, value = rig.gradients(d_poses, d_lights)[name], rig._corrections[name].value

    def loss_after(place, step):
        value[place] += step
        rig.place(targets, 1.0)
        value[place] -= step
        return sum(
            (d_pose * x.camera.to_world).sum() + (slopes[: len(x.lights)] * x.lights[:, :6]).sum()
            for x, d_pose, slopes in zip(targets, d_poses, d_lights, strict=True)
        )

    places = np.ndindex(value.shape)
    expected = [(loss_after(place, 1e-6) - loss_after(place, -1e-6)) / 2e-6 for place in places]
    np.testing.assert_allclose(found.ravel(), expected, atol=3e-4 * np.abs(expected).max())


def passes_that_are_due(pull):
    """Of 40, in each of which the first view asks to be brighter by `pull`."""
    (rig, targets), due = mixed_rig(), []
    grid = ray_grid(targets[0].camera, Settings().transport)
    for epoch in range(40):
        rig.place(targets, 1.0)
        if rig.is_due(epoch):
            due.append(epoch)
            d_lights = np.zeros_like(targets[0].lights)
            d_lights[:, INTENSITY] = -pull
            rig.note(0, grid, 1.0, np.zeros((4, 3)), d_lights)
            rig.update(1.0)
    return due


def test_a_rig_that_was_given_rightly_is_only_checked_on():
    assert passes_that_are_due(0.0) == [*range(20), 20, 24, 28, 32, 36]


def test_a_rig_that_has_moved_is_updated_in_every_pass():
    assert passes_that_are_due(1.0) == [*range(40)]
