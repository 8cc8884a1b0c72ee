"""Cameras from features, what is refused early, and what needs no segmenter."""

import json
import shutil
from pathlib import Path

import cv2
import huggingface_hub
import numpy as np
import pytest
from commands import ROOT, python, refusal
from PIL import ExifTags, Image, ImageOps
from trimesh.registration import procrustes

from scenes.desk import sample_cameras, speckled, table_cameras, teapot
from ti_betasurf.cameras.estimate import estimate_cameras
from ti_betasurf.errors import BetasurfError
from ti_betasurf.imaging.resampling import at_pixels
from ti_betasurf.io.images.rasters import read_raster
from ti_betasurf.io.runs.clicks import read_clicks
from ti_betasurf.io.scenes.layouts import read_images, read_together
from ti_betasurf.multiview.masks import mask_of
from ti_betasurf.photographs.loader import ImageLoader
from ti_betasurf.scene.clicks import Click
from ti_betasurf.scene.units import millimetres_in
from ti_betasurf.segmentation.prepare import prepare_scene
from ti_betasurf.segmentation.prompted.weights import FOLDER_SETTING, find_weights
from ti_betasurf.segmentation.segment import segment
from ti_betasurf.synth.phone import through_the_lens

UPRIGHT = sorted((ROOT / "scenes" / "table").iterdir())[:6]
CAMERAS = table_cameras(12, 0)[:6]


def folder_of(folder, pictures):
    folder.mkdir(exist_ok=True)
    for index, picture in enumerate(pictures):
        Image.fromarray(picture).save(folder / f"{index}.png")
    return folder


def upright(path):
    return np.array(ImageOps.exif_transpose(Image.open(path)))


def outline_in(camera):
    """As the phone's lens shows it."""
    x, y, _ = camera.project(teapot().sample(200_000))
    dots = np.zeros((camera.height, camera.width), np.uint8)
    dots[y.astype(int), x.astype(int)] = 1
    pinhole = cv2.morphologyEx(dots, cv2.MORPH_CLOSE, np.ones((3, 3))) > 0
    return at_pixels(pinhole, *through_the_lens(camera)[:2])


@pytest.fixture(scope="module")
def solved(tmp_path_factory):
    """Half a circle, with one photograph through a longer lens."""
    pictures = [*map(upright, UPRIGHT)]
    pictures[4] = pictures[4][45:-45, 60:-60]
    folder = folder_of(tmp_path_factory.mktemp("half") / "photos", pictures)
    return estimate_cameras(read_images(folder), ImageLoader())


def test_portraits_share_a_lens_and_another_size_has_its_own(solved):
    records = solved.capture.records
    assert [x.lens.size for x in records[1:3]] == [(720, 540), (540, 720)]
    np.testing.assert_allclose([x.lens.fx for x in records], CAMERAS[0].fx, rtol=0.03)
    assert records[1].lens.fx == records[2].lens.fx != records[4].lens.fx
    found = np.array([x.to_world[:3, 3] for x in records])
    true = np.array([x.position for x in CAMERAS])
    assert np.abs(procrustes(found, true, reflection=False)[1] - true).max() < 6


def test_a_click_is_obeyed(solved):
    spout = teapot().vertices[np.linalg.norm(teapot().vertices[:, :2], axis=1).argmax()]
    knob = teapot().vertices[teapot().vertices[:, 2].argmax()] - [0, 0, 4]
    camera, loader = CAMERAS[1], ImageLoader()
    places = np.transpose(camera.project(np.array([0.95 * spout, knob]))[:2])
    (x, y), (u, v) = places / [camera.width, camera.height]
    found = segment(solved, loader, [Click("1.png", x, y, True), Click("1.png", u, v, False)])
    view = prepare_scene(found, loader).views[1]
    frame = loader.latest[1].frame
    rays = frame.position + frame.directions(*places.T)
    assert at_pixels(mask_of(view).coverage, *view.camera.project(rays)[:2]).round().tolist() == [
        1,
        0,
    ]


def test_offline_it_falls_back_on_colour_and_says_so(solved, monkeypatch):
    def unreachable(*arguments, **options):
        raise OSError("no route")

    monkeypatch.setattr(huggingface_hub, "try_to_load_from_cache", lambda *_, **__: None)
    monkeypatch.setattr(huggingface_hub, "hf_hub_download", unreachable)
    found = segment(solved, ImageLoader())
    assert {mask.source for mask in found.masks} == {"backdrop"}
    assert "could not be downloaded" in found.warnings[-1] and found.is_fallback


def test_a_click_on_no_photograph_is_refused(solved):
    with pytest.raises(BetasurfError, match=r"no photograph 9\.png.*as in 0\.png"):
        segment(solved, ImageLoader(), [Click("9.png", 0.5, 0.5, True)])


def test_the_weights_may_be_in_a_folder_of_the_users(tmp_path, monkeypatch):
    downloaded = find_weights()
    monkeypatch.setenv(FOLDER_SETTING, str(tmp_path))
    with pytest.raises(BetasurfError, match=r"has no config\.json"):
        find_weights()
    for path in downloaded.iterdir():
        (tmp_path / path.name).symlink_to(path)
    assert find_weights() == tmp_path


def test_photographs_with_masks_never_load_the_segmenter(tmp_path):
    folder = folder_of(tmp_path / "photos", map(upright, UPRIGHT))
    folder_of(folder / "masks", map(outline_in, CAMERAS))
    code = f"""
import sys
from ti_betasurf.pipeline.loading import load_scene
scene = load_scene({str(folder)!r})
print(len(scene.views), scene.on_ground, "transformers" in sys.modules)
"""
    assert python(code).startswith("6 True False")


def test_a_photograph_that_shows_no_marker_is_posed_by_its_features(tmp_path):
    pictures = [*map(upright, sorted((ROOT / "scenes" / "phone").iterdir())[:7])]
    grey = cv2.cvtColor(pictures[4], cv2.COLOR_RGB2GRAY)
    for dictionary in (cv2.aruco.DICT_4X4_1000, cv2.aruco.DICT_5X5_1000):
        detector = cv2.aruco.ArucoDetector(cv2.aruco.getPredefinedDictionary(dictionary))
        read, _, unread = detector.detectMarkers(grey)
        for (quad,) in (*read, *unread):
            cv2.circle(pictures[4], quad[0].astype(int), 14, (200, 200, 200), -1)
    found = estimate_cameras(read_images(folder_of(tmp_path / "photos", pictures)), ImageLoader())
    assert not found.markers.bundle.layout.seen[4] and not found.skipped
    assert (
        np.linalg.norm(found.capture.records[4].to_world[:3, 3] - sample_cameras()[4].position) < 3
    )


def shifted(shift):
    return speckled(500)[:240, shift : shift + 320]


@pytest.mark.parametrize(
    ("pictures", "cause", "cure"),
    [
        (lambda: map(upright, UPRIGHT[:4]), "4 photographs are too few", "24 or more"),
        (lambda: [np.full((240, 320, 3), 99, np.uint8)] * 6, "nothing to match", "newspaper"),
        (
            lambda: [speckled(300, k // 2)[9 * (k % 2) :][:280] for k in range(6)],
            "overlap too little",
            "small step",
        ),
        (lambda: [shifted(0)] * 6, "hardly moves", "Walk all round"),
        (lambda: map(shifted, range(0, 30, 5)), "hardly moves", "Walk all round"),
    ],
)
def test_what_cannot_be_posed_is_refused_by_name(tmp_path, pictures, cause, cure):
    said = refusal("fit", folder_of(tmp_path / "photos", pictures()), "--out", tmp_path / "run")
    assert str(tmp_path / "photos") in said and cause in said and cure in said


@pytest.mark.parametrize(
    ("tags", "focal"),
    [
        ({ExifTags.Base.FocalLengthIn35mmFilm: 36}, 1.0),
        ({ExifTags.Base.FocalLength: 50, 0xA20E: 1500, 0xA210: 3, 0xA002: 6000}, 1.25),
        ({ExifTags.Base.FocalLength: 4}, None),
        ({ExifTags.Base.FocalLengthIn35mmFilm: 1}, None),
    ],
)
def test_exif_gives_a_focal_length_where_it_tells_the_sensors_size(tmp_path, tags, focal):
    exif = Image.Exif()
    exif[ExifTags.IFD.Exif] = tags
    Image.new("RGB", (60, 40)).save(tmp_path / "a.jpg", exif=exif)
    assert read_raster(tmp_path / "a.jpg").focal == pytest.approx(focal, abs=0.01)


def test_folders_that_are_given_together_are_one_set(tmp_path):
    folders = [folder_of(tmp_path / name, [shifted(0)] * 3) for name in ("top", "bottom")]
    images = read_together(folders)
    assert [*map(images.name_of, images.paths[2:4])] == ["top/2.png", "bottom/0.png"]
    assert images.name == "top"
    assert "--together" in refusal("fit", *folders, "--size", "5cm")
    assert "has poses" in refusal("fit", folders[0], ROOT / "scenes" / "lego", "--together")


def test_a_size_may_have_any_unit():
    lengths = "85mm", "8.5 cm", "0.085M", 85, "2in"
    assert [*map(millimetres_in, lengths)] == pytest.approx([85] * 4 + [50.8])
    for length in ("big", "-3mm", "0", "nan", "3ft"):
        assert "is no length" in refusal("fit", ROOT / "scenes" / "table", "--size", length)


def test_version_1_clicks_are_read_and_others_refused(tmp_path):
    fixture = Path(__file__).parent / "fixtures" / "clicks_v1.json"
    assert read_clicks(fixture) == (Click("a.jpg", 0.5, 0.4, True), Click("b/c.jpg", 0, 1, False))
    path = shutil.copy(fixture, tmp_path / "clicks.json")
    stored = json.loads(fixture.read_text())
    stored["clicks"][0]["x"] = 310
    path.write_text(json.dumps(stored))
    with pytest.raises(BetasurfError, match="from 0 to 1"):
        read_clicks(path)
