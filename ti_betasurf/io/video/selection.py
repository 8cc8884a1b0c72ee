"""Choosing frames that are sharp, and evenly spread over the motion and not over the time."""

import cv2
import numpy as np

from ti_betasurf.errors import BetasurfError
from ti_betasurf.io.video.decoding import Clip
from ti_betasurf.progress import report

SHARPNESS_SIDE, MOTION_SIDE = 640, 160  # pixels
JITTER = 0.1  # pixels at that size: less is the codec's noise
LEAST_MOTION = 0.15  # of the frame's longer side, over the whole clip
LEEWAY = 0.35  # of a step, to either side, within which the sharpest frame is taken


def chosen_frames(clip: Clip, count: int) -> list[int]:
    """At most `count` indices into the clip's candidates."""
    sharpness, travelled = _measured(clip)
    if not len(travelled):
        raise BetasurfError(
            f"{clip.path}: no frame of it can be decoded. Copy it from the phone again, or export "
            "it as H.264 or HEVC."
        )
    if travelled[-1] < LEAST_MOTION:
        raise BetasurfError(
            f"{clip.path}: nothing moves in this clip, so the object shows from one side only. "
            "Walk all round it while you film, or turn it on a turntable."
        )
    steps, chosen = travelled * count / travelled[-1], set()
    for middle in np.arange(count) + 0.5:
        apart = np.abs(steps - middle)
        near = np.flatnonzero(apart <= max(LEEWAY, apart.min()))
        chosen.add(int(near[sharpness[near].argmax()]))
    return sorted(chosen)


def _measured(clip: Clip) -> tuple[np.ndarray, np.ndarray]:
    """Each candidate's sharpness, and how far the picture has moved by then."""
    flow = cv2.DISOpticalFlow.create(cv2.DISOPTICAL_FLOW_PRESET_MEDIUM)
    sharpness, moves, before = [], [], None
    for frame in clip.candidates():
        size = np.array([frame.width, frame.height]) / max(frame.width, frame.height)
        width, height = np.rint(SHARPNESS_SIDE * size).astype(int).tolist()
        grey = frame.reformat(width, height, "gray", interpolation="AREA").to_ndarray()
        small = cv2.resize(grey, (MOTION_SIDE,) * 2, interpolation=cv2.INTER_AREA)
        sharpness.append(cv2.Laplacian(grey, cv2.CV_32F).var())
        move = 0.0
        if before is not None:
            shifts = flow.calc(before, small, np.zeros((*small.shape, 2), np.float32))
            # On a turntable only a small part of the frame moves.
            move = float(np.quantile(np.linalg.norm(shifts, axis=2), 0.95))
        if before is None or move > JITTER:  # or a slow motion would never add up
            before = small
        moves.append(move * (move > JITTER) / MOTION_SIDE)
        report()
    return np.array(sharpness), np.cumsum(moves)
