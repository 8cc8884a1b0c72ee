"""Keeping ignored pixels out of the search for the backdrop."""

from dataclasses import replace

import numpy as np

from ti_betasurf.imaging.black import NEARLY_BLACK
from ti_betasurf.scene.views import View


def filled_in(view: View) -> View:
    """With the ignored pixels like their surroundings, so that a black band is no edge."""
    if view.ignored is None or view.ignored.all() or view.mask is not None:
        return view
    from scipy.ndimage import binary_erosion, distance_transform_edt

    rim = view.image[~view.ignored & ~binary_erosion(~view.ignored)]
    level = np.median(rim.mean(axis=1))
    if level > NEARLY_BLACK * np.quantile(view.image, 0.999):
        nearest = distance_transform_edt(view.ignored, return_distances=False, return_indices=True)
        return replace(view, image=view.image[tuple(nearest)])
    # A black backdrop goes on with its own noise, and without the parts of the object that are cut.
    image = view.image.copy()
    image[view.ignored] = np.resize(rim[rim.mean(axis=1) <= 3 * level], (view.ignored.sum(), 3))
    return replace(view, image=image)


def blacked_out(view: View) -> View:
    if view.ignored is None:
        return view
    wanted = ~view.ignored_pixels
    outline = view.outline and replace(view.outline, coverage=view.outline.coverage * wanted)
    return replace(view, image=view.image * wanted[..., None], outline=outline)
