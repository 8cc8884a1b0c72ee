"""Moving the model's outlines, which are coarse, onto the photographs' own edges."""

from collections.abc import Mapping

import cv2
import numpy as np

from ti_betasurf.imaging import colour_model
from ti_betasurf.imaging.resampling import blurred, widened
from ti_betasurf.segmentation.min_cut import shown_by
from ti_betasurf.segmentation.picture import Picture
from ti_betasurf.segmentation.prompted.fine import CloseUp
from ti_betasurf.segmentation.prompted.outline import Outline, without_specks
from ti_betasurf.threads import each

BAND = 0.012  # of the close-up: how far off the model's outline may be
BY_MODEL, BY_COLOUR = 0.6, 1.5  # evidence: for a unit of the logits, and at most from a colour


def snapped(found: Mapping[int, CloseUp], pictures: Mapping[int, Picture]) -> dict[int, Outline]:
    def samples(index: int) -> tuple[np.ndarray, np.ndarray]:
        bins = colour_model.to_bins(pictures[index].codes_for(found[index].camera))
        shown = found[index].outline.shown
        band = BAND * max(shown.shape)
        return bins[~widened(~shown, band)][::5], bins[~widened(shown, band)][::5]

    def outline(index: int) -> Outline:
        own, logits = found[index].outline, found[index].logits
        codes = pictures[index].codes_for(own.camera)
        colours = by_colour[colour_model.to_bins(codes)].clip(-BY_COLOUR, BY_COLOUR)
        shown = shown_by(BY_MODEL * logits + colours, _steepness(codes), own.shown)
        return Outline(own.frame, own.camera, without_specks(shown))

    inside, outside = zip(*each(samples, found), strict=True)
    by_colour = colour_model.evidence(colour_model.density(inside), colour_model.density(outside))
    return dict(zip(found, each(outline, found), strict=True))


def _steepness(codes: np.ndarray) -> np.ndarray:
    smooth = blurred(codes, 0.7)
    across, down = (cv2.Sobel(smooth, cv2.CV_32F, *way, scale=1 / 8) for way in ((1, 0), (0, 1)))
    return np.sqrt(np.mean(across * across + down * down, axis=2))
