"""Writing the cameras and masks as a COLMAP model, with the photographs undistorted."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path, PurePosixPath

import numpy as np
from PIL import Image

from ti_betasurf.errors import BetasurfError
from ti_betasurf.imaging.resampling import at_pixels, transferred
from ti_betasurf.io.files import replacing, writing_together
from ti_betasurf.io.ownership import MARK, require_replaceable
from ti_betasurf.io.scenes.colmap_writing import MODEL_FILES, PosedImage, write_model
from ti_betasurf.multiview.masks import mask_of
from ti_betasurf.photographs.decoding import decode
from ti_betasurf.progress import report
from ti_betasurf.scene.srgb import to_srgb8
from ti_betasurf.scene.views import Scene
from ti_betasurf.segmentation.result import Segmentation

LONGEST_SIDE = 4096


def require_room(folder: Path, photographs: Path, overwrite: bool) -> None:
    """Call this before the work begins."""
    if folder.resolve() == photographs.resolve():
        raise BetasurfError(f"{folder}: holds the photographs. Save the model in a new folder.")
    own = [file for name in ("images", "masks") for file in (folder / name).rglob("*.*")]
    binary = [*(folder / "sparse" / "0").glob("*.bin")]  # which COLMAP would read in place of ours
    if binary:
        raise BetasurfError(f"{binary[0]}: is another COLMAP model. Choose another folder.")
    require_replaceable([*(folder / "sparse" / "0" / x for x in MODEL_FILES), *own], overwrite)


@writing_together()
def save_colmap(found: Segmentation, scene: Scene, folder: Path, scale: float = 1.0) -> None:
    """In the scene's frame, times `scale`."""
    records, images = found.cameras.capture.records, []
    points, seen = _points(found)
    sums = np.zeros((len(points), 4))
    names = _file_names([record.name for record in records])
    for record, view, name in zip(records, scene.views, names, strict=True):
        whole = replace(record, window=None, mask=None, mask_type="none", edited_mask=None, zoom=1)
        photograph = decode(whole, LONGEST_SIDE, None).view
        camera, codes = photograph.camera, to_srgb8(photograph.image)
        own = view.camera.cropped(
            range(-1, view.camera.width + 1), range(-1, view.camera.height + 1)
        )
        mask = transferred(np.pad(mask_of(view).coverage, 1), own, camera) >= 0.5
        with replacing(folder / "images" / name) as partial:
            Image.fromarray(codes).save(partial, quality=95, subsampling=0, comment=MARK)
        with replacing(folder / "masks" / f"{name}.png") as partial:
            Image.fromarray(255 * mask.astype(np.uint8)).save(partial)

        indices = seen.get(record.image, np.empty(0, int))
        x, y, _ = camera.project(points[indices])
        sums[indices] += np.column_stack(
            [*(at_pixels(codes[..., k], x, y) for k in range(3)), x * 0 + 1]
        )
        to_world = camera.to_world.copy()
        to_world[:3, 3] *= scale
        images.append(PosedImage(name, replace(camera, to_world=to_world), indices))
        report()
    colours = sums[:, :3] / sums[:, 3:].clip(1)
    write_model(images, scale * points, colours, folder / "sparse" / "0")


def _points(found: Segmentation) -> tuple[np.ndarray, dict[Path, np.ndarray]]:
    """The sparse points, if the cameras came with any, and which each photograph has seen."""
    points, seen = np.empty((0, 3)), dict[Path, np.ndarray]()
    if sparse := found.cameras.sparse:
        for model in sparse.models:
            seen |= {sparse.paths[k]: np.unique(own) + len(points) for k, own in model.seen.items()}
            points = np.vstack([points, model.points])
    return points, seen


def _file_names(names: Sequence[str]) -> list[str]:
    """COLMAP's text files cannot hold a name with a space."""
    plain = [PurePosixPath("_".join(name.split())).with_suffix(".jpg") for name in names]
    is_usable = len(set(plain)) == len(plain) and not any(
        x.is_absolute() or ".." in x.parts for x in plain
    )
    return [str(x) if is_usable else f"{k + 1:03}-{x.name}" for k, x in enumerate(plain)]
