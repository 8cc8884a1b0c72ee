"""Writing USDZ, which an iPhone shows in the room."""

from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
from PIL import Image
from pxr import Gf, Kind, Sdf, Usd, UsdGeom, UsdShade, Vt

from ti_betasurf.mesh.textured import Textured

TYPES = Sdf.ValueTypeNames
JPEG_QUALITY = 92


def encode_usdz(model: Textured, turn: np.ndarray, metres_per_unit: float) -> bytes:
    """`turn` takes the model's up to +Y."""
    with TemporaryDirectory() as name:
        folder = Path(name)
        stage = Usd.Stage.CreateInMemory()
        UsdGeom.SetStageUpAxis(stage, UsdGeom.Tokens.y)
        UsdGeom.SetStageMetersPerUnit(stage, 1.0)
        root = UsdGeom.Xform.Define(stage, "/Scan").GetPrim()
        stage.SetDefaultPrim(root)
        Usd.ModelAPI(root).SetKind(Kind.Tokens.component)
        surface = _surface(stage, model, turn, metres_per_unit)
        UsdShade.MaterialBindingAPI.Apply(surface).Bind(_material(stage, model, folder))
        stage.GetRootLayer().Export(str(folder / "scan.usdc"))

        maps, package = sorted(folder.glob("*.jpg")), folder / "scan.usdz"
        with Sdf.ZipFileWriter.CreateNew(str(package)) as writer:
            for path in (folder / "scan.usdc", *maps):  # the first is the one that is opened
                writer.AddFile(str(path), path.name)
        return package.read_bytes()


def _surface(stage: Any, model: Textured, turn: np.ndarray, metres_per_unit: float) -> Any:
    """Seams split its coordinates in the atlas but not its vertices, so it stays closed."""
    points = (metres_per_unit * model.mesh.vertices @ turn.T).astype("f4")
    faces, corners = (
        Vt.IntArray.FromNumpy(x.faces.astype("i4").ravel()) for x in (model.mesh, model.atlas)
    )
    mesh = UsdGeom.Mesh.Define(stage, "/Scan/Surface")
    mesh.CreatePointsAttr(Vt.Vec3fArray.FromNumpy(points))
    mesh.CreateExtentAttr(
        Vt.Vec3fArray.FromNumpy(np.array([points.min(axis=0), points.max(axis=0)]))
    )
    mesh.CreateFaceVertexCountsAttr(Vt.IntArray(len(model.mesh.faces), [3]))
    mesh.CreateFaceVertexIndicesAttr(faces)
    mesh.CreateSubdivisionSchemeAttr(UsdGeom.Tokens.none)
    normals = Vt.Vec3fArray.FromNumpy((model.normals @ turn.T).astype("f4"))
    uv = Vt.Vec2fArray.FromNumpy(model.atlas.uv.astype("f4"))
    for name, kind, values in (
        ("normals", TYPES.Normal3fArray, normals),
        ("st", TYPES.TexCoord2fArray, uv),
    ):
        primvar = UsdGeom.PrimvarsAPI(mesh).CreatePrimvar(name, kind, UsdGeom.Tokens.faceVarying)
        primvar.Set(values)
        primvar.SetIndices(corners)
    return mesh.GetPrim()


def _material(stage: Any, model: Textured, folder: Path) -> Any:
    """Its maps are saved in the `folder`."""
    material = UsdShade.Material.Define(stage, "/Scan/Paint")

    def shader(name: str, kind: str) -> Any:
        node = UsdShade.Shader.Define(stage, material.GetPath().AppendChild(name))
        node.CreateIdAttr(kind)
        return node

    surface, reader = (
        shader("Surface", "UsdPreviewSurface"),
        shader("Uv", "UsdPrimvarReader_float2"),
    )
    reader.CreateInput("varname", TYPES.String).Set("st")
    uv = reader.CreateOutput("result", TYPES.Float2)
    material.CreateSurfaceOutput().ConnectToSource(surface.CreateOutput("surface", TYPES.Token))

    def connect(name: str, kind: Any, image: np.ndarray, colour_space: str) -> Any:
        Image.fromarray(image).save(folder / f"{name}.jpg", quality=JPEG_QUALITY, subsampling=0)
        texture = shader(name, "UsdUVTexture")
        texture.CreateInput("file", TYPES.Asset).Set(f"./{name}.jpg")
        texture.CreateInput("sourceColorSpace", TYPES.Token).Set(colour_space)
        texture.CreateInput("st", TYPES.Float2).ConnectToSource(uv)
        output = ("rgb", TYPES.Float3) if image.ndim == 3 else ("r", TYPES.Float)
        surface.CreateInput(name, kind).ConnectToSource(texture.CreateOutput(*output))
        return texture

    connect("diffuseColor", TYPES.Color3f, model.albedo, "sRGB")
    connect("roughness", TYPES.Float, model.roughness, "raw")
    if model.normal_map is not None:
        texture = connect("normal", TYPES.Normal3f, model.normal_map, "raw")
        texture.CreateInput("scale", TYPES.Float4).Set(Gf.Vec4f(2, 2, 2, 1))
        texture.CreateInput("bias", TYPES.Float4).Set(Gf.Vec4f(-1, -1, -1, 0))
    return material
