"""Baked maps, read back from the files as a renderer would read them."""

import io
import json
import shutil
from dataclasses import replace
from functools import cache

import captures
import numpy as np
import pytest
import trimesh
from commands import ROOT, refusal, run
from PIL import Image
from scipy.ndimage import map_coordinates
from studio import BALL, RIG, bake, bumpy_ball, photograph, unit
from trimesh.creation import icosphere

from ti_betasurf.io.meshes import read_mesh
from ti_betasurf.io.runs.photographs import load_photographs, save_photographs
from ti_betasurf.io.runs.record import read_record
from ti_betasurf.io.textured_meshes import write_textured
from ti_betasurf.scene.srgb import from_srgb8

FIXTURES = ROOT / "tests" / "fixtures"
UP = np.array([0.0, 1.0, 0.0])
CAMERAS = [camera.resized(128, 128) for camera in RIG]


def waves(points):
    """Finer than the ball's triangles."""
    return 0.4 + 0.25 * np.sin(50 * points[:, :1]) * [1, 0.5, -1]


@cache
def painted_views():
    return [photograph(icosphere(5, 0.45), camera, paint=waves) for camera in CAMERAS]


class Glb:
    """With random points on its faces, half of which lie on their edges, where the seams run."""

    def __init__(self, model, path):
        write_textured(model, path, UP)
        content = path.read_bytes()
        end = 20 + int.from_bytes(content[12:16], "little")
        self.tree, self._buffer = json.loads(content[20:end]), content[end + 8 :]
        self._primitive, self.material = (
            self.tree["meshes"][0]["primitives"][0],
            self.tree["materials"][0],
        )
        faces = self._array(self._primitive["indices"], "<u4").reshape(-1, 3)
        random = np.random.default_rng(0)
        self._corners, shares = random.choice(faces, 4000), random.random((4000, 3, 1))
        shares[::2, 0] = 0
        self._shares = shares / shares.sum(axis=1, keepdims=True)

    def attribute(self, name):
        values = self._array(self._primitive["attributes"][name], "<f4")
        return (values[self._corners] * self._shares).sum(axis=1)

    def texture(self, reference):
        source = self.tree["images"][self.tree["textures"][reference["index"]]["source"]]
        image = np.array(Image.open(io.BytesIO(self._view(source["bufferView"]))), float)
        places = self.attribute("TEXCOORD_0").T[::-1] * len(image) - 0.5
        planes = np.moveaxis(image, 2, 0)
        return np.stack([map_coordinates(x, places, order=1, mode="nearest") for x in planes], 1)

    def _view(self, index):
        view = self.tree["bufferViews"][index]
        return self._buffer[view["byteOffset"] :][: view["byteLength"]]

    def _array(self, index, kind):
        accessor = self.tree["accessors"][index]
        return np.frombuffer(self._view(accessor["bufferView"]), kind).reshape(
            accessor["count"], -1
        )


def test_the_albedo_is_sharp_unshaded_seamless_and_filled(tmp_path):
    ball = icosphere(3, 0.45)
    glb = Glb(bake(ball, ball, painted_views(), 256), tmp_path / "ball.glb")
    albedo = from_srgb8(glb.texture(glb.material["pbrMetallicRoughness"]["baseColorTexture"]))
    points = glb.attribute("POSITION")
    error = np.abs(albedo - waves(points))[points[:, 2] > 0]
    assert error.mean() < 0.03 and np.quantile(error, 0.99) < 0.15
    assert albedo[points[:, 2] < -0.42].min() > 0.1
    assert glb.material["extensions"]["KHR_materials_specular"] == {"specularFactor": 0}
    assert "normalTexture" not in glb.material


def test_a_normal_map_restores_the_bumps(tmp_path):
    glb = Glb(bake(icosphere(2, 0.455), bumpy_ball(), [], 256), tmp_path / "ball.glb")
    x, y, z = glb.texture(glb.material["normalTexture"]).T[..., None] / 127.5 - 1
    normals, tangents = glb.attribute("NORMAL"), glb.attribute("TANGENT")
    second = np.cross(normals, tangents[:, :3]) * tangents[:, 3:]
    shaded = unit(x * tangents[:, :3] + y * second + z * normals)
    nearest = (normals @ unit(bumpy_ball().vertices).T.astype("f4")).argmax(axis=1)
    true = bumpy_ball().vertex_normals[nearest]
    assert np.abs(shaded - true).mean() < 0.3 * np.abs(unit(normals) - true).mean()

    # Renderers that make their own tangents take the first along u, and the second against v.
    (u, v), positions = (glb.attribute(name).T for name in ("TEXCOORD_0", "POSITION"))
    glb._shares = glb._shares[:, [1, 2, 0]]
    (du, dv), step = glb.attribute("TEXCOORD_0").T - (u, v), glb.attribute("POSITION") - positions.T
    foretold = du[:, None] * tangents[:, :3] - dv[:, None] * second
    assert np.median(np.sum(unit(foretold) * unit(step), axis=1)) > 0.9


def test_gloss_varies_where_the_photographs_show_it_to(tmp_path):
    look = {"paint": lambda _: np.full(3, 0.15), "gloss": lambda points: (0.35, points[:, 0] > 0)}
    views = [photograph(icosphere(5, 0.45), camera, **look) for camera in CAMERAS]
    glb = Glb(bake(BALL, icosphere(5, 0.45), views, 128), tmp_path / "ball.glb")
    gloss = glb.material["extensions"]["KHR_materials_specular"]
    factor = gloss["specularFactor"] * gloss.get("specularColorFactor", [1])[0]
    strength = factor * glb.texture(gloss["specularTexture"])[:, 3] / 255
    roughness = glb.texture(glb.material["pbrMetallicRoughness"]["metallicRoughnessTexture"])[:, 1]
    x, _, z = glb.attribute("POSITION").T
    shiny, dull = (x > 0.2) & (z > 0.1), (x < -0.2) & (z > 0.1)
    assert strength[shiny].mean() > 0.5 and strength[dull].mean() < 0.6 * strength[shiny].mean()
    assert np.median(roughness[shiny]) / 255 == pytest.approx(0.35, abs=0.1)


def test_photographs_survive_a_round_trip(tmp_path):
    ignored = np.zeros((128, 128), bool)
    ignored[60:70, 50:55] = True
    view = replace(painted_views()[0], ignored=ignored, white_level=2.0)
    view = replace(view, image=1e6 * view.image * ~ignored[..., None])
    save_photographs({1: view}, tmp_path / "kept.npz")
    (back,) = load_photographs(tmp_path / "kept.npz", [None, view.setup])
    left, top = round(view.camera.cx - back.camera.cx), round(view.camera.cy - back.camera.cy)
    window = np.s_[top : top + back.camera.height, left : left + back.camera.width]
    np.testing.assert_allclose(back.image, view.image[window], rtol=1e-3, atol=1)
    assert (back.ignored == ignored[window]).all() and back.white_level == 2


def test_version_1_photographs_are_baked(tmp_path):
    folder = shutil.copytree(FIXTURES / "run_v2", tmp_path / "run")
    shutil.copy(FIXTURES / "photographs_v1.npz", folder / "photographs.npz")
    assert "keeps no" not in run("mesh", folder, "--texture", 64, "--faces", 300)
    views = load_photographs(folder / "photographs.npz", read_record(folder / "run.json").views)
    for view, true in zip(views, captures.fittable_scene().views[::4], strict=True):
        assert view.image.sum() == pytest.approx(true.image.sum(), rel=1e-3)


def test_a_run_alone_gives_a_glb_in_metres(finished_run, tmp_path):
    folder = shutil.copytree(finished_run, tmp_path / "run")
    record = json.loads((folder / "run.json").read_text())
    (folder / "run.json").write_text(json.dumps(record | {"unit": "mm"}))
    size = read_mesh(folder / "mesh.ply").extents.max()
    for options in (["--texture", 128, "--faces", 400], ["--out", folder / "remeshed.glb"]):
        run("mesh", folder, *options)
        extents = trimesh.load(folder / "remeshed.glb").extents
        assert extents.max() == pytest.approx(size / 1000, rel=0.05)
    (folder / "photographs.npz").write_bytes(b"PK")
    assert "photographs.npz" in refusal("mesh", folder, "--texture", 128)
    assert ".glb, .obj or" in refusal("mesh", folder, "--texture", 128, "--out", tmp_path / "a.ply")


def test_an_obj_has_its_maps_beside_it_and_replaces_none_of_the_users(tmp_path):
    command = "mesh", FIXTURES / "run_v2", "--texture", 64, "--faces", 300, "--out"
    for _ in range(2):
        assert "keeps no photographs" in run(*command, tmp_path / "my toy.obj")
    mesh = trimesh.load(tmp_path / "my toy.obj")
    assert mesh.visual.material.image.size == (64, 64) and len(mesh.faces) <= 300
    (material,) = tmp_path.glob("my_toy*.mtl")
    assert f"{material.stem}_normal.png" in material.read_text()
    (tmp_path / "other_albedo.png").write_text("mine")
    assert "other_albedo.png" in refusal(*command, tmp_path / "other.obj")
    assert not (tmp_path / "other.obj").exists()
