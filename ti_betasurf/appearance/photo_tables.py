"""The photographs on a backend's device, each with a field of gains."""

from collections.abc import Sequence

import numpy as np
from scipy.ndimage import gaussian_filter

from ti_betasurf.appearance.photo import Photo, viewpoints_of
from ti_betasurf.errors import BetasurfError
from ti_betasurf.rendering.mesh_kernels import FIXED_POINT, GAIN_CELLS, MeshKernels, Photos, Table

GAIN_BLUR = 2.5  # cells: far wider than any relief
GAIN_PRIOR = 0.05  # of the usual evidence, for a gain of 1


class PhotoTables:
    """A gain is a factor of the tones that varies slowly over a photograph, and makes up for wrong
    lamps."""

    def __init__(self, photos: Sequence[Photo], kernels: MeshKernels) -> None:
        self.photos, self.kernels = photos, kernels
        self.viewpoints = viewpoints_of(photos)
        *starts, end = np.cumsum([0, *(photo.image.size for photo in photos)])
        if end > np.iinfo(np.int32).max:
            raise BetasurfError(
                f"The photographs have {end // 3:,} pixels of the object, which is more than the "
                "kernels can address. Fit with a lower --max-size."
            )
        self.on_device = Photos(
            kernels.upload(np.array([*map(_camera_row, photos)])),
            kernels.upload(np.column_stack([starts, [x.image.shape[1::-1] for x in photos]])),
            kernels.upload(np.concatenate([photo.image.ravel() for photo in photos])),
        )
        self.gains = kernels.upload(np.ones((len(photos), GAIN_CELLS**2)))

    def no_evidence(self) -> Table:
        """For the kernel `tally_gains` to add to."""
        return self.kernels.upload(np.zeros((2 * len(self.photos), GAIN_CELLS**2), np.int32))

    def update_gains(self, evidence: Table) -> None:
        sums = self.kernels.read(evidence).astype(np.float32) / FIXED_POINT
        sums = gaussian_filter(sums.reshape(-1, GAIN_CELLS, GAIN_CELLS), GAIN_BLUR, axes=(1, 2))
        shown, expected = sums.reshape(len(self.photos), 2, -1).swapaxes(0, 1)
        prior = GAIN_PRIOR * expected.mean(axis=1, keepdims=True) + 1 / FIXED_POINT
        self.gains = self.kernels.upload((shown + prior) / (expected + prior))


def _camera_row(photo: Photo) -> np.ndarray:
    own = photo.viewpoint
    return np.hstack([own.to_window.ravel(), own.eye[:, 0], photo.clipped[:, 0], own.density])
