"""Photographs with their cameras and lights."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Literal

import numpy as np

from ti_betasurf.scene.camera import Camera
from ti_betasurf.scene.lights import Light, scaled

LEAST_UNCERTAINTY = 0.02
_TRIFLE = 0.002  # of an outline's area

# What the lamps are fixed to. With "nothing", they change from one photograph to the next.
FixedTo = Literal["object", "camera", "nothing"]


@dataclass(frozen=True, eq=False)
class Mask:
    """The object's share of each pixel, and the chance that this is wrong: (height, width) each.

    An uncertain pixel of no coverage looks like the backdrop, as the object's shadows may.
    """

    coverage: np.ndarray
    uncertainty: np.ndarray
    source: Literal["mask", "black", "backdrop"]

    @property
    def doubt(self) -> np.ndarray:
        """The name under which `uncertainty` was first released."""
        return self.uncertainty


@dataclass(frozen=True, eq=False)
class DepthPrior:
    """The depth that stereo found at each pixel of a view, and its confidence from 0 to 1."""

    depth: np.ndarray
    confidence: np.ndarray


@dataclass(frozen=True, eq=False)
class _Outlined:
    """An outline, and the pixels that it was given with."""

    outline: Mask
    image: np.ndarray
    mask: np.ndarray | None

    def holds_for(self, image: np.ndarray, mask: np.ndarray | None) -> bool:
        """An image may be brightened or recoloured, as long as it shows the object where it was."""
        if mask is not self.mask or image.shape != self.image.shape:
            return False
        if image is self.image:
            return True
        lit, covered = image.any(axis=2), self.outline.coverage > 0
        contrary = (lit != self.image.any(axis=2)) & (lit != covered)
        return bool(contrary.sum() <= _TRIFLE * covered.sum())


@dataclass(frozen=True, eq=False)
class Setup:
    """How a photograph was taken: all of a view but its pixels."""

    camera: Camera
    lights: tuple[Light, ...]
    masked: bool = False
    name: str = ""
    pass_index: int = 0


@dataclass(frozen=True, eq=False)
class View:
    """One undistorted photograph, and the lights that were on when it was taken.

    `image` is linear RGB, (height, width, 3) float32, on black. `mask`, if there is one, is the
    object's share of each pixel, (height, width) in [0, 1]. A channel at or above `white_level`
    was clipped: the true value is at least that. Without `lights`, a fit estimates them.

    `outline` is the `Mask` that segmentation found; where it is uncertain, `image` keeps the
    backdrop's colour. A copy with another mask, or with the object elsewhere in its image, loses
    it. `exposure` is in any unit that all views share, such as EXIF's. `ignored`, (height, width)
    bool, marks pixels that say nothing: they are black, and may hide the object. Views of
    one `pass_index` were taken with the object lying the same way, so they share their lighting.
    """

    camera: Camera
    lights: tuple[Light, ...]
    image: np.ndarray
    mask: np.ndarray | None = None
    white_level: float = float("inf")
    name: str = ""
    exposure: float | None = None
    outline: Mask | None = None
    ignored: np.ndarray | None = None
    pass_index: int = 0
    _outlined: _Outlined | None = field(default=None, repr=False, compare=False, kw_only=True)

    def __post_init__(self) -> None:
        outline, earlier = self.outline, self._outlined
        if earlier and earlier.outline is outline and not earlier.holds_for(self.image, self.mask):
            outline = None
        object.__setattr__(self, "outline", outline)
        object.__setattr__(self, "_outlined", outline and _Outlined(outline, self.image, self.mask))

    @property
    def ignored_pixels(self) -> np.ndarray:
        """`ignored` at the size of the image, even if there are none."""
        height, width = self.image.shape[:2]
        if self.ignored is None:
            return np.zeros((height, width), bool)
        rows = ((np.arange(height) + 0.5) * self.ignored.shape[0] / height).astype(int)
        columns = ((np.arange(width) + 0.5) * self.ignored.shape[1] / width).astype(int)
        return self.ignored[rows][:, columns]

    @property
    def setup(self) -> Setup:
        return Setup(self.camera, self.lights, self.mask is not None, self.name, self.pass_index)


def up_axis(views: Sequence[View | Setup]) -> np.ndarray:
    """The signed world axis that is nearest to the cameras' mean up, in the first pass."""
    first = (view.camera for view in views if view.pass_index == views[0].pass_index)
    up = np.mean([camera.to_world[:3, 1] for camera in first], axis=0)
    axis = np.abs(up).argmax()
    return np.copysign(1, up[axis]) * np.eye(3)[axis]


def brightened(view: View, gain: float) -> View:
    return replace(view, lights=tuple(scaled(light, gain) for light in view.lights))


@dataclass(frozen=True, eq=False)
class Scene:
    """The views to fit, in the user's frame and units.

    `intensity_known` is false when the lights' intensities are right only relative to each other.
    `notes` says how the files were understood, one fact a line. `lights_fixed_to` is what the
    lamps are known to be fixed to: "object", "camera" or "nothing". `unit` is "mm", "cm", "m" or
    "in" where it is known. `on_ground` says that the object stands on the plane z = 0, with z up.
    `is_mirrored` says that x was negated, because the files' frame is left-handed. `warnings` are
    reasons to distrust any fit of the scene. `distance` is how far the relief that a single
    viewpoint shows is from its camera, if that is known. `ground_light` is what a white surface
    on the ground shows, if that is known; it gives estimated lights their brightness and colour.
    """

    views: tuple[View, ...]
    name: str = "scene"
    intensity_known: bool = True
    folder: Path | None = None
    notes: tuple[str, ...] = ()
    lights_fixed_to: FixedTo | None = None
    unit: str | None = None
    on_ground: bool = False
    is_mirrored: bool = False
    warnings: tuple[str, ...] = ()
    distance: float | None = None
    ground_light: float | None = None
