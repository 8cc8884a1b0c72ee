"""The cameras stage."""

from collections.abc import Callable
from typing import Protocol

from ti_betasurf.cameras.solution import CameraSolution
from ti_betasurf.errors import BetasurfError
from ti_betasurf.io.scenes.capture import ImageSet
from ti_betasurf.io.scenes.layouts import scene_inside
from ti_betasurf.photographs.loader import ImageLoader


class CameraEstimator(Protocol):
    def __call__(self, images: ImageSet, loader: ImageLoader) -> CameraSolution | None:
        """None if this is not the way to these photographs' cameras."""


def as_given(images: ImageSet, loader: ImageLoader) -> CameraSolution | None:
    if capture := images.calibration:
        chosen = images.color_space
        return CameraSolution(capture.with_all(color_space=chosen) if chosen else capture)
    return None


def from_markers(images: ImageSet, loader: ImageLoader) -> CameraSolution | None:
    from ti_betasurf.cameras.markers.estimator import cameras_on_sheet  # slow to import

    return cameras_on_sheet(images, loader)


def from_features(
    images: ImageSet, loader: ImageLoader, meanwhile: Callable[[], object]
) -> CameraSolution:
    from ti_betasurf.cameras.features.estimator import cameras_by_features  # slow to import

    return cameras_by_features(images, loader, meanwhile)


ESTIMATORS: tuple[CameraEstimator, ...] = (as_given, from_markers)


def estimate_cameras(
    images: ImageSet, loader: ImageLoader, meanwhile: Callable[[], object] = lambda: None
) -> CameraSolution:
    """Features are the last resort. Mapping them takes one core, and `meanwhile` gets another."""
    try:
        found = next(filter(None, (estimator(images, loader) for estimator in ESTIMATORS)), None)
        return found or from_features(images, loader, meanwhile)
    except BetasurfError as error:
        raise BetasurfError(f"{error} {scene_inside(images.folder)}".strip()) from error
