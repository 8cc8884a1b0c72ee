"""Masks are found, read and understood, whichever tool made them."""

from dataclasses import replace

import numpy as np
import pytest
from captures import fittable_scene, render, save, true_mesh, with_names, with_views, write_images
from commands import SMALL_SETTINGS
from pictures import IMAGE, MASK, SRGB8, exif, load, load_view, write_codes
from PIL import Image
from scipy.ndimage import binary_erosion

import ti_betasurf as bs
from ti_betasurf.errors import BetasurfError
from ti_betasurf.imaging.foreground import foreground
from ti_betasurf.multiview.checks import require_fittable
from ti_betasurf.multiview.masks import mask_of
from ti_betasurf.pipeline.loading import load_scene

ON_GREY = np.where(MASK[..., None] > 0, SRGB8, np.uint8(200))
LABELS = (MASK * (1 + np.arange(128) // 64)).astype(np.uint8)
SCENE = with_names(fittable_scene(), "images/{}")
OUTLINES = [render(view.camera)[1] > 0 for view in SCENE.views]


def coloured(*colours):
    return np.array(colours, np.uint8)[LABELS]


MASK_FILES = {
    "labels.png": LABELS,
    "deep labels.png": 300 * LABELS.astype(np.uint16),
    "labels from one.png": LABELS + 1,
    "class in a rim.png": (255 * MASK - 250 * binary_erosion(MASK)).astype(np.uint8),
    "on black.png": coloured((0, 0, 0), (128, 0, 0), (0, 0, 40)),
    "viridis.png": coloured((68, 1, 84), (33, 145, 140), (253, 231, 36)),
    "viridis.jpg": coloured((68, 1, 84), (253, 231, 36), (253, 231, 36)),
    "red on white.png": coloured((255, 255, 255), (255, 0, 0), (255, 0, 0)),
    "alpha.png": coloured((9, 9, 9, 0), (0, 0, 0, 255), (0, 0, 0, 255)),
}


@pytest.mark.parametrize("name", MASK_FILES)
def test_labels_and_false_colours(tmp_path, name):
    write_codes(tmp_path / name, MASK_FILES[name], quality=95)
    view = load_view(write_codes(tmp_path / "a.png", ON_GREY), {"mask_path": name})
    assert np.abs(view.mask - MASK).sum() <= (0.03 * MASK.sum() if name.endswith("jpg") else 0)


def test_a_soft_edge_is_no_label(tmp_path):
    soft = np.array(Image.fromarray(255 * MASK).resize((512, 384)).reduce(4)).clip(0, 255).round()
    write_codes(tmp_path / "m.png", soft.astype(np.uint8))
    view = load_view(write_codes(tmp_path / "a.png", SRGB8), {"mask_path": "m.png"})
    np.testing.assert_allclose(view.mask, soft / 255, atol=0.01)


@pytest.mark.parametrize("orientation", [3, 6])
@pytest.mark.parametrize("is_calibrated_upright", [False, True])
@pytest.mark.parametrize("is_drawn_upright", [False, True])
def test_a_mask_turns_with_its_photograph(
    tmp_path, orientation, is_calibrated_upright, is_drawn_upright
):
    turns = {3: 2, 6: 1}[orientation]  # anticlockwise, from upright to stored
    stored, mask = (np.rot90(x, turns * is_calibrated_upright) for x in (ON_GREY, MASK > 0))
    write_codes(tmp_path / "m.png", np.rot90(mask, -turns * is_drawn_upright))
    path = write_codes(tmp_path / "a.png", stored, exif=exif(orientation))
    view = load_view(path, {"mask_path": "m.png", "ignore_exif": not is_calibrated_upright})
    np.testing.assert_allclose(view.image, IMAGE, atol=4e-3)


def write_scene(folder, masks, pattern="masks/{:03}.png", backdrop=0.0, **keys):
    outlines = iter(OUTLINES)
    scene = with_views(
        SCENE, lambda x: replace(x, image=np.where(next(outlines)[..., None], x.image, backdrop))
    )
    for index, mask in enumerate(masks):
        if mask is not None:
            (folder / pattern.format(index)).parent.mkdir(parents=True, exist_ok=True)
            write_codes(folder / pattern.format(index), mask)
    return save(folder, write_images(folder, scene) | keys)


@pytest.mark.parametrize(
    "pattern",
    [
        "masks/{:03}.exr.png",
        "Mask/{:06}.png",
        "masks/images/{:03}.png",
        "fg_masks/{:03}_mask.png",
        "images/{:03}_mask.png",
    ],
)
def test_masks_are_found_under_their_usual_names(tmp_path, pattern):
    views = load_scene(write_scene(tmp_path, OUTLINES, pattern, backdrop=0.3)).views
    np.testing.assert_array_equal([view.mask for view in views], OUTLINES)


def test_a_folder_of_masks_that_went_unused_is_named(tmp_path, caplog):
    assert load_scene(write_scene(tmp_path, OUTLINES, "masks/frame_{}.png")).views[0].mask is None
    assert "masks: went unused" in caplog.text
    assert caplog.text.count("went unused") == 1


def test_a_missing_mask_matters_unless_the_backdrop_is_black(tmp_path):
    masks = [*OUTLINES[:7], None]
    assert load_scene(write_scene(tmp_path, masks)).views[7].mask is None
    with pytest.raises(BetasurfError, match=r"no mask for images/007\.exr.*masks/007\.png"):
        load_scene(write_scene(tmp_path, masks, backdrop=0.3))


def white_but(*places):
    masks = np.ones_like(OUTLINES)
    for mask, place in zip(masks, places * len(masks), strict=False):
        mask[place] = False
    return masks


TO_IGNORE = {
    "a band": white_but(np.s_[48:]),
    "a margin": white_but(np.pad(np.zeros((60, 80), bool), [(6, 6), (8, 8)], constant_values=True)),
    "a watermark": white_but(np.s_[40:50, 50:90]),
    "a hand": white_but(np.s_[30:45, :45], np.s_[:30, 40:55], np.s_[25:35, 55:]),
}


@pytest.mark.parametrize("name", TO_IGNORE)
def test_a_mask_of_pixels_to_ignore_is_no_outline(tmp_path, caplog, name):
    scene = load_scene(write_scene(tmp_path, TO_IGNORE[name]))
    assert '"mask_type": "ignore"' in caplog.text
    for view, truth, wanted in zip(scene.views, SCENE.views, TO_IGNORE[name], strict=True):
        np.testing.assert_array_equal(view.ignored, ~wanted)
        np.testing.assert_array_equal(foreground(view), foreground(truth) & wanted)
        assert (mask_of(view).uncertainty[~wanted] == 1).all()
    assert require_fittable(scene) == ()


def test_the_scene_may_say_what_its_masks_mean(tmp_path, caplog):
    band = TO_IGNORE["a band"]
    view = load_scene(write_scene(tmp_path, band, mask_type="object")).views[0]
    np.testing.assert_array_equal(view.mask, band[0])
    view = load_scene(write_scene(tmp_path, band, mask_type="none")).views[0]
    assert (view.mask, view.ignored, caplog.text) == (None, None, "")


@pytest.mark.parametrize("backdrop", [0.3, np.linspace(0.1, 0.9, 96)[:, None]], ids=["even", "not"])
def test_black_objects_on_white(tmp_path, backdrop):
    views = load_scene(write_scene(tmp_path, np.invert(OUTLINES), backdrop=backdrop)).views
    np.testing.assert_array_equal([view.mask for view in views], OUTLINES)


def test_alpha_is_never_inverted(tmp_path):
    path = write_codes(tmp_path / "a.png", np.dstack([SRGB8, (255 * MASK).astype(np.uint8)]))
    scene = load(path, {"mask_type": "inverted"})
    np.testing.assert_array_equal(scene.views[0].mask, MASK)
    assert "from alpha, with the object opaque" in " ".join(scene.notes)


def test_one_inverted_mask_is_named(tmp_path):
    scene = load_scene(write_scene(tmp_path, [*OUTLINES[:7], ~OUTLINES[7]], backdrop=0.3))
    with pytest.raises(BetasurfError, match=r"007\.exr.*seems inverted"):
        require_fittable(scene)


def test_a_fit_takes_nothing_from_ignored_pixels(tmp_path):
    """A bar hides the middle of every view. Were its black believed, it would cut the object."""
    scene = load_scene(write_scene(tmp_path, white_but(np.s_[:, 42:52], np.s_[32:40])))
    result = bs.fit(scene, **SMALL_SETTINGS)
    mesh = bs.extract_mesh(result, scene, detail=True)
    assert bs.chamfer(mesh, true_mesh(), to_surface=False).chamfer < 0.02
    assert mesh.volume == pytest.approx(true_mesh().volume, rel=0.25)
