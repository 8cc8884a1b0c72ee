"""The sides from which no photograph was taken. The first one shows the front."""

from collections.abc import Iterator

import numpy as np

WIDE, TOO_WIDE = 75, 130  # degrees around the object
LOW, HIGH = 40, 35  # degrees above the paper: some view should be below one, and above the other
STEEP = 75  # a view from higher up shows no side
SIDES = ("the front", "the right", "behind", "the left")


def bearings(eyes: np.ndarray, centre: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Degrees anticlockwise from the first camera, and degrees above the paper."""
    x, y, z = (eyes - centre).T
    around = np.degrees(np.arctan2(y, x))
    return (around - around[0]) % 360, np.degrees(np.arctan2(z, np.hypot(x, y)))


def missing_sides(around: np.ndarray, above: np.ndarray, least_gap: float) -> list[str]:
    starts = np.sort(around[above < STEEP])
    widths = np.diff(starts, append=starts[:1] + 360)
    return [
        f"none from {SIDES[round((start + width / 2) / 90) % 4]} (a gap of {width:.0f}°)"
        for start, width in zip(starts, widths, strict=True)
        if width > least_gap
    ] + ["none from the sides"] * (not len(starts))


def missing_heights(above: np.ndarray) -> list[str]:
    low = [f"none from low down (the lowest is at {above.min():.0f}°)"] * bool(above.min() > LOW)
    high = [f"none from above (the highest is at {above.max():.0f}°)"] * bool(above.max() < HIGH)
    return low + high


def warning_of_gaps(around: np.ndarray, above: np.ndarray, front: str) -> Iterator[str]:
    if missing := missing_sides(around, above, TOO_WIDE):
        yield (
            f"Part of the shape is a guess. If {front} shows the front, there are "
            f"{' and '.join(missing)}. Add photographs from there."
        )
