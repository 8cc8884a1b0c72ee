"""What the outlines say of the poses, before anything is fitted."""

from collections.abc import Sequence

import numpy as np

from ti_betasurf.imaging.foreground import foreground, is_cut_off
from ti_betasurf.multiview.bounds import common_aim
from ti_betasurf.multiview.masks import chance_of_black
from ti_betasurf.multiview.silhouettes import Silhouette, agreement, stray_views, tangent_errors
from ti_betasurf.scene.frame import Frame
from ti_betasurf.scene.viewpoints import combined, viewpoint_numbers
from ti_betasurf.scene.views import View

# Under good poses the outlines agree to some pixels, plus a share of the object's size.
BLUR, SHARE = 0.5, 0.0025
ODD = 3.0  # times the median view's error, and times what good poses leave
FEWEST_VIEWS = 5  # with fewer, there is no telling which is the odd one
BACKLIT = 0.6  # the chance that a point of the object is black


def judge_poses(views: Sequence[View]) -> tuple[bool, np.ndarray]:
    """Whether the poses seem rough, and for each view whether it seems far more so than the rest.

    A shadow that hides an edge raises the same alarm, so a fit has the last word.
    """
    viewpoint, views = viewpoint_numbers([view.camera for view in views]), combined(views)
    misplaced, pixels = np.zeros(len(views), bool), [foreground(view) for view in views]
    shown = [index for index, each in enumerate(pixels) if each.any()]
    silhouettes = [
        Silhouette.of(views[i].camera, pixels[i], views[i].ignored_pixels) for i in shown
    ]
    misplaced[shown] = stray_views(agreement(silhouettes))

    centred = Frame(common_aim([view.camera for view in views]), 1.0)
    whole = [k for k, index in enumerate(shown) if _shows_its_edges(centred.view(views[index]))]
    if len(whole) < FEWEST_VIEWS:
        return True, misplaced[viewpoint]
    extents = np.array([silhouettes[k].extent for k in whole])
    errors = extents * tangent_errors([silhouettes[k] for k in whole])
    typical, good = np.median(errors), BLUR + SHARE * np.median(extents)
    misplaced[np.take(shown, whole)] |= errors > ODD * max(typical, good)
    return bool(typical > good), misplaced[viewpoint]


def _shows_its_edges(view: View) -> bool:
    is_on_black = view.mask is None and (not view.outline or view.outline.source == "black")
    return not (is_cut_off(view) or (is_on_black and chance_of_black(view) > BACKLIT))
