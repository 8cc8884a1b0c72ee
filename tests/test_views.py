"""A view's outline lasts only as long as the pixels that it was found in."""

from dataclasses import replace

import numpy as np
import pytest
from captures import clean_scene

from ti_betasurf.imaging.foreground import foreground
from ti_betasurf.multiview.masks import mask_of

PLAIN = clean_scene().views[0]
VIEW, SHOWN = replace(PLAIN, outline=mask_of(PLAIN)), foreground(PLAIN)
LEFT = np.arange(64) < 32


@pytest.mark.parametrize(
    ("change", "expected"),
    [
        ({"image": VIEW.image[::2, ::2]}, SHOWN[::2, ::2]),
        ({"image": VIEW.image[:, ::-1]}, SHOWN[:, ::-1]),
        ({"image": VIEW.image * LEFT[:, None]}, SHOWN & LEFT),
        ({"mask": (SHOWN & LEFT).astype(np.float32)}, SHOWN & LEFT),
    ],
    ids=["smaller", "mirrored", "painted out", "masked"],
)
def test_other_pixels_get_their_own_outline(change, expected):
    view = replace(VIEW, **change)
    np.testing.assert_array_equal(foreground(view), expected)
    np.testing.assert_array_equal(mask_of(view).coverage, expected)


def test_a_brighter_copy_keeps_the_outline():
    assert replace(VIEW, image=2 * VIEW.image, name="brighter").outline is VIEW.outline
