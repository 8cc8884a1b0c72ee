"""Changing a scan's mask files, with undo. The pipeline takes a changed file as a correction."""

import shutil
import threading
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import cv2
import numpy as np

from ti_betasurf.app.mask_pictures import at_side, read_mask
from ti_betasurf.app.review_file import StoredReview
from ti_betasurf.app.scan import Scan
from ti_betasurf.imaging.resampling import grown
from ti_betasurf.io.runs.clicks import write_clicks
from ti_betasurf.scene.clicks import Click
from ti_betasurf.segmentation.editing.carrying import Outlined, carried
from ti_betasurf.segmentation.editing.regions import WHOLE, Picture, Regions, toggled

SIDE = 768  # pixels, at which regions are found
MOST_UNDONE = 50

_editing, _segmenting = threading.Lock(), threading.RLock()


_regions = cache(Regions)


@dataclass(frozen=True, eq=False)
class Change:
    """What a click did to one mask. `step` is the folder that undoes it."""

    name: str
    before: np.ndarray
    after: np.ndarray
    step: Path


class MaskEditor:
    """Points are shares of the photograph's width and height."""

    def __init__(self, scan: Scan, review: StoredReview) -> None:
        self._scan, self._used = scan, review.used
        self.picture = cache(self._picture)  # so that its window stays put

    @property
    def can_undo(self) -> bool:
        return bool(self._steps())

    def prepare(self, name: str) -> None:
        """Does the slow part of a click beforehand."""
        with _segmenting:
            _regions().prepare(self.picture(name))

    def click(self, name: str, x: float, y: float) -> Change | None:
        """Adds the region there to the mask, or removes it, if there is one."""
        before = self._mask(name)
        column, row = _pixel(x, y, before.shape)
        with _segmenting:
            regions = _regions().around(self.picture(name), column, row, before.shape)
        after = toggled(before, regions, column, row)
        if (after == before).all():
            return None
        with _editing:
            step = self._new_step()
            self._write(name, before, after, step)
        return Change(name, before, after, step)

    def carry_over(self, change: Change) -> int:
        """Repeats a click in the other views, as part of its step. Returns how many changed."""

        def outlined(name: str, mask: np.ndarray) -> Outlined:
            return Outlined(self.picture(name), mask, self._used[name].projector)

        names = [x for x in self._used if x != change.name and self._scan.picture(x).exists()]
        others, count = [outlined(name, self._mask(name)) for name in names], 0
        corrected = outlined(change.name, change.after)
        for index, after in carried(corrected, change.before, others, _regions()):
            with _editing:
                if not change.step.exists():  # it has been undone
                    break
                self._write(names[index], others[index].mask, after, change.step)
            count += 1
        return count

    def paint(
        self, name: str, points: Sequence[Sequence[float]], radius: float, adds: bool
    ) -> None:
        """`radius` is a share of the longer side."""
        with _editing:
            codes = read_mask(self._used[name].mask)
            path = np.array([_pixel(x, y, codes.shape) for x, y in [*points, points[-1]]], np.int32)
            width = int(np.clip(2 * radius, 0, 0.5) * max(codes.shape)) + 1
            cv2.polylines(codes, [path], False, (255 * adds,), width)
            self._replace(name, codes, self._new_step())

    def undo(self) -> None:
        with _editing:
            for step in self._steps()[-1:]:
                for file in step.iterdir():
                    file.replace(self._scan.run.masks / file.name)
                step.rmdir()
                self._scan.revise(can_undo=True)

    def _picture(self, name: str) -> Picture:
        mask = self._mask(name)
        x, y, width, height = cv2.boundingRect(mask.astype(np.uint8))
        middle, reach = np.array([x + width / 2, y + height / 2]), max(width, height, SIDE / 8)
        corners = np.clip([middle - reach, middle + reach] / np.array(mask.shape[::-1]), 0, 1)
        window = tuple(corners.ravel().tolist()) if width else WHOLE
        return Picture(self._scan.picture(name), window)

    def _mask(self, name: str) -> np.ndarray:
        return at_side(read_mask(self._used[name].mask), SIDE) > 127

    def _write(self, name: str, before: np.ndarray, after: np.ndarray, step: Path) -> None:
        """Away from the change, the file keeps its finer outline."""
        codes = read_mask(self._used[name].mask)
        is_near, new = (
            cv2.resize(255 * plane.astype(np.uint8), codes.shape[::-1])
            for plane in (grown(before != after, 2), after)
        )
        self._replace(name, np.where(is_near > 0, new, codes), step)

    def _replace(self, name: str, codes: np.ndarray, step: Path) -> None:
        file = self._used[name].mask
        shutil.copyfile(file, step / file.name)
        partial = file.with_name(f".{file.stem}.partial-0.png")  # unsealed, as a user's file is
        partial.write_bytes(cv2.imencode(".png", codes)[1].tobytes())
        partial.replace(file)
        self._scan.revise(can_undo=True)

    def _steps(self) -> list[Path]:
        return sorted(self._scan.undo.glob("[0-9]*"))

    def _new_step(self) -> Path:
        for old in self._steps()[:-MOST_UNDONE]:
            shutil.rmtree(old)
        step = self._scan.undo / f"{self._scan.record.revision:08}"
        step.mkdir(parents=True)
        return step


def pick_object(scan: Scan, name: str, x: float, y: float) -> None:
    """Has every mask found again, for the object at that point."""
    write_clicks([Click(name, min(max(x, 0), 1), min(max(y, 0), 1), True)], scan.run.clicks)
    for file in scan.run.masks.glob("*.png"):
        file.unlink()
    scan.revise()


def _pixel(x: float, y: float, shape: tuple[int, ...]) -> tuple[int, int]:
    height, width = shape
    return int(np.clip(x * width, 0, width - 1)), int(np.clip(y * height, 0, height - 1))
