"""The peer that runs without a GPU: a Mitsuba 3 mesh fit to the same images and lights.

It uses projective sampling for silhouette gradients, "large steps" to keep the mesh smooth, and one
albedo. Mitsuba has no gradient for the moving edge of a point light's shadow.
"""

import itertools
import os
import re
import time
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import cv2
import numpy as np
import trimesh

from ti_betasurf.errors import BetasurfError
from ti_betasurf.mesh.open3d_library import load_open3d
from ti_betasurf.scene.camera import Camera
from ti_betasurf.scene.lights import AmbientLight, DistantLight, PointLight, SpotLight
from ti_betasurf.scene.views import Scene, View

IMAGE_SIDE = 125
SAMPLES, GRADIENT_SAMPLES = 4, 1
FEWEST_FACES, MOST_FACES = 5_000, 20_000
SMOOTHNESS = 19.0
# The first and last step size. A convex start has far to go; large steps only roughen a hull.
STEPS_FROM_CONVEX, STEPS_FROM_HULL = (0.1, 0.01), (0.02, 0.002)
ALBEDO_STEP = 0.01
OLDEST_LLVM = 16
LLVM_PLACES = (
    "usr/lib*/libLLVM*.so*",
    "usr/lib/*/libLLVM*.so*",
    "usr/lib*/llvm*/lib*/libLLVM*.so*",
    "opt/homebrew/Cellar/llvm*/*/lib/libLLVM-*.dylib",
)


def fit_with_mitsuba(
    scene: Scene, start: trimesh.Trimesh, seconds: float, snapshots: int = 6
) -> list[tuple[float, trimesh.Trimesh]]:
    """Optimise `start` for `seconds`, and return (seconds so far, mesh) at equal intervals.

    The scene must be normalised: an object of size about 1 around the origin. The clock leaves out
    compilation and the taking of snapshots.
    """
    _require_supported(scene)
    fit = _MeshFit(load_mitsuba(), scene.views, _prepared(start))
    fit.step(0, step_size=0)
    fit.step(0, step_size=0)  # The second step has Adam's state to read, so it compiles anew.

    first, last = STEPS_FROM_CONVEX if start.is_convex else STEPS_FROM_HULL
    history, elapsed, steps = [], 0.0, itertools.count()
    for deadline in np.linspace(0, seconds, snapshots + 1)[1:]:
        while elapsed < deadline:
            began = time.perf_counter()
            fit.step(next(steps), first * (last / first) ** (elapsed / seconds))
            elapsed += time.perf_counter() - began
        history.append((elapsed, fit.mesh()))
    return history


def load_mitsuba() -> Any:
    """Mitsuba with its differentiable CPU variant set, or an error that says what is missing."""
    if missing := [name for name in ("mitsuba", "cholespy") if not find_spec(name)]:
        raise BetasurfError(
            f"The comparison with Mitsuba needs {' and '.join(missing)}, which this Python lacks. "
            'Run `pip install "mitsuba==3.9.*" cholespy`.'
        )
    if "DRJIT_LIBLLVM_PATH" not in os.environ:
        os.environ["DRJIT_LIBLLVM_PATH"] = str(find_llvm())
    import mitsuba

    try:
        mitsuba.set_variant("llvm_ad_rgb")
    except ImportError as error:
        raise BetasurfError(
            f"{os.environ['DRJIT_LIBLLVM_PATH']}: Mitsuba cannot use this as LLVM. Set "
            f"DRJIT_LIBLLVM_PATH to the shared library of LLVM {OLDEST_LLVM} or later."
        ) from error
    mitsuba.set_log_level(mitsuba.LogLevel.Error)  # It warns at length about a hull's topology.
    return mitsuba


def find_llvm(root: Path = Path("/")) -> Path:
    """The newest LLVM. Left to itself, Dr.Jit may pick an old one and abort the process."""
    found = [
        (int(version[1]), path)
        for place in LLVM_PLACES
        for path in root.glob(place)
        if (version := re.match(r"libLLVM(?:-|\.so\.)(\d+)", path.name)) and path.exists()
    ]
    if not found or max(found)[0] < OLDEST_LLVM:
        raise BetasurfError(
            f"Mitsuba needs LLVM {OLDEST_LLVM} or later, and none was found. On Debian or Ubuntu, "
            "run `apt-get install libllvm19`; elsewhere, set DRJIT_LIBLLVM_PATH to the library."
        )
    return max(found)[1]


def _require_supported(scene: Scene) -> None:
    def refuse(cause: str) -> BetasurfError:
        return BetasurfError(
            f"{scene.folder or scene.name}: the Mitsuba comparison cannot fit a scene {cause}. "
            "Compare on another scene, such as one made by `synth`."
        )

    if not scene.intensity_known:
        raise refuse("whose lights have unknown intensity")
    for view in scene.views:
        for light in view.lights:
            if isinstance(light, DistantLight):
                raise refuse("with distant lights")
            if isinstance(light, AmbientLight):
                raise refuse("with ambient light")
            if isinstance(light, SpotLight) and light.exponent:
                raise refuse("with LEDs that shine along an axis")
        if len(view.lights) != len(scene.views[0].lights):
            raise refuse("whose views differ in their number of lights")
        if not np.isclose(view.camera.fx, view.camera.fy, rtol=2e-3):
            raise refuse("whose pixels are not square")


def _prepared(start: trimesh.Trimesh) -> trimesh.Trimesh:
    """The start with enough faces for detail, few enough for speed, and its normals outward."""
    mesh = trimesh.Trimesh(start.vertices, start.faces)
    while len(mesh.faces) < FEWEST_FACES:
        mesh = mesh.subdivide()
    if len(mesh.faces) > MOST_FACES:
        open3d = load_open3d()
        dense = open3d.geometry.TriangleMesh(
            open3d.utility.Vector3dVector(np.array(mesh.vertices)),
            open3d.utility.Vector3iVector(np.array(mesh.faces)),
        )
        # A hull's voxel steps would outlive the fit: large steps barely move fine detail.
        light = dense.filter_smooth_taubin(10).simplify_quadric_decimation(MOST_FACES)
        mesh = trimesh.Trimesh(np.array(light.vertices), np.array(light.triangles))
    if mesh.volume < 0:
        mesh.invert()
    return mesh


class _MeshFit:
    """A Mitsuba scene and its optimisers. One step fits one view."""

    def __init__(self, mi: Any, views: tuple[View, ...], start: trimesh.Trimesh) -> None:
        self.mi, self.views, self.faces = mi, views, np.array(start.faces)
        self.sensors, self.targets = [], []
        for view in views:
            camera = view.camera
            shrink = min(1, IMAGE_SIDE / np.sqrt(camera.width * camera.height))
            size = round(camera.width * shrink), round(camera.height * shrink)
            image = view.image if view.mask is None else view.image * (view.mask[..., None] > 0)
            self.sensors.append(_sensor(mi, camera.resized(*size)))
            self.targets.append(mi.TensorXf(cv2.resize(image, size, interpolation=cv2.INTER_AREA)))

        properties = mi.Properties()
        grey = {"type": "diffuse", "reflectance": {"type": "rgb", "value": 0.5}}
        properties["bsdf"] = mi.load_dict(grey)
        shape = mi.Mesh("shape", len(start.vertices), len(start.faces), properties, True)
        buffers = mi.traverse(shape)
        buffers["vertex_positions"] = mi.Float(np.array(start.vertices, np.float32).ravel())
        buffers["faces"] = mi.UInt(self.faces.astype(np.uint32).ravel())
        buffers.update()

        integrator = {"type": "direct_projective", "sppi": 0}
        white = {"type": "point", "intensity": {"type": "rgb", "value": [1.0, 1.0, 1.0]}}
        lights = {f"light{index}": dict(white) for index in range(len(views[0].lights))}
        contents = {"type": "scene", "integrator": integrator, "shape": shape, **lights}
        self.scene = mi.load_dict(contents, optimize=False)  # Or equal lights would be merged.
        self.parameters = mi.traverse(self.scene)

        vertices = self.parameters["shape.vertex_positions"]
        self.smoother = mi.ad.LargeSteps(vertices, self.parameters["shape.faces"], SMOOTHNESS)
        self.shape = mi.ad.Adam(lr=0, uniform=True)
        self.shape["latent"] = self.smoother.to_differential(vertices)
        self.colour = mi.ad.Adam(lr=ALBEDO_STEP)
        self.colour["albedo"] = mi.Color3f(0.5)

    def step(self, number: int, step_size: float) -> None:
        import drjit as dr

        mi, parameters, index = self.mi, self.parameters, number % len(self.views)
        view = self.views[index]
        for slot, light in enumerate(view.lights):
            assert isinstance(light, PointLight)
            parameters[f"light{slot}.position"] = mi.Point3f(light.position.tolist())
            parameters[f"light{slot}.intensity.value"] = mi.Color3f(light.intensity.tolist())
        parameters["shape.vertex_positions"] = self.smoother.from_differential(self.shape["latent"])
        parameters["shape.bsdf.reflectance.value"] = self.colour["albedo"]
        parameters.update()

        samples = {"spp": SAMPLES, "spp_grad": GRADIENT_SAMPLES}
        image = mi.render(self.scene, parameters, self.sensors[index], seed=number, **samples)
        error = dr.minimum(image, view.white_level) - self.targets[index]
        dr.backward(dr.mean(dr.square(error), axis=None))
        self.shape.set_learning_rate(step_size)
        self.shape.step()
        self.colour.step()
        self.colour["albedo"] = dr.clip(self.colour["albedo"], 0.01, 1)
        dr.eval(self.shape["latent"], self.colour["albedo"])
        dr.sync_thread()

    def mesh(self) -> trimesh.Trimesh:
        vertices = self.smoother.from_differential(self.shape["latent"]).numpy()
        return trimesh.Trimesh(vertices.reshape(-1, 3), self.faces, process=False)


def _sensor(mi: Any, camera: Camera) -> Any:
    return mi.load_dict(
        {
            "type": "perspective",
            "fov_axis": "x",
            "fov": float(np.degrees(2 * np.arctan(camera.width / 2 / camera.fx))),
            "principal_point_offset_x": float(0.5 - camera.cx / camera.width),
            "principal_point_offset_y": float(0.5 - camera.cy / camera.height),
            # Mitsuba's cameras look down +z, with x to the left.
            "to_world": mi.ScalarTransform4f((camera.to_world * (-1, 1, -1, 1)).tolist()),
            "sampler": {"type": "independent"},
            "film": {
                "type": "hdrfilm",
                "width": camera.width,
                "height": camera.height,
                "rfilter": {"type": "box"},
                "sample_border": True,
            },
        }
    )
