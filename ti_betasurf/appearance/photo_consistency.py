"""Agreement between the photographs: each sample has one albedo, whatever that may be."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ti_betasurf.appearance.illumination import Lighting
from ti_betasurf.appearance.observations import observed, padded
from ti_betasurf.appearance.photo import BLACK
from ti_betasurf.appearance.surface_samples import SurfaceSamples
from ti_betasurf.mesh.vectors import TINY
from ti_betasurf.rendering import mesh_kernels as rows
from ti_betasurf.rendering.mesh_kernels import Batch, Table

NOISE = 0.01  # in tone: about two 8-bit codes
FIRST_NOISE = 0.03  # until the disagreement has been measured
GAIN_SAMPLES = 30_000  # so smooth a field has no need of more
MANY = 8  # photographs from one place, among which outliers are worth sifting again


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


class Match:
    """The kernels start at once, and each method waits for what it reads.

    `noise` is the disagreement around each sample, so noisy photographs need no setting. A `sheen`
    asks for stereo, and is the error of the reflections that it should discount.
    """

    def __init__(
        self,
        samples: SurfaceSamples,
        lighting: Lighting,
        noise: np.ndarray,
        updates_gains: bool = True,
        sheen: float | None = None,
        tilts: bool = False,
    ) -> None:
        tables, self._black = lighting.visibility.tables, lighting.black
        self._kernels = kernels = tables.kernels
        self._count, total = len(samples), padded(len(samples), kernels)
        self._found = kernels.empty(rows.MEASUREMENT_COUNT, total)
        self._rise = kernels.empty(2, total * (sheen is not None))
        self._tilt = kernels.empty(6, total * tilts)
        variance = np.pad(noise**2, (0, total - len(samples))) + NOISE**2
        shared = kernels.upload(variance), self._found
        evidence = tables.no_evidence() if updates_gains else None
        rounds = 3 if len(tables.photos) >= MANY * len(tables.viewpoints) else 1
        for batch in _without_highlights(samples, lighting):
            kernels.run("match", *batch, *shared, rounds)
            if updates_gains:
                kernels.run("tally_gains", *batch, evidence, 1 + total // GAIN_SAMPLES)
            if sheen is not None:
                kernels.run("stereo", *batch, *shared, self._rise, self._black, sheen)
            if tilts:
                kernels.run("photometric_stereo", *batch, *shared, self._tilt, lighting.is_glossy)
        if updates_gains:
            tables.update_gains(evidence)

    def measurements(self) -> Measurements:
        found = self._read(self._found)
        albedo, slope = found[rows.ALBEDO :][:3], found[rows.SLOPE :][:2]
        views, light, sure = found[rows.VIEWS], found[rows.WHITENESS], found[rows.SURE_WHITENESS]
        colour = albedo
        if black := self._black - BLACK:
            share = (black * views / (light + TINY)).clip(max=0.9)
            colour = np.sqrt((albedo**2 - share).clip(0) / (1 - share))
        spread, spare = found[rows.SPREAD], found[rows.SPARE]
        return Measurements(albedo, colour, views, light, sure, slope, spread, spare)

    def stereo(self) -> np.ndarray:
        """The stiffness and pull that raise or sink each sample to where the views agree."""
        return self._read(self._rise)

    def photometric_stereo(self) -> tuple[np.ndarray, np.ndarray]:
        """The same that tilt it, until it has one albedo under all lights and highlights."""
        term = self._read(self._tilt)
        return term[:4].reshape(2, 2, -1), term[4:]

    def _read(self, table: Table) -> np.ndarray:
        return self._kernels.read(table)[:, : self._count]


def disagreement_at(heights: np.ndarray, samples: SurfaceSamples, lighting: Lighting) -> np.ndarray:
    """Rows: each sample's total weight, what is spare of that, and its error at each height."""
    tables, kernels = lighting.visibility.tables, lighting.visibility.kernels
    trials = kernels.upload(heights)
    costs = kernels.empty(2 + len(heights), padded(len(samples), kernels))
    for batch in _without_highlights(samples, lighting):
        kernels.run("search_depth", *batch, tables.on_device, trials, costs, lighting.black)
    return kernels.read(costs)[:, : len(samples)]


def _without_highlights(samples: SurfaceSamples, lighting: Lighting) -> Iterator[tuple[int, Batch]]:
    kernels = lighting.visibility.kernels
    for batch in observed(samples, lighting.visibility):
        lighting.shade(*batch)
        if lighting.is_glossy:
            lighting.reflect(*batch)
        kernels.run("remove_highlights", *batch, lighting.black, lighting.is_glossy)
        yield batch
