"""What meshing is given: the surface as one camera sees it."""

from dataclasses import dataclass

import numpy as np

from ti_betasurf.scene.camera import Camera


@dataclass(frozen=True, eq=False)
class DepthMap:
    """Per-pixel float32 images. `depth` is 0 where the ray meets nothing, so is free throughout."""

    camera: Camera
    depth: np.ndarray
    normal: np.ndarray  # unit, in the world frame, toward the camera
    albedo: np.ndarray  # linear RGB
    unlit: np.ndarray | None = None  # pixels whose depth is a guess, as no light showed it

    def points(self, pixels: np.ndarray) -> np.ndarray:
        """The world positions seen by a mask of pixels, row by row."""
        rows, columns = np.nonzero(pixels)
        rays = self.camera.directions(columns + 0.5, rows + 0.5)
        return (self.camera.position + self.depth[rows, columns, None] * rays).astype(np.float32)
