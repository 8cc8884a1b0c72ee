"""Writing 3MF, the slicers' format."""

import locale
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

import lib3mf
import numpy as np
from trimesh import Trimesh

from ti_betasurf.mesh.colours import vertex_colours


@contextmanager
def keeping_locale() -> Iterator[None]:
    """lib3mf sets the process's locale to C, after which Python would read files as ASCII."""
    before = locale.setlocale(locale.LC_ALL)
    try:
        yield
    finally:
        locale.setlocale(locale.LC_ALL, before)


@keeping_locale()
def encode_3mf(mesh: Trimesh, name: str) -> bytes:
    """For a mesh in millimetres with z up. It keeps its vertex colours."""
    model = lib3mf.get_wrapper().CreateModel()
    model.SetUnit(lib3mf.ModelUnit.MilliMeter)
    part = model.AddMeshObject()
    part.SetName("".join(filter(str.isprintable, name)))
    part.SetGeometry(
        [lib3mf.Position(tuple(vertex)) for vertex in mesh.vertices.tolist()],
        [lib3mf.Triangle(tuple(face)) for face in mesh.faces.tolist()],
    )
    palette = model.AddColorGroup()
    colours, of_vertex = np.unique(vertex_colours(mesh), axis=0, return_inverse=True)
    numbers = np.array([palette.AddColor(lib3mf.Color(*rgb, 255)) for rgb in colours.tolist()])
    group, corners = palette.GetResourceID(), numbers[of_vertex.ravel()][mesh.faces].tolist()
    part.SetAllTriangleProperties([lib3mf.TriangleProperties(group, tuple(x)) for x in corners])
    part.SetObjectLevelProperty(group, int(numbers[0]))
    model.AddBuildItem(part, lib3mf.get_wrapper().GetIdentityTransform())
    with TemporaryDirectory() as folder:  # its buffers come back as lists of numbers
        path = Path(folder) / "model.3mf"
        model.QueryWriter("3mf").WriteToFile(str(path))
        return path.read_bytes()
