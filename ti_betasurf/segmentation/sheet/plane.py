"""Where the pixels of a photograph meet the table."""

import numpy as np

from ti_betasurf.scene.camera import OPENCV, Camera


def on_the_plane(camera: Camera, height: np.ndarray | float = 0.0) -> tuple[np.ndarray, np.ndarray]:
    """The x and y at which each pixel's ray comes down to a height; far off if it never does."""
    columns = np.arange(camera.width, dtype=np.float32)
    rows = np.arange(camera.height, dtype=np.float32)[:, None]
    to_rays = np.linalg.inv(camera.projection(OPENCV)[:, :3]).tolist()
    x, y, z = (a * columns + (b * rows + c) for a, b, c in to_rays)
    eye_x, eye_y, eye_z = camera.position.tolist()
    along = (eye_z - height) / np.maximum(-z, 1e-6)
    return eye_x + along * x, eye_y + along * y
