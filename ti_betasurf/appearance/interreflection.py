"""The light that an object bounces onto itself under lamps.

It is read from the photographs, so it holds every bounce. That takes lamps which stay put.
"""

import numpy as np

from ti_betasurf.appearance.hues import albedo_by_class, hue_classes
from ti_betasurf.appearance.lamp_lighting import LampLighting
from ti_betasurf.appearance.observations import Observations
from ti_betasurf.appearance.room import leaving_in
from ti_betasurf.appearance.surface_samples import SurfaceSamples
from ti_betasurf.appearance.transfer import Transfer
from ti_betasurf.mesh.rays import Tracer
from ti_betasurf.rendering.mesh_kernels import WHITE

# A fit under direct light raises its lamps to make up for the bounces, or has to guess their scale.
SCALES: list[float] = np.geomspace(0.35, 1.41, 13).tolist()
LEAST_GAIN = 0.1  # of the error
WORST = 0.3  # of the mean brightness: a larger error counts no more


class Interreflection:
    """At some samples of the tracer's mesh, under `lighting` that does not vary."""

    def __init__(self, tracer: Tracer, samples: SurfaceSamples, lighting: LampLighting) -> None:
        self._lighting = lighting
        self._transfer = Transfer(tracer, samples.points, samples.normals, None)
        observations = Observations(samples, lighting.visibility)
        lighting.shade(*observations.batch)
        self._seen, self._direct = observations.as_rows(), observations.planes(WHITE, 3).T
        self._leaving = leaving_in(self._seen, len(samples))

    def lamp_scale(self) -> float | None:
        """The factor of the lamps with which it best explains the photographs, given one albedo for
        each hue. None if the lamps alone do about as well."""
        if not len(self._direct):
            return None
        seen, transfer = self._seen, self._transfer
        bounced = transfer.bounced(self._leaving, transfer.form_factors)[seen.point]
        hues, worst = hue_classes(self._leaving)[seen.point], WORST * seen.light.mean()

        def error(white: np.ndarray) -> float:
            explained = white * albedo_by_class(hues, seen.light, white, seen.weight)
            return float(np.sum(seen.weight * np.abs(explained - seen.light).clip(max=worst)))

        least, scale = min((error(x * self._direct + bounced), x) for x in SCALES)
        return scale if least < (1 - LEAST_GAIN) * error(self._direct) else None

    def added(self, lamp_scale: float) -> LampLighting:
        vectors = self._transfer.at_vertices(self._transfer.bounced_vectors(self._leaving))[0]
        return self._lighting.with_bounces(vectors, lamp_scale)
