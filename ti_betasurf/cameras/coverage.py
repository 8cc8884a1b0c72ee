"""The sides from which no photograph was taken. The first one shows the front."""

from collections.abc import Iterator, Sequence

import numpy as np

from ti_betasurf.scene.viewpoints import aim_of, viewpoints
from ti_betasurf.scene.views import View

WIDE, TOO_WIDE = 75, 130  # degrees around the object
LOW, HIGH = 40, 35  # degrees above the paper: some view should be below one, and above the other
STEEP = 75  # a view from higher up shows no side
SIDES = ("the front", "the right", "behind", "the left")


def bearings(eyes: np.ndarray, centre: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Degrees anticlockwise from the first camera, and degrees above the paper."""
    x, y, z = (eyes - centre).T
    around = np.degrees(np.arctan2(y, x))
    return (around - around[0]) % 360, np.degrees(np.arctan2(z, np.hypot(x, y)))


def gaps(around: np.ndarray, above: np.ndarray, least_gap: float) -> list[tuple[float, float]]:
    """The middle and the width of each, in degrees."""
    starts = np.sort(around[above < STEEP])
    spans = zip(starts, np.diff(starts, append=starts[:1] + 360), strict=True)
    return [(start + width / 2, width) for start, width in spans if width > least_gap]


def missing_sides(around: np.ndarray, above: np.ndarray, least_gap: float) -> list[str]:
    return [
        f"none from {SIDES[round(middle / 90) % 4]} (a gap of {width:.0f}°)"
        for middle, width in gaps(around, above, least_gap)
    ] + ["none from the sides"] * bool((above >= STEEP).all())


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


def warning_of_unseen_sides(views: Sequence[View]) -> Iterator[str]:
    """For cameras that were given. They may have lain on their side, so either axis may be up."""
    cameras = [view.camera for view in views]
    eyes = np.array([camera.position for camera in cameras]) - aim_of(cameras)

    def warnings_if_up(axis: int) -> list[str]:
        up = np.mean([camera.to_world[:3, axis] for camera in cameras], axis=0) + 1e-9
        up /= np.linalg.norm(up)
        across = np.linalg.svd([up])[2][1]
        upright = eyes @ np.column_stack([across, np.cross(up, across), up])
        return [*warning_of_gaps(*bearings(upright, np.zeros(3)), views[0].name)]

    if len(viewpoints(views)) > 1 and warnings_if_up(0):
        yield from warnings_if_up(1)
