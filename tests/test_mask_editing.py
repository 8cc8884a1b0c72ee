"""Correcting masks by a click, on pictures of a ball with a smaller one beside it."""

import cv2
import numpy as np
import pytest

from ti_betasurf.app.library import Library
from ti_betasurf.app.mask_editor import MaskEditor, _regions, pick_object
from ti_betasurf.app.mask_pictures import read_mask
from ti_betasurf.app.review_file import StoredReview, Used
from ti_betasurf.io.runs.clicks import read_clicks
from ti_betasurf.scene.camera import Camera, look_at
from ti_betasurf.scene.frame import Frame
from ti_betasurf.scene.projector import Projector
from ti_betasurf.segmentation.editing import regions

LARGE, SMALL = (np.zeros(3), 0.35), (np.array([0.1, 0, 0.68]), 0.17)
GRID = np.array(np.meshgrid([0, 1.0], [0, 1.0]))


def covered(camera, ball):
    rays, way = camera.pixel_directions(), ball[0] - camera.position
    return np.linalg.norm(np.cross(rays, way), axis=-1) < ball[1] * np.linalg.norm(rays, axis=-1)


def editor_for(folder, has_both):
    """Also each view's mask file, with the outlines of the two balls."""
    scan, used, views = Library(folder).new_scan(), {}, []
    (scan.path / "found-masks").mkdir()
    for name, turn in zip("abcd", [0, 1.4, 2.9, 4.6], strict=True):
        eye = np.array([3 * np.cos(turn), 3 * np.sin(turn), 0.8])
        camera = Camera(320, 240, 330, 330, 160, 120, look_at(eye, np.zeros(3), np.eye(3)[2]))
        large, small = covered(camera, LARGE), covered(camera, SMALL)
        picture = np.full((240, 320, 3), 110, np.uint8)
        picture[large], picture[small] = (200, 120, 40), (40, 60, 220)
        cv2.imwrite(scan.picture(name), picture)
        cv2.imwrite(
            mask := scan.run.masks / f"{name}.png", np.uint8(255) * (large | small & has_both)
        )
        used[name] = Used(mask, False, Projector(camera, GRID))
        views.append((mask, large, small))
    review = StoredReview(Frame(np.zeros(3), 1), used, {}, [], [], "", False, {})
    return scan, MaskEditor(scan, review), views


@pytest.fixture(params=["segmenter", "offline"])
def finder(request, monkeypatch):
    if request.param == "offline":
        monkeypatch.setattr(regions, "find_weights", lambda: None)
    _regions.cache_clear()
    yield
    _regions.cache_clear()


def test_a_click_carries_over_and_one_undo_takes_it_all_back(tmp_path, finder):
    for adds in (True, False):
        scan, editor, views = editor_for(tmp_path, has_both=not adds)
        found = [mask.read_bytes() for mask, *_ in views]
        y, x = np.argwhere(views[0][2]).mean(axis=0)
        assert editor.carry_over(editor.click("a", x / 320, y / 240)) == 3
        for mask, large, small in views:
            wrong = (read_mask(mask) > 127) != (large | small & adds)
            assert wrong.sum() < 0.15 * small.sum()
        editor.undo()
        assert [mask.read_bytes() for mask, *_ in views] == found and not editor.can_undo
        assert not scan.is_checked and scan.record.revision


def test_the_brush_changes_one_mask_and_picking_an_object_forgets_them_all(tmp_path):
    scan, editor, views = editor_for(tmp_path, has_both=False)
    editor.paint("b", [(0.1, 0.1), (0.3, 0.1)], 0.02, adds=True)
    assert [read_mask(mask)[24, 64] for mask, *_ in views] == [0, 255, 0, 0]
    pick_object(scan, "b", 0.25, 1.2)
    (click,) = read_clicks(scan.run.clicks)
    assert (click.image, click.x, click.y, click.is_object) == ("b", 0.25, 1, True)
    assert not editor.can_undo and not [*scan.run.masks.iterdir()]
