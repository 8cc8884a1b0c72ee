"""The cameras stage."""

from typing import Protocol

from ti_betasurf.cameras.solution import CameraSolution
from ti_betasurf.io.scenes.capture import ImageSet
from ti_betasurf.photographs.loader import ImageLoader


class CameraEstimator(Protocol):
    def __call__(self, images: ImageSet, loader: ImageLoader) -> CameraSolution | None:
        """None if this is not the way to these photographs' cameras."""


def as_given(images: ImageSet, loader: ImageLoader) -> CameraSolution | None:
    if capture := images.calibration:
        chosen = images.color_space
        return CameraSolution(capture.with_all(color_space=chosen) if chosen else capture)
    return None


def from_markers(images: ImageSet, loader: ImageLoader) -> CameraSolution:
    from ti_betasurf.cameras.markers.estimator import cameras_on_sheet  # slow to import

    return cameras_on_sheet(images, loader)


ESTIMATORS: tuple[CameraEstimator, ...] = (as_given, from_markers)  # the last one answers or raises


def estimate_cameras(images: ImageSet, loader: ImageLoader) -> CameraSolution:
    return next(filter(None, (estimator(images, loader) for estimator in ESTIMATORS)))
