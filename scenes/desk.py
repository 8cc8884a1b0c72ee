"""A phone's photographs of our teapot: `python -m scenes.desk FOLDER [--no-sheet]`.

It needs no Blender. Lengths are millimetres, in the frame of the sheet's markers.
"""

from dataclasses import dataclass
from pathlib import Path

import click
import cv2
import numpy as np
import trimesh

from ti_betasurf.cameras.markers.design import DESIGNS
from ti_betasurf.cameras.markers.page import page_bounds
from ti_betasurf.mesh.colours import vertex_colours
from ti_betasurf.mesh.open3d_library import load_open3d
from ti_betasurf.scene.camera import Camera
from ti_betasurf.scene.srgb import from_srgb8
from ti_betasurf.synth.phone import develop, through_the_lens, walk_round
from ti_betasurf.synth.table import albedo_of, printed, wood

FLASH_OFFSET = (12, 4, 0)  # from the lens
AMBIENT = 0.15  # against 1 from the flash or the lamps
LAMPS = ((300, -200, 600), (-400, 100, 500), (50, 450, 400))
CLOTH = 700  # along each side
RAYS = 2  # along each side of a pixel


def teapot(length: float = 120) -> trimesh.Trimesh:
    """Standing on the sheet."""
    mesh = trimesh.load_mesh(Path(__file__).parent / "teapot" / "reference.ply")
    mesh.apply_scale(length / mesh.extents.max())
    mesh.apply_transform(trimesh.transformations.rotation_matrix(1.2, [0, 0, 1]))
    return mesh.apply_translation([3, -5, -mesh.bounds[0, 2]])


def turned_over(mesh: trimesh.Trimesh) -> trimesh.Trimesh:
    """On its side, in about the same place."""
    turned = mesh.copy().apply_transform(trimesh.transformations.euler_matrix(1.9, 0.2, 2.0))
    return turned.apply_translation([*-turned.centroid[:2], -turned.bounds[0, 2]])


def speckled(side: int = 1400, seed: int = 0) -> np.ndarray:
    """A cloth's pattern, as 8-bit sRGB."""
    rng = np.random.default_rng(seed)
    cloth = np.full((side, side, 3), (150, 160, 175), np.uint8)
    for _ in range(side**2 // 220):
        corners = rng.uniform(0, side, 2) + rng.normal(0, rng.uniform(3, 9), (4, 2))
        shade = rng.uniform(60, 230) + rng.normal(0, 12, 3)
        cv2.fillConvexPoly(cloth, corners.astype(np.int32), shade.tolist(), cv2.LINE_AA)
    return cloth


@dataclass(frozen=True, eq=False)
class Desk:
    """A matte object on a page, whose corners are `bounds`. Without `lamps`, the flash fires."""

    mesh: trimesh.Trimesh
    page: np.ndarray
    bounds: np.ndarray
    lamps: tuple[tuple[float, float, float], ...] = ()

    def light_seen_by(self, camera: Camera, rng: np.random.Generator) -> np.ndarray:
        tracer = load_open3d().t.geometry.RaycastingScene()
        tracer.add_triangles(np.array(self.mesh.vertices, "f4"), np.array(self.mesh.faces, "u4"))
        fine = camera.resized(RAYS * camera.width, RAYS * camera.height)
        x, y, share = through_the_lens(fine)
        rays = fine.directions(x, y).astype("f4")
        eyes = np.broadcast_to(camera.position.astype("f4"), rays.shape)

        hits = {key: x.numpy() for key, x in tracer.cast_rays(np.dstack([eyes, rays])).items()}
        along = np.minimum(hits["t_hit"], eyes[..., 2] / np.maximum(-rays[..., 2], 0.02))
        points, on_it = eyes + along[..., None] * rays, along == hits["t_hit"]
        albedo, normals = self._ground_at(points), np.zeros_like(rays) + np.array([0, 0, 1], "f4")
        corners, (u, v) = (
            self.mesh.faces[hits["primitive_ids"][on_it]],
            hits["primitive_uvs"][on_it].T,
        )
        shares = np.column_stack([1 - u - v, u, v])[..., None]
        albedo[on_it] = (shares * from_srgb8(vertex_colours(self.mesh))[corners]).sum(axis=1)
        normals[on_it] = hits["primitive_normals"][on_it]

        def is_open(ways: np.ndarray) -> np.ndarray:
            starts = points + np.float32(0.1) * normals
            return ~tracer.test_occlusions(np.dstack([starts, ways]), tfar=1).numpy()

        scatter = rng.standard_normal(rays.shape, np.float32)
        scatter /= np.linalg.norm(scatter, axis=2, keepdims=True)
        light = AMBIENT * cv2.blur(np.float32(1) * is_open(200 * (normals + scatter)), (5, 5))
        places = np.array(self.lamps or [(camera.to_world @ [*FLASH_OFFSET, 1])[:3]], np.float32)
        for place in places:
            ways = place + 20 * bool(self.lamps) * scatter - points
            falloff = (place @ place) / len(places) / np.linalg.norm(ways, axis=2) ** 3
            light += is_open(ways) * (ways * normals).sum(axis=2).clip(0) * falloff
        image = albedo * (light * share)[..., None]
        return cv2.resize(image, (camera.width, camera.height), interpolation=cv2.INTER_AREA)

    def _ground_at(self, points: np.ndarray) -> np.ndarray:
        x, y = points[..., 0], points[..., 1]
        (left, bottom), (right, top) = self.bounds.tolist()
        columns = (x - left) / (right - left) * self.page.shape[1] - 0.5
        rows = (top - y) / (top - bottom) * self.page.shape[0] - 0.5
        page, table = albedo_of(self.page), wood(x, y)
        return cv2.remap(
            page, columns, rows, cv2.INTER_LINEAR, dst=table, borderMode=cv2.BORDER_TRANSPARENT
        )


def photograph(desk: Desk, cameras: list[Camera], folder: Path, first: int = 1) -> None:
    rng = np.random.default_rng(1)
    folder.mkdir(parents=True, exist_ok=True)
    for index, camera in enumerate(cameras, first):
        light, path = desk.light_seen_by(camera, rng), folder / f"IMG_{index:04}.JPG"
        develop(light, path, rng, flash=not desk.lamps, metered=0.99)


def sample_cameras() -> list[Camera]:
    return walk_round(teapot().bounds.mean(axis=0) * [1, 1, 0.6], 12, 1280, 290)


def table_cameras(count: int, seed: int) -> list[Camera]:
    return walk_round(np.array([0, 0, 30]), count, 720, 260, seed)


def photograph_on_cloth(folder: Path) -> None:
    """With no sheet: once round it as it stands, and once as it lies."""
    cloth, bounds = speckled(), CLOTH / 2 * np.array([[-1, -1], [1, 1]])
    photograph(Desk(teapot(), cloth, bounds, LAMPS), table_cameras(12, 0), folder)
    photograph(Desk(turned_over(teapot()), cloth, bounds, LAMPS), table_cameras(9, 1), folder, 13)


@click.command()
@click.argument("folder", type=click.Path(file_okay=False, path_type=Path))
@click.option("--no-sheet", is_flag=True, help="On a cloth, and turned over halfway.")
def main(folder: Path, no_sheet: bool) -> None:
    """Render the photographs into FOLDER."""
    if no_sheet:
        photograph_on_cloth(folder)
    else:
        design = DESIGNS["A4"]
        photograph(Desk(teapot(), printed(design), page_bounds(design)), sample_cameras(), folder)


if __name__ == "__main__":
    main()
