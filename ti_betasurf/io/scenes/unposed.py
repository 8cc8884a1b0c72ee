"""Captures that have no calibration: photographs in a folder or in several, or video clips."""

import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

from ti_betasurf.io import video
from ti_betasurf.io.images.paths import images_in
from ti_betasurf.io.runs.folder import RunFolder
from ti_betasurf.io.scenes.capture import ImageSet
from ti_betasurf.io.scenes.listing import FEWEST_LEFT, image_folders
from ti_betasurf.io.scenes.mask_files import is_for_masks

DEEPEST = 4  # folders inside folders
_NUMBERED = re.compile(r"[1-9]\d\d\w{5}")  # as 100APPLE and 101CANON are


def find_unposed(path: Path, may_nest: bool) -> ImageSet | None:
    """If they `may_nest`, the photographs may be in a folder for each pass.

    Photographs come before clips, since a phone stores a short clip beside each live photo.
    """
    if path.is_file():
        return _filmed([path], path, path.stem) if is_clip(path) else None
    most = max(map(images_in, [path, *image_folders(path)]), key=len)
    if len(most) >= FEWEST_LEFT:
        return ImageSet(path, tuple(most))
    if clips := sorted(filter(is_clip, path.iterdir())):
        return _filmed(clips, clips[0] if len(clips) == 1 else path, path.resolve().name)
    paths = tuple(_nested(path, DEEPEST))
    return ImageSet(path, paths) if len(paths) >= FEWEST_LEFT and may_nest else None


def joined(sets: Sequence[ImageSet]) -> ImageSet:
    """The passes of one object, which is called after the first."""
    paths = dict.fromkeys(path.parent.resolve() / path.name for one in sets for path in one.paths)
    folder = Path(os.path.commonpath([path.parent for path in paths]))
    return ImageSet(folder, tuple(paths), source=sets[0].where, title=sets[0].name)


def _filmed(clips: Sequence[Path], source: Path, name: str) -> ImageSet:
    from ti_betasurf.io.video.frames import frames_of  # slow to import

    folder = frames_of(clips, name)
    return ImageSet(folder, tuple(images_in(folder)), source=source)


def is_clip(path: Path) -> bool:
    return path.suffix.lower() in video.SUFFIXES and path.name[0] != "." and path.is_file()


def _nested(path: Path, levels: int) -> Iterator[Path]:
    """A camera's numbered folders count however few they hold: it splits them anywhere."""
    folders = sorted(filter(_may_hold_a_pass, path.iterdir())) if levels else []
    for folder in folders:
        if len(own := images_in(folder)) >= FEWEST_LEFT or _NUMBERED.fullmatch(folder.name):
            yield from own
        elif len(folders) == 1 or folder.name.upper() == "DCIM":
            yield from _nested(folder, levels - 1)


def _may_hold_a_pass(folder: Path) -> bool:
    is_other = folder.name[0] == "." or is_for_masks(folder) or RunFolder(folder).stages.exists()
    return folder.is_dir() and not is_other
