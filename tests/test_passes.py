"""Passes, and the hull that outlines agree on, from the exact outlines of three spheres."""

from dataclasses import replace
from pathlib import Path

import captures
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from ti_betasurf.cameras.features.model import SparseModel
from ti_betasurf.cameras.posed import PosedCamera
from ti_betasurf.errors import BetasurfError
from ti_betasurf.imaging.distortion import Distortion
from ti_betasurf.meshing.grid import Grid
from ti_betasurf.meshing.ground import keep_floors
from ti_betasurf.scene.srgb import to_srgb8
from ti_betasurf.segmentation.consensus import find_consensus
from ti_betasurf.segmentation.outline import Outline, overlap
from ti_betasurf.segmentation.picture import Picture
from ti_betasurf.segmentation.prompted.assembly import Assembly
from ti_betasurf.segmentation.prompted.joining import joined
from ti_betasurf.segmentation.prompted.outlining import passes_by
from ti_betasurf.segmentation.prompted.standing import ground_under
from ti_betasurf.segmentation.prompted.verdict import require_one_object, warnings_on

RIG = captures.cameras(10, width=240, height=200)
ROD = tuple(((0.15 * k, 0.0, 0.0), 0.12, (0.05, 0.1, 0.9)) for k in range(-3, 4))


def similarity(seed, scale=1.0):
    rng, matrix = np.random.default_rng(seed), np.eye(4)
    turn = Rotation.from_euler("xz", [rng.uniform(1.6, 3.1), rng.uniform(0, 6)])
    matrix[:3] = np.column_stack([scale * turn.as_matrix(), rng.normal(0, 0.05, 3)])
    return matrix


def taken(cameras, spheres=captures.SPHERES):
    """The pictures and outlines."""
    renders = [captures.render(camera, spheres=spheres) for camera in cameras]
    pairs = [*zip(cameras, renders, strict=True)]
    pictures = [Picture(camera, to_srgb8(image)) for camera, (image, _) in pairs]
    return pictures, [Outline(camera, camera, mask > 0) for camera, (_, mask) in pairs]


def moved(cameras, matrix):
    return [PosedCamera(camera, Distortion(), 0).moved(matrix).camera for camera in cameras]


def passes_of(outlines, *runs):
    def model(run):
        cameras = {k: PosedCamera(outlines[k].camera, Distortion(), 0) for k in run}
        return SparseModel(cameras, np.empty((0, 3)), dict.fromkeys(run, np.empty(0, int)))

    return passes_by(dict(enumerate(outlines)), [*map(model, runs)])


def as_if_from(outlines, cameras):
    return [own.posed(camera.to_world) for own, camera in zip(outlines, cameras, strict=True)]


def runs_of(passes):
    return [[*one.outlines] for one in passes]


def test_one_object_that_lay_still_is_one_pass():
    assert runs_of(passes_of(taken(RIG * 2)[1], range(20))) == [[*range(20)]]


@pytest.mark.parametrize("matched_on", ["room", "object", "nothing"])
@pytest.mark.parametrize("seed", [0, 1])
def test_passes_are_told_apart_and_joined(seed, matched_on):
    true = RIG + moved(RIG[:7], similarity(seed))
    pictures, outlines = taken(true)
    believed = {"room": RIG[:7], "object": true[10:], "nothing": moved(RIG[:7], similarity(9, 30))}
    outlines = as_if_from(outlines, RIG + believed[matched_on])
    models = [range(10), range(10, 17)] if matched_on == "nothing" else [range(17)]
    passes = passes_of(outlines, *models)
    assert runs_of(passes) == [[*range(10)], [*range(10, 17)]]
    pictures = [replace(x, camera=own.camera) for x, own in zip(pictures, outlines, strict=True)]
    together, apart = joined(passes, dict(enumerate(pictures)))
    found = np.vstack([one.model.positions for one in together])
    assert not apart
    assert np.linalg.norm(found - [camera.position for camera in true], axis=1).max() < 0.1


@pytest.mark.parametrize("is_alike", [True, False])
def test_passes_that_fit_no_one_object_are_never_joined(is_alike):
    colours = [colour for *_, colour in captures.SPHERES[:1] * 7]
    other = [(*x[:2], own) for x, own in zip(ROD, colours, strict=True)] if is_alike else ROD
    (first, ours), (second, theirs) = taken(RIG), taken(RIG[:7], other)
    pictures, names = dict(enumerate(first + second)), {k: f"{k}.jpg" for k in range(17)}
    together, apart = joined(passes_of(ours + theirs, range(17)), pictures)
    assert (runs_of(together), runs_of(apart)) == ([[*range(10)]], [[*range(10, 17)]])
    found = Assembly(together, apart, find_consensus(ours))
    if is_alike:
        require_one_object(found, pictures, names, Path("photos"))
        (said,) = warnings_on(found, names, 17)
        assert "10.jpg to 16.jpg could not be joined" in said and "lying on its side" in said
    else:
        with pytest.raises(BetasurfError, match=r"two different objects, one in 0\.jpg to 9\.jpg"):
            require_one_object(found, pictures, names, Path("photos"))


def test_one_outline_that_lacks_a_part_or_has_too_much_hardly_changes_the_hull():
    outlines = taken(RIG)[1]
    lacking = taken(RIG[:1], captures.SPHERES[:1])[1][0]
    extra = taken(RIG[4:5], (*captures.SPHERES, ((0, 0, -0.45), 0.15, (1, 1, 1))))[1][0]
    hull = find_consensus([lacking, *outlines[1:4], extra, *outlines[5:]])
    assert overlap(lacking.shown, outlines[0].shown) < 0.8
    sound = find_consensus(outlines)
    assert min(overlap(hull.shown_in(x), sound.shown_in(x)) for x in RIG) > 0.9


def test_a_sheets_ground_sinks_to_where_the_outlines_end_and_never_rises():
    outlines = taken(RIG, captures.BALL)[1]
    hull, ((*_, height), radius, _) = find_consensus(outlines), captures.BALL[0]
    assert height - 1.2 * radius < hull.sunk_ground(height, outlines) < height - 0.6 * radius
    assert hull.sunk_ground(height - 2 * radius, outlines) == height - 2 * radius


def test_a_ground_without_features_is_as_high_as_the_outlines_allow():
    (own,) = passes_of(taken(RIG, captures.BALL)[1], range(10))
    ground = ground_under(own, find_consensus([*own.outlines.values()]))
    assert ground.up[2] > 0.999
    assert -0.52 < ground.height < -0.45


@pytest.mark.parametrize("shows_a_floor", [True, False])
def test_a_floor_that_sank_into_the_ground_is_kept_and_a_rings_hole_is_not(shows_a_floor):
    grid = Grid(np.array([-10.0, -10, -1.5]), 1.0, (21, 21, 12))
    x, y, _ = np.indices(grid.shape) - 10
    field = np.abs(np.hypot(x, y) - 7) - 1.5
    sunken = np.random.default_rng(0).uniform([-5, -5, -3], [5, 5, -1], (2000, 3))
    keep_floors(field, grid, sunken if shows_a_floor else sunken[:0])
    assert (field[10, 10, 3] < 0) == shows_a_floor
    assert field[10, 10, 8] > 0 and field[0, 0, 3] > 0
