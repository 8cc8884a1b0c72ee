"""Agreement between the photographs: each sample has one albedo, whatever that may be."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ti_betasurf.appearance.ggx import Gloss
from ti_betasurf.appearance.highlights import highlights_in
from ti_betasurf.appearance.observations import Observations
from ti_betasurf.appearance.photo import BLACK, Gains
from ti_betasurf.appearance.visibility import Visibility
from ti_betasurf.mesh.vectors import TINY, dot, length

NOISE = 0.01  # in tone: about two 8-bit codes
FIRST_NOISE = 0.03  # until the disagreement has been measured
TOO_BRIGHT = 3.0  # an observation that errs this way is likelier to be an outlier: a highlight
PROBE = 0.5  # how far a face is raised and sunk, to see its tone change
UNLIT = 0.1  # for the sum of two tones. That photographs agree on black proves nothing
TOLERATED = 0.6  # of its diffuse light: an observation near so bright a highlight counts for half
SHEEN = 0.08  # of white: the usual error of a room's reflection
LEAST_SHEEN, GLOSSY = 0.15, 0.3  # the share of that on a matte surface; the strength for all of it
MANY = 8  # photographs from one place, among which outliers are worth sifting again
STIFFEST = 15.0  # times the smoothing: aliasing limits a normal long before noise does
FAR_TILT = 0.3  # radians. A pull for more is likelier to come from a shadow that is out of place


class Measurements(NamedTuple):
    """What the photographs say of each sample. Sums are over its observations, by their weights."""

    albedo: np.ndarray  # as a tone
    colour: np.ndarray  # the same, less what a room's black level adds to it
    views: np.ndarray  # the sum of the weights
    light: np.ndarray  # the sum of a white surface's light
    sure_light: np.ndarray  # the same, away from the edges of shadows
    slope: np.ndarray  # (2, n): the share by which its tone rises as it tilts
    spread: np.ndarray  # the usual error of an observation
    spare: np.ndarray  # the weight behind that


class Agreement:
    """The albedo that best explains the tones of each sample, and how far they are from it."""

    def __init__(
        self, seen: Observations, tones: np.ndarray, white: np.ndarray, weight: np.ndarray
    ) -> None:
        self._seen, self._white, self.weight = seen, white, weight
        self._weighted_white = weight * white
        self._whiteness = seen.total(self._weighted_white * white) + TINY
        self.albedo = self._multiple_of_white(tones)
        self.error = tones - white * seen.each(self.albedo)

    def unexplained(self, tones: np.ndarray) -> np.ndarray:
        """The part of a change in the tones that no change of albedo would make."""
        return tones - self._white * self._seen.each(self._multiple_of_white(tones))

    def robust_weight(self, variance: np.ndarray) -> np.ndarray:
        """Cauchy's weight for each error."""
        squared = dot(self.error, self.error) / 3
        squared *= np.where(self.error.sum(axis=0) > 0, np.float32(TOO_BRIGHT), 1)
        return 1 / (1 + squared / variance)

    def _multiple_of_white(self, tones: np.ndarray) -> np.ndarray:
        return self._seen.total(self._weighted_white * tones) / self._whiteness


class Diffuse:
    """The observations without their highlights. `gloss` is each vertex's."""

    def __init__(self, seen: Observations, gloss: Gloss) -> None:
        self.weight, self.white = seen.weight * ~seen.is_clipped, seen.tone(seen.shading.white)
        self.highlights, light = highlights_in(seen, gloss), seen.light
        if self.highlights:
            light = (light - self.highlights.light).clip(0)
            glare = self.highlights.nearby / (TOLERATED * (light.mean(axis=0) + 0.01))
            clear = self.weight / (1 + glare**2)
            kept = (seen.total(self.weight) + 1e-3) / (seen.total(clear) + 1e-3)
            self.weight = clear * seen.each(kept)
        self.tone, self._seen = seen.tone(light), seen

    def without_sheen(self, change: np.ndarray, variance: np.ndarray | float) -> np.ndarray:
        """A change in the tones, less the part that a reflection would explain better than noise.

        A room is never known well enough to foretell its reflections, which match below the
        surface. But they add the same light to each channel, which shows most in a dark one.
        """
        seen = self._seen
        if not seen.rooms:
            return change
        error = SHEEN * min(LEAST_SHEEN + max(x.strength for x in seen.rooms) / GLOSSY, 1)
        sheen = error / (2 * seen.tone(seen.light))
        return change - sheen * (dot(sheen, change) / (dot(sheen, sheen) + variance))


class Match:
    """`noise` is the disagreement around each sample, so noisy photographs need no setting."""

    def __init__(self, seen: Observations, gloss: Gloss, noise: np.ndarray) -> None:
        self._seen, self._diffuse = seen, Diffuse(seen, gloss)
        self._variance, diffuse = seen.each(noise**2 + NOISE**2), self._diffuse
        self._shown, self._white = diffuse.tone.mean(axis=0), diffuse.white.mean(axis=0)
        white = diffuse.white * seen.gain
        self._agreement = Agreement(seen, diffuse.tone, white, diffuse.weight)
        for _ in range(3 if seen.photos_a_viewpoint >= MANY else 1):
            robust_weight = self._agreement.robust_weight(self._variance)
            self._agreement = Agreement(seen, diffuse.tone, white, diffuse.weight * robust_weight)

    def measurements(self) -> Measurements:
        seen, agreement = self._seen, self._agreement
        weight, light = agreement.weight, agreement.weight * self._white**2
        lit = self._diffuse.weight * (self._white + self._shown > UNLIT)
        spare = spare_weight(seen.total(lit), seen.total(lit**2))
        spread = seen.total(lit * length(agreement.error)) / (3**0.5 * (spare + 1e-3))
        whiteness, sure = seen.total(light), seen.total(light * seen.shading.sure)
        slope = seen.total(weight / 2 * seen.shading.by_tilt) / (whiteness + TINY)
        albedo, views = agreement.albedo, seen.total(weight)
        black = seen.black - BLACK
        share = (black * views / (whiteness + TINY)).clip(max=0.9)
        colour = np.sqrt((albedo**2 - share).clip(0) / (1 - share)) if black else albedo
        return Measurements(albedo, colour, views, whiteness, sure, slope, spread, spare)

    def gains(self) -> np.ndarray:
        """The evidence of how much brighter each photograph is than the others foretell."""
        seen, weight = self._seen, self._agreement.weight
        expected = self._shown - Agreement(seen, self._shown, self._white, weight).error
        shown, expected = weight * expected * self._shown, weight * expected**2
        return Gains.evidence(seen.gain_cell, shown, expected, len(seen.views))

    def stereo(self, strength: float, discounts_sheen: bool) -> tuple[np.ndarray, np.ndarray]:
        """The stiffness and pull that raise or sink each sample to where the views agree."""
        seen, agreement = self._seen, self._agreement
        slope = agreement.unexplained(seen.tones_at(PROBE) - seen.tones_at(-PROBE)) / (2 * PROBE)
        weight = strength / 3 * agreement.weight / self._variance
        trusted = self._diffuse.without_sheen(slope, self._variance) if discounts_sheen else slope
        weighted = weight * trusted
        return seen.total(dot(weighted, slope)), -seen.total(dot(weighted, agreement.error))

    def photometric_stereo(self) -> tuple[np.ndarray, np.ndarray]:
        """The same that tilt it, until it has one albedo under all lights and highlights."""
        seen, agreement, white = self._seen, self._agreement, self._white
        albedo = seen.each(agreement.albedo.mean(axis=0))
        by_tilt = albedo**2 * seen.shading.by_tilt
        if self._diffuse.highlights:
            by_tilt += self._diffuse.highlights.by_tilt()
        slope = by_tilt / (albedo * white + self._shown)  # the secant: light is linear, tone is not
        weight = agreement.weight * white
        slope -= white * seen.each(seen.total(weight * slope) / (seen.total(weight * white) + TINY))
        weighted = agreement.weight * seen.shading.sure / self._variance * slope
        stiffness = np.stack([seen.total(row * slope) for row in weighted])
        pull, trace = seen.total(weighted * agreement.error.mean(axis=0)), np.trace(stiffness)
        share = 1 / (1 + trace / STIFFEST) / (1 + dot(pull, pull) / (FAR_TILT * (trace + 1)) ** 2)
        return share * stiffness, share * pull


def update_gains(views: Sequence[Visibility], evidence: Sequence[np.ndarray]) -> None:
    """From what `Match.gains` gave for each batch."""
    for view, own in zip(views, np.sum(evidence, axis=0), strict=True):
        view.photo.gains.update(own)


def spare_weight(total: np.ndarray, total_of_squares: np.ndarray) -> np.ndarray:
    """What is left of some views' weight to check an albedo, once it has been taken from them."""
    return (total - total_of_squares / (total + TINY)).clip(0)
