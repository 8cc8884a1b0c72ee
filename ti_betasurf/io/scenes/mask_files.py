"""Finding masks that no calibration file names, under the names and folders that tools use."""

import logging
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache
from pathlib import Path

from ti_betasurf.errors import BetasurfError
from ti_betasurf.io.images.paths import MASK_AFFIX, folded, image_files
from ti_betasurf.io.scenes.capture import Capture, ImageRecord

FOUND_MASKS = "found-masks"  # a run's own, where its folder is the scene's
_USUAL_FOLDER = re.compile(
    r"((fg|foreground|obj|object|images?|train)[-_])?"
    r"(mask|matte|alpha|silhouette|seg|segmentation)s?([-_](\d+|train))?",
    re.IGNORECASE,
)
_LIKELY_FOLDER = re.compile(r"mask|matte|silhouette|segment|^labels?$", re.IGNORECASE)
_HELD_OUT = re.compile(r"test|val", re.IGNORECASE)

log = logging.getLogger(__name__)


def masks_named_for(images: Sequence[Path], scene: Path) -> list[Path | None]:
    index, folders = cache(_index), cache(_subfolders)

    def find(image: Path) -> Path | None:
        names = [folded(image.name), folded(image.stem), *_number(image.stem)]
        places = [(index(image.parent, True), names[:2])]
        for root in dict.fromkeys([*image.parents[:3], scene]):
            if not root.is_relative_to(scene):
                continue
            for folder in filter(lambda x: _USUAL_FOLDER.fullmatch(x.name), folders(root)):
                places += [(index(own, False), names) for own in _mirrors(folder, image)]
        found = (files[name] for files, wanted in places for name in wanted if name in files)
        return next((path for path in found if path != image), None)

    return [find(image) if image.is_relative_to(scene) else None for image in images]


def with_masks_found(capture: Capture) -> Capture:
    """Give each record its mask file, unless the layout names any or the scene wants none."""
    if any(record.mask or record.mask_type == "none" for record in capture.records):
        return capture
    masks = masks_named_for([record.image for record in capture.records], capture.folder)
    # A file that would serve two photographs, as of two cameras' folders, is meant for neither.
    uses = Counter(masks)
    records = [
        _with_mask(record, mask) if mask and uses[mask] == 1 else record
        for record, mask in zip(capture.records, masks, strict=True)
    ]
    if not any(record.mask for record in records):
        _warn_of_unused_folders(capture)
    return replace(capture, records=tuple(records))


def is_for_masks(folder: Path) -> bool:
    return bool(_LIKELY_FOLDER.search(folder.name) or _USUAL_FOLDER.fullmatch(folder.name))


def _warn_of_unused_folders(capture: Capture) -> None:
    if any(_HELD_OUT.fullmatch(record.image.parent.name) for record in capture.records):
        return
    for folder in _subfolders(capture.folder):
        if not is_for_masks(folder) or any(x.image.is_relative_to(folder) for x in capture.records):
            continue
        if any(path.is_file() for path in folder.rglob("*")):
            example = Path(capture.records[0].name).stem
            log.warning(
                f"{folder}: went unused. If it holds masks, name each like its photograph, as in "
                f'masks/{example}.png, or give it as "mask_path".'
            )


def require_masks_for(bare: Sequence[ImageRecord], capture: Capture) -> None:
    """Where the other views have mask files, a `bare` one has lost its own."""
    outlined = (
        record for record in capture.records if record.mask_type in (None, "object", "inverted")
    )
    example = next((record for record in outlined if record.mask), None)
    if bare and example and example.mask:
        expected = [
            example.mask.with_name(example.mask.name.replace(example.image.stem, record.image.stem))
            for record in bare
        ]
        raise BetasurfError(
            f"{capture.folder}: there is no mask for {', '.join(record.name for record in bare)}, "
            "though other views have one and the backdrop is not black. Add "
            f"{', '.join(f'{path.parent.name}/{path.name}' for path in expected)}, or remove "
            "those photographs, or remove all masks to have the outlines found."
        )


def _with_mask(record: ImageRecord, mask: Path) -> ImageRecord:
    is_dynamic = mask.name.startswith("dynamic_mask_")  # instant-ngp's
    return replace(record, mask=mask, mask_type="white ignored" if is_dynamic else record.mask_type)


def _subfolders(folder: Path) -> list[Path]:
    return sorted(path for path in folder.iterdir() if path.is_dir() and path.name != FOUND_MASKS)


def _mirrors(folder: Path, image: Path) -> Iterator[Path]:
    """Where in a folder of masks an image's may be: under ever fewer of the image's folders."""
    parts = (
        image.parent.relative_to(folder.parent).parts if image.is_relative_to(folder.parent) else ()
    )
    for start in range(len(parts) + 1):
        yield folder.joinpath(*parts[start:])
        if parts[start:] and _HELD_OUT.fullmatch(parts[start]):
            return  # a training view of the same name is another picture


def _index(folder: Path, only_if_named: bool) -> dict[str, Path]:
    """A folder's images by each name of a photograph that they may be the mask of."""
    files: dict[str, Path] = {}
    for path in sorted(image_files(folder), key=lambda path: path.suffix.lower() != ".png"):
        stem = MASK_AFFIX.sub("", path.stem)
        if stem != path.stem or not only_if_named:
            for name in (folded(stem), *_number(stem)):
                files.setdefault(name, path)
    return files


def _number(stem: str) -> list[str]:
    """IDR pads the numbers of images to six digits, and those of masks to three."""
    return [f"#{stem.lstrip('0')}"] if stem.isdecimal() else []
