"""The chosen frames of clips as image files in the cache, which the stages read as photographs."""

import hashlib
import logging
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from PIL import Image

from ti_betasurf.cache import unpacked_folder
from ti_betasurf.io.files import digest_of, replacing
from ti_betasurf.io.video.decoding import Clip
from ti_betasurf.io.video.selection import chosen_frames

VERSION = 1  # of the choice of frames
FEWEST_FRAMES, MOST_FRAMES, FRAMES_A_SECOND = 36, 60, 1.0
LONGEST_SIDE = 3840

log = logging.getLogger(__name__)


def frames_of(paths: Sequence[Path], name: str) -> Path:
    """A folder called `name`, with the frames of all the clips in their order."""

    def fill(folder: Path) -> None:
        for number, clip in enumerate(map(Clip.at, paths)):
            log.info("Choosing frames from %s", clip.path)
            count = np.clip(FRAMES_A_SECOND * clip.seconds, FEWEST_FRAMES, MOST_FRAMES)
            prefix = f"clip{number + 1}-" * (len(paths) > 1)
            _write(clip, min(int(count), MOST_FRAMES // len(paths) + 1), folder, prefix)

    digest = hashlib.sha256(f"{VERSION} {[*map(digest_of, paths)]}".encode()).hexdigest()
    return unpacked_folder(digest, name, fill)


def _write(clip: Clip, count: int, folder: Path, prefix: str) -> None:
    chosen = chosen_frames(clip, count)
    for index, frame in enumerate(clip.candidates()):
        if index in chosen:
            # The time in the name lets a user find a frame that a message speaks of.
            name = f"{prefix}{chosen.index(index) + 1:02}-at-{frame.time or 0:.1f}s.jpg"
            with replacing(folder / name) as partial:
                Image.fromarray(clip.codes(frame, LONGEST_SIDE)).save(
                    partial, quality=97, subsampling=0
                )
