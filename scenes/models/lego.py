"""A brick-built bulldozer. It drives along +x, and lengths are in studs."""

from collections.abc import Iterator
from itertools import pairwise, product

import numpy as np
from manifold3d import Manifold

from scenes.models.solids import Colour, Span, as_parts, box, paint, prism, rod, union
from ti_betasurf.synth.model import Part

YELLOW = (0.86, 0.52, 0.02)
RED = (0.68, 0.035, 0.025)
BLUE = (0.03, 0.2, 0.68)
ORANGE = (0.9, 0.22, 0.02)
WHITE = (0.85, 0.85, 0.82)
GREY = (0.45, 0.47, 0.5)
CHARCOAL = (0.13, 0.135, 0.15)

PLATE, BRICK = 0.4, 1.2
DECK = 4.0
# Pieces overlap a little, so that neighbours fuse rather than touch.
GRIP = 0.004

Pieces = Iterator[Manifold]


def build() -> list[Part]:
    left = union([*track(), *running_gear(), *lifting_arm(), *fender()])
    return as_parts(union([left, left.mirror((0, 1, 0)), *hull(), *engine(), *cab(), *bucket()]))


def tile(x: Span, y: Span, base: float, height: float, colour: Colour) -> Manifold:
    spans = [(low - GRIP, high + GRIP) for low, high in (x, y, (base, base + height))]
    return paint(box(spans[0], spans[1], spans[2], chamfer=0.06), colour)


def brick(x: Span, y: Span, base: float, height: float, colour: Colour) -> Manifold:
    places = product(np.arange(*x) + 0.5, np.arange(*y) + 0.5)
    studs = [post(*place, base + height, 0.22, 0.3, colour) for place in places]
    return union([tile(x, y, base, height, colour), *studs])


def post(x: float, y: float, base: float, height: float, radius: float, colour: Colour) -> Manifold:
    return paint(rod((x, y, base - 0.02), (x, y, base + height), radius), colour)


def axle(x: float, z: float, y: Span, radius: float, sides: int = 20) -> Manifold:
    return rod((x, y[0], z), (x, y[1], z), radius, sides)


def beam(start: Span, end: Span, y: Span, colour: Colour) -> Manifold:
    """A round-ended beam between two (x, z) points, with a hole at every stud's distance."""
    body = Manifold.batch_hull([axle(x, z, y, 0.5) for x, z in (start, end)])
    count = round(float(np.linalg.norm(np.subtract(end, start)))) + 1
    through = (y[0] - 1, y[1] + 1)
    holes = union(axle(x, z, through, 0.28, 16) for x, z in np.linspace(start, end, count))
    return paint(body - holes, colour)


def track() -> Pieces:
    """Ribbed links on a belt around two wheels."""
    rear, front, radius, links = -5.3, 3.3, 1.5, 30
    straight, half_loop = front - rear, front - rear + np.pi * radius
    pitch = 2 * half_loop / links
    pad = box((-0.44 * pitch, 0.44 * pitch), (3.15, 5.25), (0, 0.18))
    link = pad + box((-0.11, 0.11), (3.15, 5.25), (0.1, 0.4))
    upper = []
    for along in np.arange(0, half_loop - pitch / 2, pitch):
        wrapped = np.degrees(max(along - straight, 0) / radius)
        placed = link.translate((0, 0, radius)).rotate((0, wrapped, 0))
        upper.append(placed.translate((min(along, straight) - straight / 2, 0, 0)))
    half = union(upper)
    yield paint((half + half.rotate((0, 180, 0))).translate(((rear + front) / 2, 0, 1.9)), CHARCOAL)

    def loop(size: float, y: Span) -> Manifold:
        return Manifold.batch_hull([axle(x, 1.9, y, size, 40) for x in (rear, front)])

    yield paint(loop(radius + 0.05, (3.3, 5.1)) - loop(radius - 0.12, (3, 6)), CHARCOAL)


def running_gear() -> Pieces:
    for x in (-5.3, 3.3):
        wheel = axle(x, 1.9, (3.4, 4.9), 1.42, 40) - axle(x, 1.9, (4.65, 5), 1.15, 40)
        angles = np.arange(6) * np.pi / 3
        holes = [axle(x + 0.8 * np.cos(a), 1.9 + 0.8 * np.sin(a), (4.2, 5), 0.23) for a in angles]
        yield paint(wheel - union(holes), YELLOW)
        yield paint(axle(x, 1.9, (2.9, 5.1), 0.36), RED)
    for x in (-2.7, -1.0, 0.7):
        yield paint(axle(x, 1.05, (2.9, 4.7), 0.58), GREY)
        yield paint(axle(x, 1.05, (4.6, 4.9), 0.22), CHARCOAL)
    yield paint(box((-3.7, 1.7), (2.9, 4.2), (1.3, 2.9)), CHARCOAL)
    yield beam((-3, 2.3), (1, 2.3), (4.1, 4.95), GREY)


def fender() -> Pieces:
    yield brick((-7, -3), (3, 5), DECK, PLATE, YELLOW)
    yield brick((-3, -1), (3, 5), DECK, PLATE, GREY)
    yield post(-6.5, 4.5, DECK + PLATE, 0.45, 0.46, RED)
    yield post(-6.5, 4.5, DECK + PLATE + 0.45, 0.22, 0.3, RED)


def lifting_arm() -> Pieces:
    pivot, elbow, wrist = (0.3, 6.0), (5.2, 5.4), (7.2, 2.4)
    yield beam(pivot, elbow, (2.1, 2.9), YELLOW)
    yield beam(elbow, wrist, (2.85, 3.6), YELLOW)
    yield paint(axle(*pivot, (1.9, 3.1), 0.33) + axle(*elbow, (1.95, 3.8), 0.33), BLUE)
    yield paint(axle(*wrist, (2.6, 3.8), 0.33), BLUE)
    yield paint(rod((3.5, 2.45, 2.6), (5.9, 2.45, 2.2), 0.4), RED)
    yield paint(rod((5.5, 2.45, 2.27), (7.72, 2.45, 1.9), 0.22), WHITE)


def hull() -> Pieces:
    for base, joints in ((1.2, (-6, -2, 2, 4)), (2.4, (-7, -4, 0, 4))):
        for x in pairwise(joints):
            yield tile(x, (-3, 3), base, BRICK, GREY)
    yield brick((-7, 4), (-3, 3), DECK - PLATE, PLATE, CHARCOAL)
    yield tile((-7, -1), (-3.1, 3.1), DECK - 0.15, 0.25, CHARCOAL)
    for y in pairwise((-3, 0, 3)):
        yield brick((-7, -6), y, DECK, BRICK, RED)
    hitch = box((-8.1, -6.9), (-0.6, 0.6), (2.6, 3.0), 0.06)
    yield paint(hitch - rod((-7.6, 0, 2), (-7.6, 0, 4), 0.28), CHARCOAL)


def engine() -> Pieces:
    for base, joints in ((DECK, (-1, 2, 4)), (DECK + BRICK, (-1, 1, 4))):
        for x in pairwise(joints):
            yield tile(x, (-2, 2), base, BRICK, YELLOW)
    top = DECK + 2 * BRICK
    yield brick((-1, 4), (-2, -1), top, PLATE, YELLOW)
    yield brick((-1, 4), (-1, 1), top, PLATE, RED)
    yield brick((-1, 4), (1, 2), top, PLATE, YELLOW)

    nose = [(3.95, 3.2), (4.8, 3.2), (4.8, top - 0.3), (3.95, top + PLATE - 0.06)]
    yield paint(prism(nose, (-1.97, 1.97)), YELLOW)
    yield paint(box((4.7, 4.85), (-1.1, 1.1), (3.5, 5.9)), CHARCOAL)
    for z in np.arange(3.7, 5.8, 0.48):
        yield paint(box((4.7, 5.0), (-1.05, 1.05), (z, z + 0.2)), GREY)
    for y in (-1.53, 1.53):
        yield paint(rod((4.7, y, 5.55), (5.1, y, 5.55), 0.36), WHITE)

    yield post(1.5, -1.5, top + PLATE, 1.6, 0.46, GREY)
    pipe = rod((1.5, -1.5, 8), (1.5, -1.5, 10), 0.3) - rod((1.5, -1.5, 9.5), (1.5, -1.5, 11), 0.18)
    yield paint(pipe, CHARCOAL)
    yield post(0.5, 1.5, top + PLATE, 0.8, 0.46, BLUE)
    yield post(0.5, 1.5, top + PLATE + 0.8, 0.22, 0.3, BLUE)


def cab() -> Pieces:
    sill, roof = DECK + 2 * BRICK, DECK + 5 * BRICK - PLATE
    for y in ((-3, -2), (2, 3)):
        for x in pairwise((-6, -4, -1)):
            yield brick(x, y, DECK, BRICK, YELLOW)
        yield brick((-6, -4), y, DECK + BRICK, BRICK, YELLOW)
        yield brick((-2, -1), y, DECK + BRICK, BRICK, YELLOW)
        for along in (-5.5, -1.5):
            yield post(along, y[0] + 0.5, sill, roof - sill + 0.02, 0.34, CHARCOAL)
    for base in (DECK, DECK + BRICK):
        yield brick((-6, -5), (-2, 2), base, BRICK, YELLOW)
        yield brick((-2, -1), (-2, 2), base, BRICK, GREY)

    yield tile((-5, -3), (-1, 1), DECK, BRICK + PLATE, BLUE)
    yield tile((-5, -4.4), (-1, 1), DECK + BRICK + PLATE, 2.0, BLUE)
    for side in (-0.5, 0.5):
        knob = (-2.2, side, sill + 1.1)
        yield paint(rod((-1.5, side, sill), knob, 0.11, 10), CHARCOAL)
        yield paint(Manifold.sphere(0.26, 16).translate(knob), RED)

    yield brick((-6, -1), (-3, 3), roof, PLATE, YELLOW)
    yield brick((-5, -2), (-2, 2), roof + PLATE, PLATE, WHITE)
    yield post(-4.5, 1.5, roof + 2 * PLATE, 0.6, 0.46, ORANGE)
    yield post(-4.5, 1.5, roof + 2 * PLATE + 0.6, 0.22, 0.3, ORANGE)
    for side in (-1.5, 1.5):
        yield paint(rod((-1.3, side, roof + 0.2), (-0.7, side, roof + 0.2), 0.36), WHITE)


def bucket() -> Pieces:
    angles = np.radians(np.linspace(105, 270, 14))
    arc = np.stack([np.cos(angles), np.sin(angles)], axis=1)
    outer = np.vstack([(9.6, 2.5) + 2.1 * arc, (11.2, 0.4)])
    inner = np.vstack([(9.6, 2.5) + 1.8 * arc, (11.2, 0.62), (13, 0.62), (13, 5)])
    shell = prism(outer, (-5.3, 5.3)) - prism(inner, (-4.95, 4.95))
    yield paint(shell, YELLOW)
    yield brick((8, 9), (-5, 5), 4.25, PLATE, YELLOW)
    for y in np.linspace(-4.5, 4.5, 7):
        tooth = [(10.5, 0.35), (12.1, 0.35), (12.1, 0.45), (11.1, 0.9), (10.5, 0.8)]
        yield paint(prism(tooth, (y - 0.36, y + 0.36)), GREY)
