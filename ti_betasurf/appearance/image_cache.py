"""The photographs that are worked from. There are only so many, to bound time and memory."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ti_betasurf.appearance.exposure import evenly_exposed, numbers_of
from ti_betasurf.appearance.photo import Photo
from ti_betasurf.appearance.photo_tables import PhotoTables
from ti_betasurf.appearance.viewpoint import Cutout, Viewpoint, cropped
from ti_betasurf.multiview.silhouettes import Silhouette, usual_tangent_error
from ti_betasurf.rendering.mesh_kernels import MeshKernels
from ti_betasurf.scene.frame import Frame
from ti_betasurf.scene.viewpoints import combined, viewpoints
from ti_betasurf.scene.views import View, up_axis
from ti_betasurf.threads import each


class ImageCache:
    """`combined` has one view for each viewpoint."""

    def __init__(self, views: Sequence[View], kernels: MeshKernels) -> None:
        self._views, self._scales = evenly_exposed(views)
        self.up = up_axis(views)
        self._groups, self.combined = viewpoints(self._views), combined(self._views)
        self._cutouts = each(Cutout, self.combined)
        self.is_lit_alike = len({numbers_of(x.lights).tobytes() for x in self._views}) == 1
        self._kernels = kernels
        self._frame: Frame | None = None
        self._tables: PhotoTables | None = None

    @cached_property
    def mask_error(self) -> float:
        """The masks' tangency error. Without any it is 0, since shadows would make it."""
        pairs = zip(self.combined, self._cutouts, strict=True)
        masked = [(x, own) for x, own in pairs if x.mask is not None and own.shown.any()]
        return usual_tangent_error(
            [Silhouette.of(cropped(x.camera, own.window), own.shown) for x, own in masked]
        )

    def photos(self, frame: Frame) -> list[Photo]:
        """For a mesh in this frame, whose unit is the finest length wanted."""
        if frame is not self._frame:
            self._frame, self._photos, self._tables = frame, [], None

            def from_one_place(shared: list[int], view: View, cutout: Cutout) -> list[Photo]:
                viewpoint = Viewpoint(frame.view(view), cutout)
                return [
                    Photo(frame.view(self._views[k]), self._scales[k], viewpoint) for k in shared
                ]

            found = each(from_one_place, self._groups, self.combined, self._cutouts)
            self._photos = [photo for some in found for photo in some]
        return self._photos

    def tables(self, frame: Frame) -> PhotoTables:
        """The same, on the device."""
        photos = self.photos(frame)
        self._tables = self._tables or PhotoTables(photos, self._kernels)
        return self._tables


def pixel_sizes(views: Sequence[View], point: np.ndarray) -> np.ndarray:
    cameras = (view.camera for view in views)
    return np.array([np.linalg.norm(x.position - point) / np.sqrt(x.fx * x.fy) for x in cameras])
