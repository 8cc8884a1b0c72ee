"""The layout of IDR and NeuS: projection matrices in an .npz, and photographs in image/."""

import re
from pathlib import Path

import numpy as np

from ti_betasurf.errors import BetasurfError
from ti_betasurf.imaging.distortion import Distortion
from ti_betasurf.io.images.lens import Lens
from ti_betasurf.io.images.paths import images_in
from ti_betasurf.io.npz_file import read_npz
from ti_betasurf.io.scenes.capture import Capture
from ti_betasurf.io.scenes.listing import Entry, image_folders, listed_capture
from ti_betasurf.scene.poses import Convention, camera_pose

_FILES = ("cameras_sphere.npz", "cameras.npz", "cameras_large.npz")


def find_idr(path: Path) -> Capture | None:
    files = [path] if path.is_file() else [path / name for name in _FILES]
    file = next((file for file in files if file.suffix == ".npz" and file.is_file()), None)
    return _read(file) if file else None


def _read(path: Path) -> Capture:
    """Results are in the frame of `world_mat`; `scale_mat` only says where the object is."""
    arrays = read_npz(path, "is not a readable .npz of plain arrays. Write or copy it again.")
    keys = filter(None, (re.fullmatch(r"world_mat_(\d{1,9})", key) for key in arrays))
    matrices = dict(sorted((int(key[1]), key[0]) for key in keys))
    if not matrices:
        raise BetasurfError(
            f"{path}: holds no world_mat_0, world_mat_1 and so on. Store each view's projection "
            "matrix under such a name, as IDR and NeuS do."
        )
    place = next(filter(images_in, image_folders(path.parent)), path.parent / "image")
    names = _names([*matrices], place, path)
    entries, unposed = [], []
    for name, key in zip(names, matrices.values(), strict=True):
        matrix = arrays[key]
        if matrix.shape not in ((3, 4), (4, 4)) or matrix.dtype.kind not in "fiu":
            raise BetasurfError(f"{path}: {key} is no 3×4 or 4×4 matrix. Store K [R | t] there.")
        if np.isfinite(matrix).all() and matrix[:3].any():
            entries.append(Entry(name, *_split(matrix[:3].astype(float), f"{path}, {key}")))
        else:
            unposed.append(name)
    return listed_capture(path.parent, path, "IDR or NeuS", entries, [place], unposed)


def _names(numbers: list[int], place: Path, path: Path) -> list[str]:
    """Cameras pair with the photographs in order, or by number where some of those are gone."""
    images = images_in(place)
    digits = [re.findall(r"\d+", image.stem) for image in images]
    by_number = {int(own[-1]): x.name for own, x in zip(digits, images, strict=True) if own}
    is_numbered = len(by_number) == len(images)
    if is_numbered and (by_number.keys() <= set(numbers) or set(numbers) <= by_number.keys()):
        return [by_number.get(number, f"photograph {number}") for number in numbers]
    if len(images) == len(numbers):
        return [image.name for image in images]
    raise BetasurfError(
        f"{path}: has {len(numbers)} cameras, but {place} has {len(images)} photographs, so they "
        "cannot be paired. Number the photographs like the cameras: 000.png for world_mat_0."
    )


def _split(projection: np.ndarray, where: str) -> tuple[Lens, np.ndarray]:
    from scipy.linalg import rq

    projection = projection / np.abs(projection).max()
    if np.linalg.matrix_rank(projection[:, :3]) < 3:
        raise BetasurfError(f"{where}: is no perspective projection. Store K [R | t] there.")
    projection = projection * np.linalg.slogdet(projection[:, :3])[0]
    upper = rq(projection[:, :3])[0]
    upper = upper * np.sign(np.diag(upper))
    pose = camera_pose(np.linalg.solve(upper, projection), Convention("opencv", True), where)
    (fx, skew, cx), (_, fy, cy), _ = (upper / upper[2, 2]).tolist()
    distortion = Distortion(shear=skew / fx if abs(skew) > 1e-4 * fx else 0.0)
    # Pixel centres are whole numbers there.
    return Lens(None, fx, fy, cx + 0.5, cy + 0.5, distortion=distortion), pose
