"""The masks of one pass at full detail, prompted by the hull that they agree on."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import cv2
import numpy as np

from ti_betasurf.imaging.resampling import at_pixels, widened
from ti_betasurf.scene.camera import Camera
from ti_betasurf.segmentation.consensus import Consensus, find_consensus
from ti_betasurf.segmentation.outline import Outline, cropped_around, without_specks
from ti_betasurf.segmentation.picture import Picture
from ti_betasurf.segmentation.prompted.prompt import Prompt
from ti_betasurf.segmentation.prompted.sam import Proposal, Sam
from ti_betasurf.threads import each

SIDE = 448  # whole windows of the model's attention, so none is padded
PIXELS = 768  # along an outline's longer side
MARGIN = 0.14  # of the object's longer side, all round
MOST_OBLONG = 1.8  # the model is shown a square, and knows no shapes that are stretched further
WIDER = np.array([[-0.08], [0.08]])  # for a box, which the model seldom goes beyond
BEYOND = 0.25  # against a missing pixel: the hull may itself lack a handle
SLIGHT = 0.002  # of a mask's area


@dataclass(frozen=True, eq=False)
class CloseUp:
    """The part of a photograph that shows the object, and what the model makes of it."""

    frame: Camera
    camera: Camera
    encoded: Any
    clicks: Prompt
    proposal: Proposal | None = None

    @property
    def logits(self) -> np.ndarray:
        assert self.proposal
        return self.proposal.at(self.camera.width, self.camera.height)

    @property
    def outline(self) -> Outline:
        return Outline(self.frame, self.camera, without_specks(self.logits > 0))


def close_ups(
    sam: Sam, pictures: Mapping[int, Picture], hull: Consensus, clicks: Mapping[int, Prompt]
) -> dict[int, CloseUp]:
    """Of the photographs of one pass, from the `hull` of some rough outlines."""

    def close_up(index: int, margin: float = MARGIN) -> CloseUp:
        frame = pictures[index].camera
        camera = _around(hull, frame, clicks[index].inside, margin)
        encoded = sam.encoded(pictures[index].codes_for(camera))
        return _prompted(
            sam, CloseUp(frame, camera, encoded, clicks[index].cropped(frame, camera)), hull
        )

    def improved(index: int, last: CloseUp) -> CloseUp:
        return (
            close_up(index, 1.5 * MARGIN) if last.outline.overflows else _prompted(sam, last, hull)
        )

    found = each(close_up, pictures, count=len(pictures))
    hull = find_consensus([one.outline for one in found]) or hull
    return dict(zip(pictures, each(improved, pictures, found), strict=True))


def _around(hull: Consensus, frame: Camera, clicked: np.ndarray, margin: float) -> Camera:
    size = np.array([frame.width, frame.height])
    places = np.vstack([np.column_stack(frame.project(hull.points.T)[:2]), clicked * size])
    low, high = places.min(axis=0).clip(0, size), places.max(axis=0).clip(0, size)
    sides = high - low + 2 * margin * (high - low).max() + 16
    half = np.maximum(sides, sides.max() / MOST_OBLONG) / 2
    return cropped_around(frame, (low + high) / 2, half).at_most(PIXELS)


def _prompted(sam: Sam, close_up: CloseUp, hull: Consensus) -> CloseUp:
    """With the proposal that fills the hull best, and obeys the user's clicks."""
    camera = close_up.camera.at_most(PIXELS // 3)
    expected, clicks = hull.shown_in(camera), close_up.clicks
    size, area = np.array([camera.width, camera.height]), expected.sum() + 1
    near = hull.shown_in(camera, margin=3)

    def shown_by(proposal: Proposal) -> np.ndarray:
        return proposal.at(camera.width, camera.height) > 0

    def worth(proposal: Proposal) -> float:
        shown = shown_by(proposal)
        inside, outside = (at_pixels(shown, *(x * size).T) for x in (clicks.inside, clicks.outside))
        disobeyed = np.sum(~inside) + np.sum(outside)
        missing, beyond = np.sum(expected & ~shown) / area, np.sum(shown & ~near) / area
        wrong = missing + BEYOND * beyond + disobeyed
        return 0.3 * proposal.quality * proposal.stability - wrong

    before = shown_by(close_up.proposal) if close_up.proposal else None
    prompts = _prompts(expected, before, 2 * hull.pixels_in(camera))
    proposals = [x for own in prompts for x in sam.proposals(close_up.encoded, own + clicks)]
    proposals += [close_up.proposal] if close_up.proposal else []
    return replace(close_up, proposal=max(proposals, key=worth))


def _prompts(expected: np.ndarray, before: np.ndarray | None, leeway: float) -> Iterator[Prompt]:
    """At first the hull's box and middle. Later, points where the mask `before` differs from it."""
    if not expected.any():
        if before is None:
            yield Prompt(np.array([[0.5, 0.5]]))
        return
    x, y, width, height = cv2.boundingRect(expected.view(np.uint8))
    box = np.array([[x, y], [x + width, y + height]]) / expected.shape[::-1]
    if before is None:
        yield Prompt(box=box)
        yield Prompt(_deepest(expected, 4), box=(box + WIDER).clip(0, 1))
        yield Prompt(_deepest(expected, 6))
        return
    missing, extra = expected & ~widened(before, leeway), before & ~widened(expected, leeway)
    missing, extra = (own & (own.sum() > SLIGHT * expected.sum()) for own in (missing, extra))
    if missing.any() or extra.any():
        inside = np.vstack([_deepest(expected & before, 2), _deepest(missing, 3)])
        yield Prompt(inside, _deepest(extra, 3), box)
        yield Prompt(inside, box=(box + WIDER / 2).clip(0, 1))


def _deepest(region: np.ndarray, count: int) -> np.ndarray:
    """Points far inside a region and far from each other, as shares of the picture."""
    free, points = np.pad(region, 1).astype(np.uint8), list[Sequence[int]]()
    while len(points) < count and free.any():
        _, depth, _, point = cv2.minMaxLoc(cv2.distanceTransform(free, cv2.DIST_L2, 3))
        cv2.circle(free, point, round(1.2 * depth), 0, -1)
        points.append(point)
    return (np.reshape(points, (-1, 2)) - 0.5) / region.shape[::-1]
