"""Moving the model's outlines, which are coarse, onto the photographs' own edges."""

from collections.abc import Mapping

import cv2
import numpy as np

from ti_betasurf.imaging import colour_model
from ti_betasurf.imaging.resampling import blurred, widened
from ti_betasurf.segmentation.min_cut import shown_by
from ti_betasurf.segmentation.outline import Outline, without_specks
from ti_betasurf.segmentation.picture import Picture
from ti_betasurf.segmentation.prompted.fine import CloseUp
from ti_betasurf.threads import each

BAND = 0.012  # of the close-up: how far off the model's outline may be
BY_MODEL, BY_COLOUR = 0.8, 3.0  # evidence: for a unit of the logits, and at most from a colour
CLICKED, CERTAIN = 0.015, 30.0  # the radius that a click rules, and its evidence
SURE = 0.5  # of the usual logit within an outline. The model gives less to a gap that it has filled
SHADOWS, IN_SHADOW = (0.65, 0.4, 0.22), 0.2  # factors of the backdrop's codes, and their share
SOFT = 4.0  # the log of odds that a colour must have to count nearly in full
UNSEEN = 0.1 / colour_model.LEVELS**3


def snapped(found: Mapping[int, CloseUp], pictures: Mapping[int, Picture]) -> dict[int, Outline]:
    def samples(index: int) -> tuple[np.ndarray, ...]:
        """The bins of the object, of the backdrop, and of the backdrop as if it lay in shadow."""
        own, logits = found[index].outline, found[index].logits
        codes, band = pictures[index].codes_for(own.camera), BAND * max(logits.shape)
        is_sure = logits > SURE * np.median(logits[own.shown]) if own.shown.any() else own.shown
        inside, outside = (codes[x][::5] for x in (is_sure, ~widened(own.shown, band)))
        shadowed = np.vstack([factor * outside[::3] for factor in SHADOWS])
        return tuple(map(colour_model.to_bins, (inside, outside, shadowed)))

    def outline(index: int) -> Outline:
        own, logits = found[index].outline, found[index].logits
        codes = pictures[index].codes_for(own.camera)
        evidence = BY_MODEL * logits + by_colour[colour_model.to_bins(codes)]
        clicks, radius = found[index].clicks, round(CLICKED * max(logits.shape))
        for sign, points in ((1, clicks.inside), (-1, clicks.outside)):
            for place in (points * logits.shape[::-1]).astype(int):
                cv2.circle(evidence, place, radius, sign * CERTAIN, -1)
        shown = shown_by(evidence, _steepness(codes), own.shown)
        return Outline(own.frame, own.camera, without_specks(shown))

    inside, lit, shadowed = map(colour_model.density, zip(*each(samples, found), strict=True))
    outside = (1 - IN_SHADOW) * lit + IN_SHADOW * shadowed
    by_colour = np.log((inside + UNSEEN) / (outside + UNSEEN))
    by_colour = BY_COLOUR * np.tanh(by_colour / SOFT)
    return dict(zip(found, each(outline, found), strict=True))


def _steepness(codes: np.ndarray) -> np.ndarray:
    smooth = blurred(codes, 0.7)
    across, down = (cv2.Sobel(smooth, cv2.CV_32F, *way, scale=1 / 8) for way in ((1, 0), (0, 1)))
    return np.sqrt(np.mean(across * across + down * down, axis=2))
