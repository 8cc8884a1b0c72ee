"""What surrounds the object: the room's own light, and what is seen behind it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ti_betasurf.errors import BetasurfError
from ti_betasurf.synth.model import Part, all_corners, painted

CLOTH_NODES = 281  # along each side
CLOTH_REACH = 7.0
WALL_START, WALL_HEIGHT = 4.5, 2.6  # beyond the cameras the cloth rises, so that it fills each view
FOLD_HEIGHT = 0.05
UNEVENNESS = 0.15  # of the cloth's tone


@dataclass(frozen=True)
class Room:
    """By default black and empty. Colours are linear RGB.

    `ambient` is radiance from all round, which the object and the cloth do shade. `backdrop` is the
    colour of pixels that show nothing, and gives no light. `cloth` is the albedo of a cloth that
    the object stands on. `environment` names one of the environment maps that ship with Blender,
    which then gives the light and the backdrop.
    """

    ambient: Sequence[float] | None = None
    backdrop: Sequence[float] | None = None
    cloth: Sequence[float] | None = None
    environment: str | None = None

    def __post_init__(self) -> None:
        if self.backdrop is not None and self.cloth is not None:
            raise BetasurfError("--cloth fills the view and would hide --backdrop. Give only one.")

    def props(self, model: Sequence[Part], seed: int) -> list[Part]:
        """What is rendered with the model, but is no part of it."""
        return [] if self.cloth is None else [_cloth_under(model, self.cloth, seed)]


DARK_ROOM = Room()


def _cloth_under(model: Sequence[Part], albedo: Sequence[float], seed: int) -> Part:
    random = np.random.default_rng(seed)
    points = all_corners(model).reshape(-1, 3)
    # The nodes are densest near the object, where the cameras see them best.
    ticks = CLOTH_REACH * np.sinh(np.linspace(-3.5, 3.5, CLOTH_NODES)) / np.sinh(3.5)
    plan = np.stack(np.meshgrid(ticks, ticks, indexing="ij"), axis=-1)
    radius = np.linalg.norm(plan, axis=-1)

    # The folds lie below the object's foot wherever they might otherwise pierce it.
    folds = np.exp(-3 * _waves(plan, 5.0, random) ** 2)
    off_object = np.clip(2 * (radius - np.linalg.norm(points[:, :2], axis=1).max()), 0, 1)
    height = FOLD_HEIGHT * folds * (0.15 + 0.85 * off_object) - 0.15 * FOLD_HEIGHT - 1e-4
    height += WALL_HEIGHT * np.clip((radius - WALL_START) / (CLOTH_REACH - WALL_START), 0, 1) ** 2
    tone = 1 + UNEVENNESS * (_waves(plan, 4.0, random) + 0.3 * _waves(plan, 30.0, random))
    return painted(
        _triangles(np.dstack([plan, points[:, 2].min() + height])),
        _triangles(np.clip(tone[..., None] * albedo, 0, 1)),
    )


def _waves(plan: np.ndarray, frequency: float, random: np.random.Generator) -> np.ndarray:
    """A smooth random field of mean 0 and variance 1."""
    count = 12
    phases = plan @ random.normal(0, frequency / 2**0.5, (2, count))
    return np.sin(phases + random.uniform(0, 2 * np.pi, count)).sum(axis=-1) * (2 / count) ** 0.5


def _triangles(grid: np.ndarray) -> np.ndarray:
    """The values at a grid's nodes, as (faces, 3, 3) at the corners of its triangles."""
    a, b, c, d = grid[:-1, :-1], grid[1:, :-1], grid[1:, 1:], grid[:-1, 1:]
    return np.stack([a, b, c, a, c, d], axis=2).reshape(-1, 3, 3)
