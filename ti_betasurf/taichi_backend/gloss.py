"""A lamp's highlight: GGX with Schlick's Fresnel.

Smith's masking is taken as linear in α, between its exact values at 0 and 1.
"""

import taichi as ti

from ti_betasurf.taichi_backend.job import Gloss
from ti_betasurf.taichi_backend.lighting import SOFTENING, Falloff, Lamp
from ti_betasurf.taichi_backend.surfel import Ray
from ti_betasurf.taichi_backend.types import Vec3, record

PLASTIC = 0.04  # the share that a surface of strength 1 mirrors, head on
MIN_WIDTH = 1e-3  # a narrower lobe's peak is lost in float32
GRAZING = 1e-12  # keeps the lobe finite where the falloff is zero


@record
class Fresnel:
    value: float
    slope: float


@record
class View:
    """The unit vector back along a camera ray."""

    toward: Vec3
    inverse_length: float


@record
class Highlight:
    """A falloff times π times the BRDF, with its derivatives. One is by the ray's direction."""

    mirrored: Falloff
    by_direction: Vec3


@ti.func
def fresnel(cosine: float) -> Fresnel:
    fourth = (1 - PLASTIC) * (1 - cosine) ** 4
    return Fresnel(value=PLASTIC + fourth * (1 - cosine), slope=-5 * fourth)


@ti.func
def view_along(ray: Ray) -> View:
    inverse_length = 1 / ray.direction.norm()
    return View(toward=-inverse_length * ray.direction, inverse_length=inverse_length)


@ti.func
def rejection(a: Vec3, unit: Vec3) -> Vec3:
    """The part of `a` that is perpendicular to a unit vector."""
    return a - a.dot(unit) * unit


@ti.func
def view_adjoint(view: View, d_toward: Vec3) -> Vec3:
    """The derivative by the ray's direction."""
    return -view.inverse_length * rejection(d_toward, view.toward)


@ti.func
def highlight(
    gloss: Gloss, point: Vec3, normal: Vec3, view: View, light: Lamp, received: Falloff
) -> Highlight:
    width, to_light = ti.max(float(gloss.width), MIN_WIDTH), light.position - point
    inverse_r = 1 / ti.sqrt(to_light.norm_sqr() + SOFTENING)
    way, squared = inverse_r * to_light, width * width
    span = ti.sqrt((way + view.toward).norm_sqr() + GRAZING)
    halfway = (way + view.toward) / span
    miss = rejection(halfway, normal)
    lit, seen = ti.max(normal.dot(way), 0.0), normal.dot(view.toward)
    spread = squared + (1 - squared) * miss.norm_sqr()
    masking = ti.max(2 * (1 - width) * lit * seen + width * (lit + seen), GRAZING)
    share = fresnel(span / 2)
    lobe = gloss.strength / 2 * share.value * (width / spread) ** 2 / masking

    # The derivatives of the lobe's log.
    steepness = 4 * (1 - squared) / spread * normal.dot(halfway)
    by_lit = -(2 * (1 - width) * seen + width) / masking
    by_seen = -(2 * (1 - width) * lit + width) / masking
    by_both = steepness / span * rejection(normal, halfway)
    by_both += share.slope / (2 * share.value) * halfway
    by_normal = steepness * miss + by_lit * way + by_seen * view.toward
    by_point = -inverse_r * rejection(by_both + by_lit * normal, way)

    value = lobe * received.value
    return Highlight(
        mirrored=Falloff(
            value=value,
            by_normal=lobe * received.by_normal + value * by_normal,
            by_point=lobe * received.by_point + value * by_point,
            by_beam=lobe * received.by_beam,
        ),
        by_direction=value * view_adjoint(view, by_both + by_seen * normal),
    )
