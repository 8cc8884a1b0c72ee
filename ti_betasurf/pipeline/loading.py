"""The stages up to the scene, for those who need no run folder."""

from dataclasses import replace
from pathlib import Path

from ti_betasurf.cameras.estimate import estimate_cameras
from ti_betasurf.cameras.solution import CameraSolution
from ti_betasurf.io.scenes.capture import ImageSet
from ti_betasurf.io.scenes.layouts import read_images
from ti_betasurf.io.scenes.mask_files import with_masks_found
from ti_betasurf.io.scenes.transforms import read_test_transforms
from ti_betasurf.photographs.loader import ImageLoader
from ti_betasurf.scene.sheet_scale import SheetScale
from ti_betasurf.scene.views import Scene, View
from ti_betasurf.segmentation.prepare import prepare_scene
from ti_betasurf.segmentation.result import Segmentation
from ti_betasurf.segmentation.segment import segment
from ti_betasurf.threads import one_blas_thread


def load_scene(
    path: str | Path,
    *,
    color_space: str | None = None,
    max_size: int = 800,
    crop: bool = True,
    marker_size: str | float | None = None,
    ruler: str | float | None = None,
) -> Scene:
    """Load the training views from a scene's folder or from its calibration file.

    `color_space` ("srgb" or "linear") overrides the scene's own. Images whose longest side is
    above `max_size` are downscaled to it; with `crop`, a small object is first cut from its frame.
    Photographs or a video with no poses are posed, by a marker sheet if they show one. Then
    `marker_size` is the side of a marker's black square; or, for our own sheet, `ruler` is the
    measured length of its ruler. Each is a length such as "18mm".
    """
    loader = ImageLoader(max_size, crop)
    images = read_images(Path(path).expanduser(), color_space, SheetScale.of(marker_size, ruler))
    return prepare_scene(masks_of(images, loader), loader)


@one_blas_thread()
def masks_of(images: ImageSet, loader: ImageLoader) -> Segmentation:
    return segment(with_given_masks(estimate_cameras(images, loader)), loader)


def with_given_masks(cameras: CameraSolution) -> CameraSolution:
    """They are looked for after the cameras are solved, which a new mask then leaves alone."""
    return replace(cameras, capture=with_masks_found(cameras.capture))


def load_test_views(
    scene: Scene, *, color_space: str | None = None, max_size: int = 800
) -> tuple[View, ...]:
    """The views that are held out of the fit, if the scene has any. They are never cropped."""
    if not (capture := scene.folder and read_test_transforms(scene.folder)):
        return ()
    images, loader = (
        ImageSet(capture.folder, (), capture, color_space),
        ImageLoader(max_size, False),
    )
    return prepare_scene(masks_of(images, loader), loader).views


def reference_path(scene: Scene) -> Path | None:
    """The true surface, if the scene comes with one."""
    path = scene.folder and scene.folder / "reference.ply"
    return path if path and path.is_file() else None
