"""The page that `betasurf sheet` prints, and finding cameras from the markers on any sheet."""

import re
from pathlib import Path

import cv2
import numpy as np
import pytest
from commands import refusal, run
from PIL import Image

from ti_betasurf.cameras import coverage
from ti_betasurf.cameras.markers.design import DESIGNS
from ti_betasurf.cameras.markers.page import page_bounds
from ti_betasurf.cameras.markers.solve import CROPPED_ONE, MIRRORED_ONE, solve_cameras
from ti_betasurf.errors import BetasurfError
from ti_betasurf.fitting.checkpoint import differ_only_by_masks
from ti_betasurf.imaging.colour_model import to_bins
from ti_betasurf.imaging.resampling import shrunk
from ti_betasurf.photographs.previews import IntrinsicsGroup, Preview
from ti_betasurf.pipeline.loading import load_scene
from ti_betasurf.scene.sheet_scale import SheetScale
from ti_betasurf.segmentation.sheet.colours import Colours, density
from ti_betasurf.segmentation.sheet.estimate import MaskEstimate
from ti_betasurf.segmentation.sheet.evidence import Comparison
from ti_betasurf.segmentation.sheet.ground import Prediction
from ti_betasurf.segmentation.sheet.plane import on_the_plane
from ti_betasurf.synth.phone import walk_round
from ti_betasurf.synth.table import printed

CAMERAS = walk_round(np.zeros(3), 6, 800, 330)
DESK = np.array([[-250, -250], [250, 250]])


def desk_with_markers(dictionary, strays=False):
    """A grid of 4×4 markers of 30 mm, at 3 pixels a millimetre. Strays repeat its numbers."""
    page, markers = (
        np.full((1500, 1500), 230, np.uint8),
        cv2.aruco.getPredefinedDictionary(dictionary),
    )
    places = [(x, y) for x in range(510, 1000, 130) for y in range(510, 1000, 130)]
    for number, (x, y) in enumerate(places + [(1250, 500), (1250, 630), (1250, 760)] * strays):
        marker = markers.generateImageMarker(number % 16, 720)
        page[y : y + 90, x : x + 90] = 20 + 0.82 * shrunk(marker, 90)
    return np.dstack([page] * 3)


def pictures_of(page, bounds, cameras=CAMERAS, curl=0.0):
    """`curl` is how far the paper rises at 100 mm from its middle."""
    (left, bottom), (right, top) = bounds.tolist()
    for camera in cameras:
        fine = camera.resized(2 * camera.width, 2 * camera.height)
        x, y = on_the_plane(fine)
        for _ in range(3 if curl else 0):
            x, y = on_the_plane(fine, curl * np.minimum(np.square(x / 100), 2))
        columns = (x - left) / (right - left) * page.shape[1] - 0.5
        rows = (top - y) / (top - bottom) * page.shape[0] - 0.5
        picture = cv2.remap(page, columns, rows, cv2.INTER_LINEAR, borderValue=(150, 120, 90))
        yield shrunk(picture, max(camera.width, camera.height))


def surveyed(pictures, marker_size=None, ruler=None):
    sizes = [(picture, picture.shape[1::-1]) for picture in pictures]
    snapshots = [
        Preview(Path(), codes, IntrinsicsGroup(*size, (*sorted(size),), size), size)
        for codes, size in sizes
    ]
    return solve_cameras(snapshots, SheetScale.of(marker_size, ruler), "photos")


def worst_miss(found, unit=1.0):
    """In millimetres, from cameras that are 330 away."""
    eyes = [unit * station.camera.position for station in found.bundle.cameras.values()]
    return np.linalg.norm(np.subtract(eyes, [one.position for one in CAMERAS]), axis=1).max()


@pytest.mark.parametrize(("paper", "points"), [("a4", 595.3), ("Letter", 612), ("A3", 841.9)])
def test_the_pdf_has_the_papers_size(paper, points, tmp_path):
    run("sheet", "--paper", paper, "--out", tmp_path / "sheet.pdf")
    content = (tmp_path / "sheet.pdf").read_bytes()
    assert float(re.search(rb"/MediaBox \[ 0 0 (\S+)", content)[1]) == pytest.approx(
        points, abs=0.1
    )
    catalogue = int(re.search(rb"xref\n0 \d+\n.*\n(\d+)", content)[1])
    assert re.search(rb"/PrintScaling\s+/None", content[catalogue:].partition(b"endobj")[0])


def test_the_pdf_replaces_only_its_own_kind(tmp_path):
    for _ in range(2):
        run("sheet", "--out", tmp_path / "sheet.pdf")
    (tmp_path / "thesis.pdf").write_text("mine")
    assert "--overwrite" in refusal("sheet", "--out", tmp_path / "thesis.pdf")
    assert (tmp_path / "thesis.pdf").read_text() == "mine"


def test_our_large_sheet_gives_millimetres_unasked():
    design = DESIGNS["A3"]
    found = surveyed(pictures_of(printed(design), page_bounds(design)))
    assert found.unit == "mm" and not found.warnings
    assert worst_miss(found) < 3


@pytest.mark.parametrize(("scale", "ruler"), [((1, 0.94), None), ((0.9, 0.94), "9cm")])
def test_a_scaled_print_gives_the_true_size(scale, ruler):
    design = DESIGNS["A4"]
    found = surveyed(pictures_of(printed(design), page_bounds(design) * scale), ruler=ruler)
    assert worst_miss(found) < 3
    assert ("printed 6% longer one way" in "".join(found.warnings)) == (ruler is None)


def test_a_cropped_photograph_is_left_out_and_a_resized_one_is_not():
    pictures = [*pictures_of(printed(DESIGNS["A4"]), page_bounds(DESIGNS["A4"]))]
    pictures[1], pictures[2] = pictures[1][60:, 80:].copy(), shrunk(pictures[2], 700)
    assert surveyed(pictures).skipped == {1: CROPPED_ONE}


def test_mirrored_photographs_are_named():
    pictures = [*pictures_of(printed(DESIGNS["A4"]), page_bounds(DESIGNS["A4"]))]
    mirrored = [picture[:, ::-1].copy() for picture in pictures]
    assert surveyed([*pictures[:5], mirrored[5]]).skipped == {5: MIRRORED_ONE}
    with pytest.raises(BetasurfError, match=r"mirrored in \d of 6 photographs"):
        surveyed(mirrored)


def test_a_curled_sheet_of_apriltags_among_strays():
    page = desk_with_markers(cv2.aruco.DICT_APRILTAG_36h11, strays=True)
    found = surveyed(pictures_of(page, DESK, curl=3), marker_size="3cm")
    assert found.family.name == "AprilTag 36h11"
    assert sorted(found.bundle.layout.numbers) == [*range(16)]
    assert max(station.error for station in found.bundle.cameras.values()) < 0.4
    assert worst_miss(found) < 5


def test_without_a_size_the_unit_is_a_marker():
    found = surveyed(pictures_of(desk_with_markers(cv2.aruco.DICT_5X5_50), DESK))
    assert found.unit is None and "--marker-size" in found.scale_note
    assert worst_miss(found, unit=30) < 3


def test_an_empty_sheet_is_refused(tmp_path, caplog):
    (tmp_path / "lights.json").write_text("[]")
    for index, picture in enumerate(pictures_of(desk_with_markers(cv2.aruco.DICT_4X4_50), DESK)):
        Image.fromarray(picture).save(tmp_path / f"{index}.png")
    with pytest.raises(BetasurfError, match="nothing that stands on the sheet"):
        load_scene(tmp_path)
    assert "lights.json: went unused" in caplog.text


def test_a_few_photographs_without_markers_point_to_the_sheet(tmp_path):
    for index in range(3):
        noise = np.random.default_rng(index).integers(0, 255, (30, 40), np.uint8)
        Image.fromarray(noise).resize((320, 240)).save(tmp_path / f"{index}.jpg")
    message = refusal("check", tmp_path)
    assert "betasurf sheet" in message and "too few" in message


def test_missing_views_are_named_from_the_first():
    angles = np.radians([20, 60, 100, 300, 340])
    eyes = np.column_stack([np.cos(angles), np.sin(angles), np.full(5, 1.5)])
    around, above = coverage.bearings(eyes, np.zeros(3))
    assert coverage.missing_sides(around, above, coverage.WIDE) == [
        "none from behind (a gap of 200°)"
    ]
    assert coverage.missing_heights(above) == ["none from low down (the lowest is at 56°)"]


def test_a_cut_knows_when_the_other_views_contradict_it():
    cut = MaskEstimate.blank(CAMERAS[0].at_most(40))
    cut.shown[10:20, 10:20] = cut.reach[5:25, 5:25] = cut.within[12:18, 12:18] = 1
    assert cut.clipped == 0 and not cut.lacks_object
    cut.reach[:10], cut.within[20:25, 5:25] = False, 1
    assert cut.clipped == pytest.approx(0.25) and cut.lacks_object


def test_an_outline_in_pieces_is_broken():
    cut = MaskEstimate.blank(CAMERAS[0].at_most(40))
    cut.shown[10:20, 10:20] = True
    assert not cut.is_broken
    cut.shown[22, 12] = True
    assert cut.is_broken


def test_against_the_room_a_colour_is_weighed_against_what_lies_beside_it():
    brown, blue = np.array([[0.5, 0.4, 0.2], [0.2, 0.3, 0.7]], "f4")
    cut = MaskEstimate.blank(CAMERAS[0].at_most(80))
    cut.near[20:40, 30:50] = cut.blind[:] = True
    codes = np.where(cut.near[..., None], brown, blue)
    comparison = Comparison(codes, Prediction(0 * codes, 0 * cut.within), ~cut.near)
    both = density([to_bins(brown[None])]) + 0.3  # the table is as brown as the object
    evidence = comparison.evidence(Colours(both, 2 * both), cut, off_sheet=cut.blind)
    assert evidence[cut.near].min() > 2 and evidence[~cut.near].max() < -2


def test_what_may_be_the_room_is_uncertain_and_stays_in_the_crop():
    frame = CAMERAS[0].at_most(200)
    cut = MaskEstimate.blank(frame)
    cut.evidence = np.full(cut.shown.shape, -1.5, "f4")
    cut.shown[90:120, 80:120] = cut.reach[30:125, 75:125] = True
    assert cut.window_in(frame)[1].start > 60
    cut.blind[:90] = True
    uncertainty = cut.found_in(frame).uncertainty
    assert (uncertainty[31:89, 76:124] > 0.1).all() and (uncertainty > 0.1).sum() <= 60 * 50
    assert cut.window_in(frame)[1].start < 30


def test_a_checkpoint_outlives_other_masks_but_not_other_cameras():
    saved = np.array([[*one.to_world.ravel(), 400, 300, 900, -2] for one in CAMERAS])
    recropped = saved.copy()
    recropped[:, 11] += 0.05
    recropped[:, 17], recropped[:, 19] = 450, -2 - np.log(1.5)
    assert differ_only_by_masks(saved, recropped)
    for place, change in ((0, 3), 0.1), ((0, 11), 0.1), (np.s_[:, 11], 9), (np.s_[:, 19], 1):
        other = recropped.copy()
        other[place] += change
        assert not differ_only_by_masks(saved, other)
    assert not differ_only_by_masks(saved, saved * np.r_[np.ones(16), 0.5, 0.5, 0.5, 1])
