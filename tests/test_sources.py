"""Photographs as phones and people keep them: in zips, in a card's folders, and more than once."""

import shutil
import warnings
import zipfile

import cv2
import numpy as np
import pytest
from commands import refusal
from PIL import Image, ImageEnhance

from ti_betasurf.errors import BetasurfError
from ti_betasurf.io.scenes.layouts import read_images
from ti_betasurf.photographs.duplicates import versions_of_shots
from ti_betasurf.photographs.previews import read_previews
from ti_betasurf.pipeline.loading import load_scene
from ti_betasurf.threads import SharedContext

pytestmark = pytest.mark.usefixtures("own_cache")


def picture(seed):
    noise = np.random.default_rng(seed).uniform(30, 220, (12, 16, 3)).astype(np.uint8)
    return Image.fromarray(cv2.resize(noise, (320, 240), interpolation=cv2.INTER_CUBIC))


def write(root, names):
    for seed, name in enumerate(names):
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        picture(seed).save(root / name, "JPEG")
    return root


def zipped(path, names):
    with zipfile.ZipFile(path, "w") as file:
        for name in names:
            file.writestr(name, name)
    return path


def test_a_cards_folders_are_one_capture(tmp_path):
    names = [f"DCIM/{100 + k // 4}APPLE/IMG_{k}.JPG" for k in range(5)]
    write(tmp_path, [*names, "MISC/icon.jpg"])
    for given in (tmp_path, tmp_path / "DCIM"):
        assert read_images(given).paths == tuple(tmp_path / name for name in names)


def test_a_zip_is_read_as_its_folder_is(scene_folder, tmp_path):
    archive = shutil.make_archive(tmp_path / "My pot", "zip", scene_folder.parent, "spheres")
    scene, plain = load_scene(archive), load_scene(scene_folder)
    assert scene.name == "My pot"
    assert np.array_equal([x.image for x in scene.views], [x.image for x in plain.views])


def test_no_name_in_a_zip_leaves_its_folder_or_troubles_windows(tmp_path):
    names = ["../../a.jpg", "/b?.jpg", "con.jpg", "__MACOSX/._a.jpg"]
    images = read_images(zipped(tmp_path / "a.ZIP", names))
    assert [*map(images.name_of, images.paths)] == ["_con.jpg", "a.jpg", "b_.jpg"]


@pytest.mark.parametrize(
    ("names", "cause"),
    [([], "is empty"), (["a.jpg", "A.JPG"], "holds two files"), (["a.txt"], "holds no transforms")],
)
def test_a_bad_zip_is_named(tmp_path, names, cause):
    assert f"a.zip: {cause}" in refusal("check", zipped(tmp_path / "a.zip", names))


def test_a_truncated_zip_is_named(tmp_path):
    path = zipped(tmp_path / "a.zip", ["a.jpg", "b.jpg", "c.jpg"])
    path.write_bytes(path.read_bytes()[:-40])
    with pytest.raises(BetasurfError, match=r"a\.zip: is not a whole zip"):
        read_images(path)


@pytest.mark.parametrize(
    "names",
    [
        ["DSC_1.NEF", "dsc_1.jpg"],
        ["PXL_1.RAW-02.ORIGINAL.dng", "PXL_1.RAW-01.MP.COVER.jpg"],
        ["IMG_0012.HEIC", "IMG_E0012.JPG"],
        ["pot.jpg", "pot-edited.jpg"],
    ],
)
def test_the_versions_of_a_shot_are_known_by_name(tmp_path, names):
    versions, other = [tmp_path / name for name in names], tmp_path / "pot (2).jpg"
    assert versions_of_shots([*versions[::-1], other]) == [versions, [other]]


def test_a_raw_file_that_cannot_be_read_leaves_its_jpeg(tmp_path):
    (write(tmp_path, ["a.jpg"]) / "a.dng").write_bytes(b"II*\0")
    (preview,), skipped = read_previews(sorted(tmp_path.iterdir()), None)
    assert preview.path.name == "a.jpg" and [path.name for path in skipped] == ["a.dng"]


def test_copies_and_bursts_count_once_and_a_turntables_steps_do_not(tmp_path):
    first, turned = picture(0), picture(0)
    turned.paste(picture(1).resize((40, 40)), (140, 100))
    files = {
        "a": first,
        "b": turned,
        "a edited": ImageEnhance.Contrast(first).enhance(0.7),
        "a small": first.resize((200, 150)),
        "a on its side": first.rotate(90, expand=True),
        "a burst": first.rotate(0.3, Image.BILINEAR, translate=(2, 1)),
    }
    for name, image in files.items():
        image.save(tmp_path / f"{name}.jpg")
    previews, skipped = read_previews(sorted(tmp_path.iterdir()), None)
    assert [one.path.stem for one in previews] == ["a", "b"]
    assert set(skipped.values()) == {"the same shot as a.jpg"}


def test_of_a_burst_the_sharp_one_is_kept(tmp_path):
    sharp = np.array(picture(0))
    sharp[::8] //= 2
    Image.fromarray(cv2.blur(sharp, (1, 4))).save(tmp_path / "1.png")
    Image.fromarray(sharp).save(tmp_path / "2.png")
    (kept,), _ = read_previews(sorted(tmp_path.iterdir()), None)
    assert kept.path.name == "2.png"


def test_overlapping_readers_leave_the_process_as_they_found_it():
    before, quiet = (
        [*warnings.filters],
        SharedContext(lambda: warnings.catch_warnings(action="ignore")),
    )
    quiet.__enter__(), quiet.__enter__(), quiet.__exit__()
    assert warnings.filters != before
    quiet.__exit__()
    assert warnings.filters == before
