"""Meshes for a purpose, with the user's edits."""

import locale

import lib3mf
import numpy as np
import pytest
import trimesh
from commands import refusal, run
from pxr import Usd, UsdGeom, UsdValidation

import ti_betasurf as bs
from ti_betasurf.io.mesh_files.three_mf import keeping_locale
from ti_betasurf.mesh.finishing import above_ground, standing


def test_a_print_stands_on_its_cut_in_millimetres(finished_run, tmp_path):
    edits = "--size", "8cm", "--up", "-y", "--cut-base", "5mm"
    run("mesh", finished_run, "--for", "print", "--out", tmp_path / "a.stl", *edits)
    mesh = trimesh.load(tmp_path / "a.stl")
    assert mesh.is_watertight and mesh.bounds[0, 2] == 0
    whole = trimesh.load(finished_run / "mesh.ply").extents
    assert mesh.extents.max() == pytest.approx(80)
    assert mesh.extents[2] == pytest.approx(80 * whole[1] / whole.max() - 5)

    before = locale.getencoding()
    bs.export(finished_run, tmp_path / "a.3mf", size=80, up="-y", cut_base="5mm")
    assert locale.getencoding() == before
    with keeping_locale():
        model = lib3mf.get_wrapper().CreateModel()
        reader = model.QueryReader("3mf")
        reader.SetStrictModeActive(True)
        reader.ReadFromFile(str(tmp_path / "a.3mf"))
    (objects := model.GetMeshObjects()).MoveNext()
    assert model.GetUnit() == lib3mf.ModelUnit.MilliMeter
    assert objects.GetCurrentMeshObject().IsManifoldAndOriented()
    assert model.GetOutbox().MaxCoordinate[2] == pytest.approx(mesh.extents[2], rel=1e-4)


def test_the_web_and_the_iphone_get_metres_with_y_up(finished_run, tmp_path):
    small = "--size", "80mm", "--up", "x", "--faces", 500, "--texture", 64
    run("mesh", finished_run, "--for", "web", "--out", tmp_path / "a.glb", *small)
    web = trimesh.load(tmp_path / "a.glb", force="mesh")
    assert web.extents.max() == pytest.approx(0.08, rel=0.03) and abs(web.bounds[0, 1]) < 2e-3

    run("mesh", finished_run, "--out", tmp_path / "a.usdz", *small)
    stage = Usd.Stage.Open(str(tmp_path / "a.usdz"))
    validators = UsdValidation.ValidationRegistry().GetOrLoadAllValidators()
    assert not UsdValidation.ValidationContext(validators).Validate(stage)
    assert (UsdGeom.GetStageUpAxis(stage), UsdGeom.GetStageMetersPerUnit(stage)) == ("Y", 1)
    box = UsdGeom.BBoxCache(0, ["default"]).ComputeWorldBound(stage.GetPseudoRoot())
    assert np.array(box.ComputeAlignedRange().GetSize()) == pytest.approx(web.extents, abs=1e-4)


def test_a_distance_between_two_points_sets_the_size(finished_run, tmp_path):
    points = "--between", "0,0,0", "0,0.5,0"
    run("mesh", finished_run, "--out", tmp_path / "a.ply", "--size", "1in", *points)
    whole = trimesh.load(finished_run / "mesh.ply").extents
    assert trimesh.load(tmp_path / "a.ply").extents == pytest.approx(50.8 * whole, rel=0.01)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (("--for", "web"), "is no format for web"),
        (("--cut-base", "3mm"), "size is unknown"),
        (("--cut-base", "120%"), "does not lie within the model"),
        (("--up", "sideways"), "Give three numbers"),
        (("--between", "0,0,0", "1,0,0"), "and their distance"),
    ],
)
def test_edits_that_cannot_be_made_are_refused(finished_run, tmp_path, flags, cause):
    assert cause in refusal("mesh", finished_run, "--out", tmp_path / "a.stl", *flags)
    assert not (tmp_path / "a.stl").exists()


def test_a_cut_keeps_a_solid_closed_whichever_way_it_stands():
    generator = np.random.default_rng(0)
    for up in [*generator.normal(size=(5, 3)), np.array([0, 0, -1.0])]:
        ring = trimesh.creation.torus(1, 0.4)
        motion = standing(ring.vertices, up)
        assert motion[:3, :3] @ up == pytest.approx([0, 0, np.linalg.norm(up)])
        ring.apply_transform(motion).apply_translation([0, 0, -ring.extents[2] / 2])
        half = above_ground(ring)
        assert half.is_watertight and half.volume == pytest.approx(ring.volume / 2)
