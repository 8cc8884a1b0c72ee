"""What each pixel says for the object and against the ground, as a log of odds."""

import cv2
import numpy as np

from ti_betasurf.imaging import colour_model
from ti_betasurf.imaging.resampling import blurred, widened
from ti_betasurf.segmentation.sheet.colours import Colours, density
from ti_betasurf.segmentation.sheet.estimate import MaskEstimate
from ti_betasurf.segmentation.sheet.ground import Prediction, spread

# Brightness and two kinds of hue. The rows are orthonormal, so densities carry over.
OPPONENT = np.array([[1, 1, 1], [1, 0, -1], [1, -2, 1]]) / np.sqrt([[3], [2], [6]])
LEAST_NOISE = (0.012, 0.006)  # in brightness and in hue
EDGE_NOISE = (0.2, 0.025)  # as shares of the range of brightness around a pixel
EXPLAINED = 25.0  # the squared distance, in noises, within which a pixel is like its prediction
SHADOW_SHARE, SHADOW_HUE = 0.04, 0.015  # of a shadow that only this view has
BEST_MATCH = 40.0  # times as likely as the ground in general is to have a colour
USUAL = 5.0  # the density above which a colour is one of the object's
STRONGEST = 4.0
TRUSTED = 0.85  # a prediction by one or two distant views falls short of this
FEWEST_SAMPLES = 200  # below which a sample of colours counts for less
BESIDE = 0.1  # of the picture's side: how far from the object its backdrop is sampled
OWN_BACKDROP, OWN_COLOURS = 0.9, 0.3  # the shares of a view's own samples in the two models
PATTERN, FAINT_EDGE = 2.5, 0.03  # what the ground's edges say by being there or missing


class Comparison:
    """A view's codes against their prediction. `outside` is pixels that are not the object's."""

    def __init__(self, codes: np.ndarray, predicted: Prediction, outside: np.ndarray) -> None:
        self.bins = colour_model.to_bins(codes)
        self._seen, self._wanted = (cv2.transform(x, OPPONENT) for x in (codes, predicted.codes))
        self._known = known = (predicted.support / 1.5 - 0.2).clip(0, 1)
        self._distance, self._density = _matched(self._seen, self._wanted, outside & (known > 0.5))
        is_alike = self._distance < EXPLAINED
        self.is_explained = is_alike & (known > 0.5)
        # Beyond the table's edge, or around a turntable, the ground predicts nothing.
        success = spread(is_alike.astype(np.float32), outside * known, 24)
        self._trust = known * cv2.resize((1.4 * success - 0.3).clip(0.02, 0.995), known.shape[::-1])
        self._room = outside & ~self.is_explained

    def surprise(self) -> np.ndarray:
        """The evidence before any colour is known to be the object's."""
        by_colour = (self._distance / 5 - 1.2).clip(-1, 2.5)
        return self._known * (by_colour + PATTERN * self._missing_pattern() - 0.3) + 0.3

    @property
    def is_unpredicted(self) -> np.ndarray:
        return self._trust < TRUSTED

    def evidence(self, colours: Colours, mask: MaskEstimate, off_sheet: np.ndarray) -> np.ndarray:
        """At the object's foot, a match may be that of the object with itself in other views."""
        foot, trust, of_ground = mask.foot, self._trust, colours.of_ground[self.bins]
        # Gloss and a room's light give each view colours of its own, which the others do not share.
        # They are learned only where known ground is hidden, or a mistake could vouch for itself.
        sample = mask.core & ~mask.blind & ~self.is_explained
        of_object = self._mixed(colours.of_object[self.bins], sample, OWN_COLOURS)
        unpredicted = self._mixed(of_ground, self._room, 0.5)
        # What no other view sees behind the object is like what lies beside it, not like the sheet.
        beside = widened(mask.near, BESIDE * max(foot.shape)) & ~mask.near
        local = self._mixed(unpredicted, beside & mask.blind, OWN_BACKDROP)
        matched = np.minimum(self._density, BEST_MATCH * of_ground)
        backdrop = trust * matched + (1 - trust) * np.where(off_sheet, local, unpredicted)
        by_colour = np.log(of_object / (backdrop + 1e-4)).clip(-STRONGEST, STRONGEST)
        # A colour that the object has too says little by matching. At the foot, edges must decide.
        least = np.where(foot, -0.1, -0.4 - 0.6 * trust) - np.log1p(USUAL / of_object)
        pattern = trust * self._missing_pattern()
        # The line of contact lies on the ground too. There, only a broad pattern counts.
        pattern = np.where(foot, np.maximum(pattern, blurred(pattern, 4)), pattern)
        return np.maximum(by_colour, least) + PATTERN * pattern

    def edges(self, foot: np.ndarray) -> np.ndarray:
        """How sharply the colour changes, where the ground's own does not account for that."""
        own, left = (_steepness(x) for x in (self._seen, self._seen - self._wanted))
        return own + ~foot * self._trust * np.minimum(left - own, 0)

    def _mixed(self, general: np.ndarray, sample: np.ndarray, share: float) -> np.ndarray:
        """Each pixel's density, with a share from the colours of a sample if there is one."""
        share *= min(1, sample.sum() / FEWEST_SAMPLES)
        return (1 - share) * general + share * density([self.bins[sample]])[self.bins]

    def _missing_pattern(self) -> np.ndarray:
        """From −1 where the ground's edges show, even in shadow, to 1 where they do not."""
        levels = (np.log(blurred(x[..., 0], 0.8) + 0.15) for x in (self._seen, self._wanted))
        seen, wanted = map(_slopes, levels)
        both, own, other = (
            blurred(a[0] * b[0] + a[1] * b[1], 1.2)
            for a, b in ((seen, wanted), (seen, seen), (wanted, wanted))
        )
        likeness = (2 * both / (own + other + 1e-6)).clip(0, 1)
        return other / (other + FAINT_EDGE**2) * (1 - 2 * likeness)


def _matched(
    seen: np.ndarray, wanted: np.ndarray, sample: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each pixel's squared distance from the ground's colour, and its density if it is ground."""
    (light, *hues), (level, *own_hues) = cv2.split(seen), cv2.split(wanted)
    scale = ((light + 0.05) / (level + 0.05)).clip(0, 1.2)
    a, b = (hue - scale * own for hue, own in zip(hues, own_hues, strict=True))
    off_light, off_hue = np.square(light - level), (a * a + b * b) / 2
    edge = cv2.morphologyEx(level, cv2.MORPH_GRADIENT, np.ones((5, 5)))
    plain = sample[::3, ::3] & (edge[::3, ::3] <= np.median(edge[::3, ::3]))

    def variance(errors: np.ndarray, least: float, share: float) -> np.ndarray:
        usual = float(np.median(errors[::3, ::3][plain])) if plain.any() else 0.0
        return least**2 + 2 * usual + np.square(share * edge)

    in_light, in_hue = map(variance, (off_light, off_hue), LEAST_NOISE, EDGE_NOISE)
    distance = off_light / in_light + 2 * off_hue / in_hue
    # Student's t with five degrees of freedom: in three dimensions, and for a shadow's hue in two.
    lit = 0.0725 / (np.sqrt(in_light) * in_hue) / np.square(np.square(1 + distance / 5))
    in_hue += SHADOW_HUE**2
    shaded = (
        (light < level) / (level + 0.05) * 0.159 / in_hue * (1 + 0.4 * off_hue / in_hue) ** -3.5
    )
    return distance, (1 - SHADOW_SHARE) * lit + SHADOW_SHARE * shaded


def _slopes(plane: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return cv2.Sobel(plane, -1, 1, 0, scale=1 / 8), cv2.Sobel(plane, -1, 0, 1, scale=1 / 8)


def _steepness(opponent: np.ndarray) -> np.ndarray:
    across, down = _slopes(opponent)
    return np.sqrt(cv2.transform(across * across + down * down, np.array([[1.0, 4, 4]])))
