"""What a single viewpoint shows under several lights: a rough relief, and how far off it is."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ti_betasurf.errors import BetasurfError
from ti_betasurf.imaging.foreground import foreground
from ti_betasurf.multiview.photometric_stereo import beams_at, find_normals, integrate, tint_of
from ti_betasurf.scene.frame import Frame
from ti_betasurf.scene.lights import PointLight
from ti_betasurf.scene.viewpoints import combined
from ti_betasurf.scene.views import Scene, View

ROUGH, FINE = 2_000, 12_000  # pixels on the object: enough to bound it, and to start a fit
FLATTEST = 0.01  # the lights' spread out of one plane, over their spread in it
FEWEST_TO_PLACE = 4  # photographs under near lamps: three are explained at any distance
EVEN_ALBEDO = 0.02  # weighs the spread of the albedo against the errors, to choose among equals


@dataclass(frozen=True, eq=False)
class Relief:
    points: np.ndarray
    normals: np.ndarray
    spacing: float
    centre: np.ndarray  # in the middle, at the median depth

    def frame(self) -> tuple[Frame, np.ndarray]:
        """The normalised frame, and half the sides of the relief's box in it."""
        half_box = np.abs(self.points - self.centre).max(axis=0) + self.spacing
        return Frame(self.centre, 2 * float(half_box.max())), half_box / (2 * half_box.max())


def find_relief(views: Sequence[View], distance: float | None, pixels: int = ROUGH) -> Relief:
    """`distance` is the median depth. Near lamps tell it; or else the relief is made 1 long."""
    sampled, camera = _ReliefPixels(views, pixels), views[0].camera
    rays, shape = sampled.rays, np.ones(len(sampled.rays))
    is_free = distance is None and _near_photographs(views) > 0
    depth = distance or 1 / (np.ptp(rays, axis=0).max() + sampled.pixel)
    for _ in range(3 if is_free else 2 if _near_photographs(views) else 1):
        depth = sampled.best_distance(shape) if is_free else depth
        normals = sampled.normals(depth * shape)[0]
        normals += 1e-6 * np.abs(normals).mean() * -camera.forward
        normals /= np.linalg.norm(normals, axis=1, keepdims=True)
        shape = integrate(sampled.shown, rays, normals)
    middle = (rays.min(axis=0) + rays.max(axis=0)) / 2
    centre = camera.position + depth * middle / (middle @ camera.forward)
    points = camera.position + depth * shape[:, None] * rays
    return Relief(points, normals, depth * sampled.pixel, centre)


def require_relief(scene: Scene, where: str) -> tuple[str, ...]:
    """Raise BetasurfError unless the photographs of one viewpoint fix its normals."""
    views, camera = scene.views, scene.views[0].camera
    if not foreground(whole := combined(views)[0]).any() or not whole.image.any():
        raise BetasurfError(
            f"{where}: every image is all black, or masked out entirely. Check the exposure, and "
            "that masks are white on the object."
        )
    ahead = camera.position + camera.forward * (scene.distance or 1.1 * _lamps_reach(views))
    beams = np.array([beams_at(ahead, view.lights) for view in views])
    beams /= np.linalg.norm(beams, axis=1, keepdims=True) + 1e-30
    spread = np.linalg.svd(beams, compute_uv=False)
    if len(spread) < 3 or spread[2] <= FLATTEST * spread[0]:
        raise BetasurfError(
            f"{where}: every camera is at the same place, which leaves depth unknown. For a "
            "relief, give each photograph its own light: three or more, and not all in one plane "
            "with the object. Otherwise add views from other sides; for a turntable, give the "
            "poses and lights in the object's frame."
        )
    if not _near_photographs(views) and np.median(beams @ camera.forward) > 0:
        return (
            "Most photographs are lit from behind. Check that each direction points toward its "
            "light, and that z points toward the camera.",
        )
    return distance_warnings(scene)


def distance_warnings(scene: Scene) -> tuple[str, ...]:
    if scene.distance or _near_photographs(scene.views) >= FEWEST_TO_PLACE:
        return ()
    return (
        "The relief's distance is a guess, and so is its size: one viewpoint does not show them "
        'under these lights. To fix them, give the scene a "distance" from the camera.',
    )


class _ReliefPixels:
    """About so many `pixels` of the object, in every photograph."""

    def __init__(self, views: Sequence[View], pixels: int) -> None:
        self._views, self._camera = views, views[0].camera
        shown = foreground(combined(views)[0])
        step = max(1, round(np.sqrt(shown.sum() / pixels)))
        self.shown, self.pixel = shown[::step, ::step], step / self._camera.fx
        y, x = step * np.argwhere(self.shown).T
        self.rays = self._camera.directions(x + 0.5, y + 0.5)
        self._greys = np.column_stack([view.image[y, x] @ tint_of(view.lights) for view in views])

    def normals(self, depths: np.ndarray, every: int = 1) -> tuple[np.ndarray, np.ndarray]:
        points = (self._camera.position + depths[:, None] * self.rays)[::every]
        return find_normals(self._greys[::every], [view.lights for view in self._views], points)

    def best_distance(self, shape: np.ndarray) -> float:
        """At which a relief of these depths explains the photographs best."""

        def cost(distance: float) -> float:
            normals, errors = self.normals(distance * shape, 1 + len(shape) // 400)
            lightness = np.log(np.linalg.norm(normals, axis=1) + 1e-30)
            is_behind = np.median(normals @ self._camera.forward) > 0
            spread = np.abs(lightness - np.median(lightness)).mean()
            return float(errors.mean() + EVEN_ALBEDO * spread + is_behind)

        best = _lamps_reach(self._views)
        for span, trials in ((30, 35), (1.25, 11), (1.05, 11)):
            best = min(best * np.geomspace(1 / span, span, trials), key=cost)
        return float(best)


def _near_photographs(views: Sequence[View]) -> int:
    return sum(any(isinstance(light, PointLight) for light in view.lights) for view in views)


def _lamps_reach(views: Sequence[View]) -> float:
    """How far the farthest lamp is from the camera; 1 if none is near."""
    lamps = (x for view in views for x in view.lights if isinstance(x, PointLight))
    distances = (float(np.linalg.norm(x.position - views[0].camera.position)) for x in lamps)
    return max(distances, default=0) or 1.0
