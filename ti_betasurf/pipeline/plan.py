"""What a fit holds back where the photographs would mislead it."""

from collections.abc import Sequence
from dataclasses import replace

from ti_betasurf.imaging.foreground import clipped_samples
from ti_betasurf.scene.settings import Settings
from ti_betasurf.scene.viewpoints import is_one_viewpoint
from ti_betasurf.scene.views import View

MUCH_CLIPPED = 0.05  # of the object's pixels


def suited_to(views: Sequence[View], settings: Settings) -> Settings:
    """One viewpoint shows an open relief, which would drift with any moving pose or lamp.

    Its many lights tell paint from shading, so evening the paint would only blur it.
    """
    if not is_one_viewpoint(views):
        return settings
    settings = replace(settings, watertight=False, retreat=0.0, even_paint=0.0)
    return replace(settings, refine_poses=False, refine_lights=False)


def is_much_clipped(views: Sequence[View]) -> bool:
    return bool(clipped_samples(views).any(axis=1).mean() > MUCH_CLIPPED)
