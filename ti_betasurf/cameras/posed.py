"""A camera that was solved for a photograph, and the record that it gives."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ti_betasurf.imaging.distortion import Distortion
from ti_betasurf.imaging.response import Response
from ti_betasurf.io.images.lens import Lens
from ti_betasurf.io.scenes.capture import ImageRecord, ImageSet
from ti_betasurf.photographs.previews import Preview
from ti_betasurf.scene.camera import Camera

FEWEST_PHOTOGRAPHS = 3


@dataclass(frozen=True, eq=False)
class PosedCamera:
    """At the size of the photograph's preview. `error` is that of its reprojections, in pixels."""

    camera: Camera
    distortion: Distortion
    error: float

    def moved(self, similarity: np.ndarray) -> "PosedCamera":
        """By a 4×4 matrix that turns, scales and shifts the world."""
        to_world = similarity @ self.camera.to_world
        to_world[:3, :3] /= np.linalg.norm(similarity[:3, 0])
        return replace(self, camera=replace(self.camera, to_world=to_world))

    def undistorted(self, pixels: np.ndarray) -> np.ndarray:
        """Where `camera`, which is a pinhole, shows these (n, 2) points of the photograph."""
        centre, focal = np.array(
            [[self.camera.cx, self.camera.cy], [self.camera.fx, self.camera.fy]]
        )
        wanted = ideal = (pixels - centre) / focal
        for _ in range(10):
            ideal = ideal + wanted - np.transpose(self.distortion.apply(*ideal.T))
        return ideal * focal + centre

    def record(self, preview: Preview, response: Response | None, images: ImageSet) -> ImageRecord:
        own, path = self.camera.resized(*preview.size), preview.path
        lens = Lens(preview.size, own.fx, own.fy, own.cx, own.cy, distortion=self.distortion)
        name, color_space = images.name_of(path), images.color_space
        return ImageRecord(name, path, None, lens, own.to_world, (), color_space, response=response)


def reprojection_errors(
    posed: Mapping[int, PosedCamera], previews: Sequence[Preview]
) -> np.ndarray:
    """Each camera's, in the pixels of its file."""
    return np.array([x.error * previews[k].size[0] / x.camera.width for k, x in posed.items()])


def note_on(errors: np.ndarray) -> str:
    usual, worst = np.median(errors), errors.max()
    return f"cameras: reprojection error {usual:.2f} pixels, and at most {worst:.2f}"
