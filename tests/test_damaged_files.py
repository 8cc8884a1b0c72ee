"""Whatever has happened to a file, it gives a result or a BetasurfError, in bounded memory."""

import random
import re

import pytest
import tifffile
import trimesh
from captures import clean_scene, save, write_images
from layouts import write_colmap, write_idr, write_metashape
from pictures import IMAGE, SRGB8, exif, write_codes, write_deep, write_exr

from ti_betasurf.errors import BetasurfError
from ti_betasurf.io.images.rasters import read_raster
from ti_betasurf.io.json_file import read_json, read_toml
from ti_betasurf.io.meshes import read_mesh
from ti_betasurf.io.xml_file import read_xml
from ti_betasurf.limits import LIMITS
from ti_betasurf.multiview.checks import require_fittable
from ti_betasurf.pipeline.loading import load_scene

pytestmark = pytest.mark.filterwarnings("error")

TRIALS = 60
ODD_WORDS = b'0 -1 1e-320 1e39 1e308 99999999999999999999 NaN null true "" "x" [] {} [[1]]'.split()


def damaged(content, seed):
    """With a word, a byte or a stretch changed."""
    chance = random.Random(seed)
    start = chance.randrange(min(len(content), chance.choice([400, len(content)])))
    end = start + chance.randrange(1, 40)
    words = [*re.finditer(rb'-?\d[\d.e-]*|"[^"]*"', content)]
    if words and chance.random() < 0.5:
        word = chance.choice(words[: chance.choice([20, len(words)])])
        return content[: word.start()] + chance.choice(ODD_WORDS) + content[word.end() :]
    return content[:start] + chance.choice(
        [b"", chance.randbytes(1) + content[start + 1 :], content[end:], content[2 * start - end :]]
    )


def assert_survives(path, read):
    content = path.read_bytes()
    read()
    refusals = 0
    for seed in range(TRIALS):
        path.write_bytes(damaged(content, seed))
        try:
            read()
        except BetasurfError as error:
            assert "\n" not in str(error), seed
            refusals += 1
    assert refusals


def write_transforms(folder):
    lens = {"k1": 0.01, "p1": 0.001, "version": 1}
    return save(folder, lens | write_images(folder, clean_scene()))


SCENES = {
    "transforms_train.json": write_transforms,
    "lights.json": write_colmap,
    "sparse/0/cameras.txt": write_colmap,
    "sparse/0/images.txt": write_colmap,
    "sparse/0/cameras.bin": lambda folder: write_colmap(folder, binary=True),
    "sparse/0/images.bin": lambda folder: write_colmap(folder, binary=True),
    "cameras.npz": write_idr,
    "cameras.xml": lambda folder: write_metashape(folder, "<cx>1</cx><k1>0.01</k1><b2>0</b2>"),
}


@pytest.mark.parametrize("name", SCENES)
def test_a_damaged_calibration(tmp_path, name):
    assert_survives(SCENES[name](tmp_path) / name, lambda: require_fittable(load_scene(tmp_path)))


IMAGES = {
    "a.png": lambda path: write_deep(path, IMAGE),
    "a.jpg": lambda path: write_codes(path, SRGB8, exif=exif(6)),
    "a.tif": lambda path: tifffile.imwrite(path, SRGB8, compression="lzw"),
    "a.ppm": lambda path: write_deep(path, IMAGE),
    "a.hdr": lambda path: write_deep(path, IMAGE, "f4"),
    "a.exr": lambda path: write_exr(path, {"RGB": IMAGE}),
}


@pytest.mark.parametrize("name", IMAGES)
def test_a_damaged_image(tmp_path, name):
    IMAGES[name](tmp_path / name)
    assert_survives(tmp_path / name, lambda: read_raster(tmp_path / name))


@pytest.mark.parametrize(
    ("name", "options"), [("a.ply", {}), ("a.ply", {"encoding": "ascii"}), ("a.obj", {})]
)
def test_a_damaged_mesh(tmp_path, name, options):
    trimesh.creation.box().export(tmp_path / name, **options)
    assert_survives(tmp_path / name, lambda: read_mesh(tmp_path / name))


def test_a_glb_whose_positions_are_its_indices(tmp_path):
    content = trimesh.creation.box().export(file_type="glb")
    (tmp_path / "a.glb").write_bytes(content.replace(b'"POSITION":1', b'"POSITION":0'))
    with pytest.raises(BetasurfError, match="misshapen"):
        read_mesh(tmp_path / "a.glb")


DEEP = 10_000


@pytest.mark.parametrize(
    ("read", "text"),
    [
        (read_json, "[" * 70 + "]" * 70),
        (read_json, '{"a":' * DEEP),
        (read_toml, "a = " + "[" * DEEP),
        (read_toml, "a." * DEEP + "a = 1"),
        (read_toml, "[" + "a." * DEEP + "a]"),
        (read_xml, "<a>" * DEEP),
    ],
    ids=["lists", "objects", "arrays", "keys", "tables", "tags"],
)
def test_limit_on_nesting(tmp_path, read, text):
    (tmp_path / "deep").write_text(text)
    with pytest.raises(BetasurfError, match=r"levels of nesting.* limit of 64"):
        read(tmp_path / "deep")


def test_xml_entities_are_refused(tmp_path):
    (tmp_path / "a.xml").write_text('<!DOCTYPE a [<!ENTITY b "c">]><a>&b;</a>')
    with pytest.raises(BetasurfError, match="entities"):
        read_xml(tmp_path / "a.xml")


@pytest.mark.parametrize("read", [read_json, read_toml, read_xml])
def test_a_huge_file_is_refused_unread(tmp_path, read):
    with (tmp_path / "huge").open("wb") as file:
        file.truncate(LIMITS["bytes of JSON or XML"] + 1)
    with pytest.raises(BetasurfError, match=r"64,000,001 bytes .* more than the limit"):
        read(tmp_path / "huge")


def test_limit_on_the_count_of_values(tmp_path):
    (tmp_path / "a.json").write_text("[" + "0," * LIMITS["values or tags"] + "{}]")
    with pytest.raises(BetasurfError, match="values or tags is more than the limit"):
        read_json(tmp_path / "a.json")
