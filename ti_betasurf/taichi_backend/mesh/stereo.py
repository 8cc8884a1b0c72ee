"""The terms that move a sample, or tilt it, until the photographs agree."""

import taichi as ti

from ti_betasurf.rendering.mesh_kernels import (
    ALBEDO,
    BY_HEIGHT,
    BY_TILT,
    HIGHLIGHT_BY_TILT,
    LIGHT,
    ROBUST_TRUST,
    SCRATCH,
    SURE,
    TONE,
    TRUST,
    WEIGHT,
    WHITE_TONE,
)
from ti_betasurf.taichi_backend.job import ITEMS_PER_TASK, load3
from ti_betasurf.taichi_backend.mesh.observations import (
    divided,
    get,
    load_sample,
    project,
    put,
    shown_in,
    tone,
)
from ti_betasurf.taichi_backend.mesh.photo_consistency import (
    error_of,
    multiple_of_white,
    shown_white,
    spare_weight,
)
from ti_betasurf.taichi_backend.mesh.table import TINY, mean
from ti_betasurf.taichi_backend.types import Array

STIFFEST = 15.0  # times the smoothing: aliasing limits a normal long before noise does
FAR_TILT = 0.3  # radians. A pull for more is likelier to come from a shadow that is out of place
MISMATCH = 0.17  # a relative error in tone beyond this costs little more
BLACKNESS, NEARLY_BLACK = 4.0, 0.08  # all views agree on the background, which proves nothing


@ti.kernel
def stereo(
    count: int,
    seen: Array,
    _samples: Array,
    _corners: Array,
    first: int,
    variances: Array,
    found: Array,
    term: Array,
    black: float,
    sheen: float,
):
    """The stiffness and the pull along the normal. `sheen` is the error of a room's reflection.

    Reflections match below the surface. But they add the same light to each channel, which shows
    most in a dark one, so the part that they explain better than noise is left out.
    """
    ti.loop_config(block_dim=ITEMS_PER_TASK)
    for index in range(count):
        for photo in range(seen.shape[1]):
            if seen[index, photo, WEIGHT] > 0:
                shown = tone(get(seen, index, photo, LIGHT), black)
                put(seen, index, photo, SCRATCH, get(seen, index, photo, BY_HEIGHT) / (2 * shown))
        explained = multiple_of_white(seen, index, SCRATCH, ROBUST_TRUST)
        albedo, variance = load3(found, ALBEDO, first + index), variances[first + index]
        stiffness, pull = 0.0, 0.0
        for photo in range(seen.shape[1]):
            if seen[index, photo, WEIGHT] > 0:
                slope = get(seen, index, photo, SCRATCH)
                slope -= shown_white(seen, index, photo) * explained
                added = sheen / (2 * tone(get(seen, index, photo, LIGHT), black))
                trusted = slope - added.dot(slope) / (added.norm_sqr() + variance) * added
                trusted *= seen[index, photo, ROBUST_TRUST] / variance
                stiffness += mean(trusted * slope)
                pull -= mean(trusted * error_of(seen, index, photo, albedo))
        term[0, first + index], term[1, first + index] = stiffness, pull


@ti.kernel
def photometric_stereo(
    count: int,
    seen: Array,
    _samples: Array,
    _corners: Array,
    first: int,
    variances: Array,
    found: Array,
    term: Array,
    is_glossy: int,
):
    """The 2 × 2 stiffness and the pull that tilt a sample, until it has one albedo in all light."""
    ti.loop_config(block_dim=ITEMS_PER_TASK)
    for index in range(count):
        at = first + index
        albedo, slopes, whiteness = load3(found, ALBEDO, at), ti.Vector([0.0, 0.0]), TINY
        for photo in range(seen.shape[1]):
            if seen[index, photo, WEIGHT] > 0:
                white = mean(get(seen, index, photo, WHITE_TONE))
                by_tilt = mean(albedo) ** 2 * get(seen, index, photo, BY_TILT, 2)
                if is_glossy:
                    by_tilt += get(seen, index, photo, HIGHLIGHT_BY_TILT, 2)
                # The secant: light is linear in the tilt, and tone is not.
                slope = by_tilt / (mean(albedo) * white + mean(get(seen, index, photo, TONE)))
                put(seen, index, photo, SCRATCH, slope)
                slopes += seen[index, photo, ROBUST_TRUST] * white * slope
                whiteness += seen[index, photo, ROBUST_TRUST] * white**2

        stiffness, pull = ti.Matrix.zero(float, 2, 2), ti.Vector([0.0, 0.0])
        for photo in range(seen.shape[1]):
            if seen[index, photo, WEIGHT] > 0:
                white = mean(get(seen, index, photo, WHITE_TONE))
                slope = get(seen, index, photo, SCRATCH, 2) - white * slopes / whiteness
                weight = seen[index, photo, ROBUST_TRUST] * seen[index, photo, SURE] / variances[at]
                stiffness += weight * slope.outer_product(slope)
                pull += weight * slope * mean(error_of(seen, index, photo, albedo))
        far = pull.norm_sqr() / (FAR_TILT * (stiffness.trace() + 1)) ** 2
        share = 1 / ((1 + stiffness.trace() / STIFFEST) * (1 + far))
        for k in ti.static(range(2)):
            term[2 * k, at], term[2 * k + 1, at] = share * stiffness[k, :]
            term[4 + k, at] = share * pull[k]


@ti.kernel
def search_depth(
    count: int,
    seen: Array,
    samples: Array,
    corners: Array,
    first: int,
    cameras: Array,
    images: Array,
    pixels: Array,
    heights: Array,
    costs: Array,
    black: float,
):
    """A sample's total weight, what is spare of that, and its disagreement at each height."""
    ti.loop_config(block_dim=ITEMS_PER_TASK)
    for index in range(count):
        at, total, squares = first + index, 0.0, 0.0
        sample = load_sample(samples, corners, at)
        for photo in range(seen.shape[1]):
            if seen[index, photo, WEIGHT] > 0:
                seen[index, photo, ROBUST_TRUST] = ti.sqrt(seen[index, photo, TRUST])
                total += seen[index, photo, ROBUST_TRUST]
                squares += seen[index, photo, TRUST]
        costs[0, at], costs[1, at] = total, spare_weight(total, squares)

        for trial in range(heights.shape[0]):
            point = sample.point + heights[trial] * sample.normal
            for photo in range(seen.shape[1]):
                if seen[index, photo, WEIGHT] > 0:
                    place = divided(project(cameras, photo, point, 1.0))
                    light = shown_in(images, pixels, photo, place).colour
                    put(seen, index, photo, SCRATCH, tone(light, black))
            albedo, cost = multiple_of_white(seen, index, SCRATCH, ROBUST_TRUST), 0.0
            for photo in range(seen.shape[1]):
                if seen[index, photo, WEIGHT] > 0:
                    expected = shown_white(seen, index, photo) * albedo
                    error = (get(seen, index, photo, SCRATCH) - expected).norm()
                    error /= mean(expected) + 0.1
                    error += BLACKNESS * ti.max(NEARLY_BLACK - mean(expected), 0.0)
                    cost += seen[index, photo, ROBUST_TRUST] * error / (error + MISMATCH)
            costs[2 + trial, at] = cost
