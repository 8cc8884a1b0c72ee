"""The few numbers that complete the model of light transport."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Transport:
    """How light travels among surfels. Lengths are fractions of the object's size.

    Overlapping surfels of one surface must not shadow each other. So hits within `layer_depth`
    along a camera ray share their shadow rays, and a ray that leaves a surface passes through any
    surfel whose plane is within `clearance` of its start. A transmittance below `cutoff` counts as
    zero, and a layer that weighs less gets only ambient light. Indirect light takes `samples` paths
    a pixel, each of up to `bounces` interreflections.
    """

    layer_depth: float = 0.03
    clearance: float = 0.012
    cutoff: float = 0.004
    bounces: int = 0
    samples: int = 4
