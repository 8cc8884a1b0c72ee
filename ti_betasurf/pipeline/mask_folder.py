"""A run's masks as files that the user can correct: one PNG like each photograph."""

import logging
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path, PurePosixPath
from typing import Any

import cv2
import numpy as np

from ti_betasurf.errors import BetasurfError
from ti_betasurf.io.files import digest_of, replacing
from ti_betasurf.io.images.raster import turned
from ti_betasurf.io.json_file import read_json, write_json
from ti_betasurf.io.ownership import is_sealed
from ti_betasurf.io.runs.folder import MASK_INDEX, RunFolder
from ti_betasurf.io.scenes.capture import ImageRecord, ImageSet
from ti_betasurf.io.scenes.mask_files import FOUND_MASKS
from ti_betasurf.multiview.masks import shared_masks
from ti_betasurf.photographs.decoding import Decoded
from ti_betasurf.scene.views import Mask, Scene
from ti_betasurf.threads import each

VERSION = 1

log = logging.getLogger(__name__)


class MaskFolder:
    """A file that is not as it was written has been corrected, and is never replaced.

    The index holds hashes, by file: of the photograph that it is for, of the mask as written, and
    of each correction as the last fit began with it.
    """

    def __init__(self, run: RunFolder, images: ImageSet) -> None:
        # Beside the photographs, a folder named masks would be read as the scene's own.
        is_scenes = images.paths[0].resolve().is_relative_to(run.path.resolve())
        self.path = run.path / FOUND_MASKS if is_scenes else run.masks
        self._images = images
        self._index: dict[str, Any] = {"version": VERSION, "key": ""}
        self._index |= {"photographs": {}, "written": {}, "fitted": {}}
        with suppress(
            BetasurfError, KeyError, TypeError, ValueError
        ):  # the files are then written again
            stored = read_json(self.path / MASK_INDEX)
            self._index = {name: type(own)(stored[name]) for name, own in self._index.items()}

    def has_new_edits(self) -> bool:
        """Whether a mask of these photographs was corrected, or put back, since the last fit."""
        now, then = self._corrections(), self._index["fitted"]
        files = [file for file in now.keys() | then.keys() if now.get(file) != then.get(file)]
        wanted = {self._index["photographs"].get(file) for file in files}
        return bool(wanted) and not wanted.isdisjoint(map(digest_of, self._images.paths))

    def edits(self, records: Sequence[ImageRecord]) -> dict[str, Path]:
        """The corrected files, by the names of their photographs."""
        edits, corrected = {}, self._corrections()
        for record, file in zip(records, _file_names(records), strict=True):
            path, drawn_on = self.path / file, self._index["photographs"].get(file)
            if file in corrected and drawn_on in (None, digest_of(record.image)):
                edits[record.name] = path
            elif file in corrected:
                aside = path.rename(path.with_suffix(f".{corrected[file][:8]}.png"))
                log.warning(
                    f"{record.name} has changed, so its corrected mask is put aside: {aside}"
                )
        return edits

    def write(
        self, key: str, records: Sequence[ImageRecord], decoded: Sequence[Decoded], scene: Scene
    ) -> None:
        """`key` stands for the masks, so that files which hold them already are left alone."""
        files, corrected = _file_names(records), self._corrections()

        def write_one(file: str, record: ImageRecord, item: Decoded, mask: Mask) -> None:
            if file not in corrected and (
                key != self._index["key"] or not (self.path / file).exists()
            ):
                with replacing(self.path / file) as partial:
                    partial.write_bytes(
                        cv2.imencode(".png", _on_photograph(mask, record, item))[1].tobytes()
                    )

        written = {file: x for file, x in self._index["written"].items() if file in corrected}
        for file in self._index["written"].keys() - {*files, *corrected}:
            (self.path / file).unlink(missing_ok=True)
        self._save(written=written)  # meanwhile, the files' own checksums tell
        each(write_one, files, records, decoded, shared_masks(scene.views))
        written |= {file: digest_of(self.path / file) for file in files if file not in corrected}
        photographs = dict(zip(files, each(digest_of, (x.image for x in records)), strict=True))
        self._save(key=key, photographs=photographs, written=written)

    def files(self, records: Sequence[ImageRecord]) -> list[Path]:
        return [self.path / file for file in _file_names(records)]

    def note_fitted(self) -> None:
        self._save(fitted=self._corrections())

    def _corrections(self) -> dict[str, str]:
        corrections, written = {}, self._index["written"]
        for path in self.path.rglob("[!.]*.png"):
            file, digest = path.relative_to(self.path).as_posix(), digest_of(path)
            if digest != written[file] if file in written else not is_sealed(path):
                corrections[file] = digest
        return corrections

    def _save(self, **changes: object) -> None:
        self._index |= changes
        write_json(self._index, self.path / MASK_INDEX)


def _file_names(records: Sequence[ImageRecord]) -> list[str]:
    """Each photograph's own, in as few of its folders as tell it from the others."""
    paths = [PurePosixPath(record.image.absolute().as_posix()) for record in records]
    for depth in range(1, max(len(path.parts) for path in paths)):
        tails = [PurePosixPath(*path.parts[1:][-depth:]) for path in paths]
        for names in ([x.with_suffix(".png") for x in tails], [f"{x}.png" for x in tails]):
            if len({str(name).casefold() for name in names}) == len(set(paths)):
                return [*map(str, names)]
    return [f"{index}-{path.stem}.png" for index, path in enumerate(paths)]


def _on_photograph(mask: Mask, record: ImageRecord, decoded: Decoded) -> np.ndarray:
    """Bytes at the photograph's size and with its distortion, the way up that a viewer shows it."""
    frame, camera = decoded.frame, decoded.view.camera
    small = frame.at_most(round(max(frame.width, frame.height) * camera.fx / frame.fx))
    codes = np.rint(255 * mask.coverage).astype(np.uint8)
    if record.lens.distortion or record.window:
        codes = record.lens.distortion.add(codes, camera, small)
    return turned(cv2.resize(codes, (frame.width, frame.height)), decoded.orientation)
