"""Reading a capture's photographs, once for all the stages that need them."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import isfinite, log2
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ti_betasurf.errors import BetasurfError
from ti_betasurf.io.images.paths import RAW_SUFFIXES
from ti_betasurf.io.scenes.capture import Capture, ImageRecord
from ti_betasurf.limits import require_within_limit
from ti_betasurf.photographs.clipping import NEARLY, clipping_peak
from ti_betasurf.photographs.decoding import Decoded, decode
from ti_betasurf.photographs.ignored import filled_in
from ti_betasurf.scene.views import View
from ti_betasurf.threads import each, release_memory

if TYPE_CHECKING:
    from ti_betasurf.photographs.previews import Preview


@dataclass
class ImageLoader:
    """Keeps what it read last. With `crop`, a small object is cut from its frame before the
    image is downscaled to `max_size`."""

    max_size: int = 800
    crop: bool = True

    def __post_init__(self) -> None:
        if self.max_size < 16:
            raise BetasurfError(
                f"A working size of {self.max_size} pixels is too small. Use 16 or more."
            )
        self.forget()

    def forget(self) -> None:
        self._previews: dict[Path, Preview] = {}
        self._unread: dict[Path, str] = {}
        self._records: tuple[ImageRecord, ...] = ()
        self.latest: list[Decoded] = []
        release_memory()

    def previews(
        self, paths: Sequence[Path], color_space: str | None
    ) -> tuple[list["Preview"], dict[Path, str]]:
        """As `read_previews`."""
        from ti_betasurf.photographs.previews import read_previews  # slow to import

        if not all(path in self._previews or path in self._unread for path in paths):
            previews, self._unread = read_previews(paths, color_space)
            self._previews = {one.path: one for one in previews}
        read = [self._previews[path] for path in paths if path in self._previews]
        return read, {path: self._unread[path] for path in paths if path in self._unread}

    def decoded(self, capture: Capture) -> list[Decoded]:
        if capture.records != self._records:
            self.forget()  # or two sets of images would be held at once
            self.latest, self._records = self._decode(capture), capture.records
        return self.latest

    def views(self, capture: Capture) -> list[View]:
        """Ready to be segmented: as a plain camera would have taken them, and without gaps."""

        def view_of(record: ImageRecord, decoded: Decoded) -> View:
            view = filled_in(decoded.view)
            return record.response.removed_from(view) if record.response else view

        return each(view_of, capture.records, self.decoded(capture))

    def _decode(self, capture: Capture) -> list[Decoded]:
        def decoded(record: ImageRecord, white_balance: tuple[float, ...] | None) -> Decoded:
            item = decode(record, self.max_size, white_balance)
            require_within_limit(
                "pixels in all views",
                item.view.camera.width * item.view.camera.height * len(capture.records),
                capture.source,
                "Lower --max-size, or use fewer views.",
            )
            return item

        # A camera chooses a white balance anew for each raw file, so one file's serves for all.
        records = capture.records
        lead = next((x for x in records if x.image.suffix.lower() in RAW_SUFFIXES), records[0])
        first = decoded(lead, None)
        return _with_clipping_found(
            each(lambda x: first if x is lead else decoded(x, first.white_balance), records)
        )


def _with_clipping_found(decoded: list[Decoded]) -> list[Decoded]:
    """With the white level of a sensor whose codes do not fill the file's."""
    if not (peak := clipping_peak([item.peak for item in decoded])):
        return decoded

    def clipped(item: Decoded) -> Decoded:
        level = float(item.encoding.to_light(np.array([NEARLY * peak.share]))[0])
        view = replace(item.view, white_level=level)
        note = f"clipping: at {peak.value:g}, where the brightest samples pile up"
        return replace(item, view=view, notes=(*item.notes, note))

    return [clipped(item) if item.peak.dtype == peak.dtype else item for item in decoded]


def notes_on(decoded: list[Decoded]) -> list[str]:
    counts = Counter(note for item in decoded for note in item.notes)
    notes = [
        note if count == len(decoded) else f"{note}, in {count} of {len(decoded)} views"
        for note, count in counts.items()
    ]
    exposures = [item.view.exposure for item in decoded if item.view.exposure]
    if len(exposures) == len(decoded) and (stops := log2(max(exposures) / min(exposures))):
        notes.append(f"exposure: differs by up to {stops:.1f} stops, by EXIF")
    views = [item.view for item in decoded if isfinite(item.view.white_level)]
    if clipped := max(
        (float((view.image >= view.white_level).mean()) for view in views), default=0
    ):
        notes.append(f"highlights: up to {100 * clipped:.2g}% of a view is clipped")
    return notes
