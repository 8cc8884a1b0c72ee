"""Agreement between the photographs: each sample has one albedo, whatever that may be."""

import taichi as ti

from ti_betasurf.rendering import mesh_kernels as rows
from ti_betasurf.rendering.mesh_kernels import (
    BY_TILT,
    FIXED_POINT,
    GAIN,
    GAIN_CELL,
    HIGHLIGHT,
    IS_CLIPPED,
    LIGHT,
    NEARBY,
    ROBUST_TRUST,
    SURE,
    TONE,
    TRUST,
    WEIGHT,
    WHITE,
    WHITE_TONE,
)
from ti_betasurf.taichi_backend.job import ITEMS_PER_TASK, store3, zero3
from ti_betasurf.taichi_backend.mesh.observations import get, put, tone
from ti_betasurf.taichi_backend.mesh.table import TINY, mean
from ti_betasurf.taichi_backend.types import Array, Constant, Table, Vec3

TOLERATED = 0.6  # of its diffuse light: so bright a highlight halves the trust
TOO_BRIGHT = 3.0  # an observation that errs this way is likelier to be a highlight
UNLIT = 0.1  # for the sum of two tones. Agreement on black proves nothing
MOST_EVIDENCE = 4.0


@ti.func
def spare_weight(total: float, squares: float) -> float:
    """What is left of some views' weight to check an albedo, once it has been taken from them."""
    return ti.max(total - squares / (total + TINY), 0.0)


@ti.func
def shown_white(seen: Table, index: int, photo: int) -> Vec3:
    """A white surface's tone, as this photograph would show it."""
    return seen[index, photo, GAIN] * get(seen, index, photo, WHITE_TONE)


@ti.func
def error_of(seen: Table, index: int, photo: int, albedo: Vec3) -> Vec3:
    return get(seen, index, photo, TONE) - shown_white(seen, index, photo) * albedo


@ti.func
def multiple_of_white(seen: Table, index: int, plane: Constant, weights: Constant) -> Vec3:
    """The one that is nearest to a plane's tones, by least squares."""
    tones, whiteness = zero3(), zero3() + TINY
    for photo in range(seen.shape[1]):
        if seen[index, photo, WEIGHT] > 0:
            white = shown_white(seen, index, photo)
            tones += seen[index, photo, weights] * white * get(seen, index, photo, plane)
            whiteness += seen[index, photo, weights] * white * white
    return tones / whiteness


@ti.kernel
def remove_highlights(
    count: int,
    seen: Array,
    _samples: Array,
    _corners: Array,
    _first: int,
    black: float,
    is_glossy: int,
):
    """Fills the planes from TRUST to WHITE_TONE."""
    ti.loop_config(block_dim=ITEMS_PER_TASK)
    for index in range(count):
        before, after = 1e-3, 1e-3
        for photo in range(seen.shape[1]):
            if seen[index, photo, WEIGHT] > 0:
                light, white = get(seen, index, photo, LIGHT), get(seen, index, photo, WHITE)
                trust = seen[index, photo, WEIGHT] * (1 - seen[index, photo, IS_CLIPPED])
                if is_glossy:
                    light = ti.max(light - get(seen, index, photo, HIGHLIGHT), 0.0)
                    glare = seen[index, photo, NEARBY] / (TOLERATED * (mean(light) + 0.01))
                    before += trust
                    trust /= 1 + glare**2
                    after += trust
                seen[index, photo, TRUST] = trust
                put(seen, index, photo, TONE, tone(light, black))
                put(seen, index, photo, WHITE_TONE, tone(white, black))
        for photo in range(seen.shape[1]):
            seen[index, photo, TRUST] = seen[index, photo, TRUST] * (before / after)


@ti.func
def measure(seen: Table, index: int, albedo: Vec3, found: Table, at: int) -> None:
    views, whiteness, sure, lit, lit_squares, errors = 0.0, 0.0, 0.0, 0.0, 0.0, 0.0
    slope = ti.Vector([0.0, 0.0])
    for photo in range(seen.shape[1]):
        if seen[index, photo, WEIGHT] > 0:
            weight = seen[index, photo, ROBUST_TRUST]
            white = mean(get(seen, index, photo, WHITE_TONE))
            views += weight
            whiteness += weight * white**2
            sure += weight * white**2 * seen[index, photo, SURE]
            slope += weight / 2 * get(seen, index, photo, BY_TILT, 2)
            if white + mean(get(seen, index, photo, TONE)) > UNLIT:
                lit += seen[index, photo, TRUST]
                lit_squares += seen[index, photo, TRUST] ** 2
                errors += seen[index, photo, TRUST] * error_of(seen, index, photo, albedo).norm()
    spare = spare_weight(lit, lit_squares)
    store3(found, rows.ALBEDO, at, albedo)
    found[rows.VIEWS, at], found[rows.SPARE, at] = views, spare
    found[rows.WHITENESS, at], found[rows.SURE_WHITENESS, at] = whiteness, sure
    found[rows.SLOPE, at], found[rows.SLOPE + 1, at] = slope / (whiteness + TINY)
    found[rows.SPREAD, at] = errors / (3**0.5 * (spare + 1e-3))


@ti.kernel
def match(
    count: int,
    seen: Array,
    _samples: Array,
    _corners: Array,
    first: int,
    variances: Array,
    found: Array,
    rounds: int,
):
    """Fills ROBUST_TRUST, by some `rounds` of Cauchy's weights, and then the measurements."""
    ti.loop_config(block_dim=ITEMS_PER_TASK)
    for index in range(count):
        albedo = multiple_of_white(seen, index, TONE, TRUST)
        for _ in range(rounds):
            for photo in range(seen.shape[1]):
                if seen[index, photo, WEIGHT] > 0:
                    error = error_of(seen, index, photo, albedo)
                    squared = mean(error * error) * ti.select(error.sum() > 0, TOO_BRIGHT, 1.0)
                    doubt = squared / variances[first + index]
                    seen[index, photo, ROBUST_TRUST] = seen[index, photo, TRUST] / (1 + doubt)
            albedo = multiple_of_white(seen, index, TONE, ROBUST_TRUST)
        measure(seen, index, albedo, found, first + index)


@ti.func
def tally_sample(seen: Table, index: int, evidence: Table) -> None:
    tones, whiteness = 0.0, TINY
    for photo in range(seen.shape[1]):
        if seen[index, photo, WEIGHT] > 0:
            white = mean(get(seen, index, photo, WHITE_TONE))
            weight = seen[index, photo, ROBUST_TRUST] * white
            tones += weight * mean(get(seen, index, photo, TONE))
            whiteness += weight * white
    for photo in range(seen.shape[1]):
        if seen[index, photo, WEIGHT] > 0:
            expected = tones / whiteness * mean(get(seen, index, photo, WHITE_TONE))
            both = ti.Vector([mean(get(seen, index, photo, TONE)), expected])
            both = ti.min(seen[index, photo, ROBUST_TRUST] * expected * both, MOST_EVIDENCE)
            cell = int(seen[index, photo, GAIN_CELL])
            for row in ti.static(range(2)):
                evidence[2 * photo + row, cell] += int(FIXED_POINT * both[row] + 0.5)


@ti.kernel
def tally_gains(
    count: int,
    seen: Array,
    _samples: Array,
    _corners: Array,
    first: int,
    evidence: Array,
    stride: int,
):
    """Adds the evidence of how much brighter each photograph is than the others foretell. Its sums
    are in fixed point, so their order does not matter."""
    ti.loop_config(block_dim=ITEMS_PER_TASK)
    for index in range(count):
        if (first + index) % stride == 0:
            tally_sample(seen, index, evidence)
