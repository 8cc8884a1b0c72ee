"""Choosing photographs from clips, which are encoded here."""

from fractions import Fraction

import av
import cv2
import numpy as np
import pytest
from commands import refusal
from PIL import Image

from ti_betasurf.io.scenes.layouts import read_images, read_together
from ti_betasurf.io.video import decoding
from ti_betasurf.io.video.decoding import Clip
from ti_betasurf.io.video.selection import chosen_frames
from ti_betasurf.pipeline.batch import folder_names
from ti_betasurf.scene.srgb import from_srgb8

WIDTH, HEIGHT = 160, 96
NOISE = cv2.GaussianBlur(np.random.default_rng(0).normal(0, 250, (HEIGHT, 600)), (0, 0), 1.5)
WALL = np.dstack([(128 + NOISE).clip(0, 255).astype(np.uint8)] * 3)

pytestmark = pytest.mark.usefixtures("own_cache")


def panned(shifts):
    return [WALL[:, shift : shift + WIDTH].copy() for shift in shifts]


def film(path, pictures, codec="libx264", times=None, rotation=0, transfer=None, keyframes=250):
    with av.open(path, "w") as container:
        options = {"crf": "12", "g": str(keyframes), "x265-params": "log-level=none"}
        stream = container.add_stream(codec, 30, options, width=WIDTH, height=HEIGHT)
        stream.pix_fmt = "yuv420p10le" if transfer else "yuv420p"
        stream.codec_context.time_base = Fraction(1, 1000)
        stream.set_display_rotation(rotation)
        if transfer:
            stream.codec_context.color_trc, stream.codec_context.color_primaries = transfer, 9
        for index, picture in enumerate(pictures):
            frame = av.VideoFrame.from_ndarray(picture, "rgb24")
            frame.pts = 33 * index if times is None else int(times[index])
            container.mux(stream.encode(frame))
        container.mux(stream.encode())
    return path


@pytest.mark.parametrize(("codec", "name"), [("libx264", "cup.mp4"), ("libx265", "cup.MOV")])
def test_a_clip_is_read_as_upright_photographs(tmp_path, codec, name):
    pictures = panned(range(0, 240, 3))
    for picture in pictures:
        picture[:24, :24] = 255, 0, 0
    images = read_images(film(tmp_path / name, pictures, codec, rotation=-90))
    assert (images.name, images.where, len(images.paths)) == ("cup", tmp_path / name, 36)
    first = np.array(Image.open(images.paths[0]))
    assert first.shape == (WIDTH, HEIGHT, 3)
    np.testing.assert_allclose(first[8, -8], [255, 0, 0], atol=12)


def test_frames_are_spread_over_the_motion_whatever_their_times(tmp_path):
    shifts = np.concatenate([np.zeros(60, int), np.arange(0, 100), np.arange(100, 400, 4)])
    times = np.cumsum(np.random.default_rng(0).integers(10, 90, len(shifts)))
    chosen = chosen_frames(Clip.at(film(tmp_path / "a.mp4", panned(shifts), times=times)), 10)
    assert len(chosen) == 10
    np.testing.assert_allclose(shifts[chosen], np.arange(20, 400, 40), atol=22)


def test_sharp_frames_are_preferred(tmp_path):
    pictures = panned(range(0, 400, 2))
    pictures = [x if k % 5 == 3 else cv2.blur(x, (5, 1)) for k, x in enumerate(pictures)]
    assert {k % 5 for k in chosen_frames(Clip.at(film(tmp_path / "a.mp4", pictures)), 12)} == {3}


def test_of_a_long_clip_only_keyframes_are_decoded(tmp_path, monkeypatch):
    monkeypatch.setattr(decoding, "MOST_CANDIDATES", 50)
    monkeypatch.setattr(decoding, "ENOUGH_KEYFRAMES", 20)
    clip = Clip.at(film(tmp_path / "a.mp4", panned(range(200)), keyframes=8))
    assert [frame.key_frame for frame in clip.candidates()] == [True] * 25


@pytest.mark.parametrize(("transfer", "diffuse_white"), [(decoding.HLG, 191), (decoding.PQ, 148)])
def test_hdr_keeps_headroom_above_diffuse_white(tmp_path, transfer, diffuse_white):
    white = np.full((HEIGHT, WIDTH, 3), diffuse_white, np.uint8)
    clip = Clip.at(film(tmp_path / "a.mov", [white] * 3, "libx265", transfer=transfer))
    light = from_srgb8(clip.codes(next(clip.candidates()), WIDTH))
    np.testing.assert_allclose(light, 1 / decoding.HEADROOM, atol=0.04)


def test_the_clips_in_a_folder_are_passes_and_are_decoded_once(tmp_path):
    (folder := tmp_path / "cup").mkdir()
    clips = [film(folder / f"{k}.mp4", panned(range(k, 200, 3))) for k in (1, 2)]
    images = read_images(folder)
    assert [path.name[:5] for path in images.paths] == ["clip1"] * 31 + ["clip2"] * 31
    written = images.paths[0].stat().st_mtime_ns
    assert read_images(folder).paths[0].stat().st_mtime_ns == written
    images.paths[3].unlink()
    assert read_images(folder).paths == images.paths
    assert len(read_together(clips).paths) == 72
    assert folder_names(clips) == ["1", "2"]


def test_a_clip_that_never_moves_is_refused(tmp_path):
    said = refusal("fit", film(tmp_path / "still.mp4", panned([0] * 40)), "--out", tmp_path / "run")
    assert "still.mp4: nothing moves" in said and "Walk all round" in said


@pytest.mark.parametrize("kept", [0, 30, 3000])
def test_a_damaged_clip_is_refused(tmp_path, kept):
    path = film(tmp_path / "torn.mp4", panned(range(60)))
    path.write_bytes(path.read_bytes()[:kept])
    said = refusal("fit", path, "--out", tmp_path / "run")
    assert "torn.mp4: " in said and "Copy it from the phone again" in said
