"""What lamps make of each observation, by the path tracer's own falloff and highlight."""

import taichi as ti

from ti_betasurf.rendering.mesh_kernels import (
    BY_TILT,
    GAIN,
    HIGHLIGHT,
    HIGHLIGHT_BY_TILT,
    MISS,
    NEARBY,
    SURE,
    WEIGHT,
    WHITE,
)
from ti_betasurf.taichi_backend.gloss import View, highlight
from ti_betasurf.taichi_backend.job import ITEMS_PER_TASK, Gloss, zero3
from ti_betasurf.taichi_backend.lighting import Lamp, falloff
from ti_betasurf.taichi_backend.mesh.observations import (
    Sample,
    at_corners,
    get,
    load_sample,
    put,
    toward_camera,
)
from ti_betasurf.taichi_backend.mesh.table import along, mean, unit
from ti_betasurf.taichi_backend.types import Array, Table, Vec3, Vector

UNCERTAIN_SHADOW = 0.1  # of its light, at which a sample counts for half
FAINT_LAMP = 0.05  # of a sample's light


@ti.func
def irradiance_at(per_vertex: Table, sample: Sample) -> Vector:
    """A matrix with an irradiance vector for each colour as its rows."""
    return ti.Matrix(
        [
            [mean(at_corners(per_vertex, 3 * colour + k, sample)) for k in ti.static(range(3))]
            for colour in ti.static(range(3))
        ]
    )


@ti.func
def grey_of(irradiance: Vector) -> Vec3:
    return (irradiance[0, :] + irradiance[1, :] + irradiance[2, :]) / 3


@ti.func
def lamp_in(lights: Table, lamp: int) -> Lamp:
    intensity = along(lights, lamp, 3) / ti.math.pi
    return Lamp(position=along(lights, lamp, 0), intensity=intensity, beam=along(lights, lamp, 6))


@ti.func
def lit_shares(shadows: Table, lamp: int, sample: Sample) -> Vector:
    """Of the sample, and of its ring."""
    both = at_corners(shadows, lamp, sample)
    lit = mean(ti.select(both >= 2, 1.0, 0.0))
    return ti.Vector([lit, mean(both) - 2 * lit])


@ti.kernel
def shade_by_lamps(
    count: int,
    seen: Array,
    samples: Array,
    corners: Array,
    first: int,
    spans: Array,
    lights: Array,
    shadows: Array,
    ambient: Array,
    bounced: Array,
    black: float,
):
    """Fills the planes from WHITE to BY_TILT."""
    ti.loop_config(block_dim=ITEMS_PER_TASK)
    for index in range(count):
        sample = load_sample(samples, corners, first + index)
        indirect = ti.Matrix.zero(float, 3, 3)
        if bounced.shape[0] == 9:
            indirect = irradiance_at(bounced, sample)
        for photo in range(seen.shape[1]):
            if seen[index, photo, WEIGHT] > 0:
                white = along(ambient, photo, 0) + ti.max(indirect @ sample.normal, 0.0)
                by_normal, uncertain = grey_of(indirect), 0.0
                for lamp in range(spans[photo, 0], spans[photo, 1]):
                    light = lamp_in(lights, lamp)
                    lit, nearby = lit_shares(shadows, lamp, sample)
                    received = falloff(sample.point, sample.normal, light)
                    white += lit * received.value * light.intensity
                    by_normal += lit * mean(light.intensity) * received.by_normal
                    uncertain += 4 * nearby * (1 - nearby) * mean(light.intensity) * received.value
                put(seen, index, photo, WHITE, white)
                put(seen, index, photo, BY_TILT, sample.tangents @ by_normal)
                doubt = uncertain / (UNCERTAIN_SHADOW * (mean(white) + black))
                seen[index, photo, SURE] = 1 / (1 + doubt**2)


@ti.kernel
def reflect_lamps(
    count: int,
    seen: Array,
    samples: Array,
    corners: Array,
    first: int,
    cameras: Array,
    _images: Array,
    _pixels: Array,
    spans: Array,
    lights: Array,
    shadows: Array,
    gloss: Array,
    normal_error: float,
):
    """Fills the planes of the highlight. `gloss` is each vertex's width and strength."""
    ti.loop_config(block_dim=ITEMS_PER_TASK)
    for index in range(count):
        sample = load_sample(samples, corners, first + index)
        point, normal = sample.point, sample.normal
        own = Gloss(mean(at_corners(gloss, 0, sample)), mean(at_corners(gloss, 1, sample)))
        wider = Gloss(ti.sqrt(own.width**2 + normal_error**2), own.strength)
        for photo in range(seen.shape[1]):
            if seen[index, photo, WEIGHT] > 0:
                view = View(toward=toward_camera(cameras, photo, point), inverse_length=1.0)
                faint = FAINT_LAMP * mean(get(seen, index, photo, WHITE))
                colour, by_normal, nearby, least_miss = zero3(), zero3(), 0.0, 1.0
                for lamp in range(spans[photo, 0], spans[photo, 1]):
                    light, lit = lamp_in(lights, lamp), lit_shares(shadows, lamp, sample)[0]
                    received, grey = falloff(point, normal, light), lit * mean(light.intensity)
                    shine = highlight(own, point, normal, view, light, received).mirrored
                    blurred = highlight(wider, point, normal, view, light, received).mirrored
                    colour += lit * shine.value * light.intensity
                    by_normal += grey * shine.by_normal
                    nearby += grey * blurred.value
                    if grey * received.value > faint:
                        halfway = unit(unit(light.position - point) + view.toward)
                        least_miss = ti.min(1 - halfway.dot(normal) ** 2, least_miss)
                gain = seen[index, photo, GAIN] ** 2
                put(seen, index, photo, HIGHLIGHT, gain * colour)
                put(seen, index, photo, HIGHLIGHT_BY_TILT, gain * sample.tangents @ by_normal)
                seen[index, photo, NEARBY], seen[index, photo, MISS] = gain * nearby, least_miss
