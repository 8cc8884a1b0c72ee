"""Lengths as people write them."""

import pytest

from ti_betasurf.errors import BetasurfError
from ti_betasurf.scene.sheet_scale import SheetScale
from ti_betasurf.scene.units import millimetres_in


@pytest.mark.parametrize(
    "text",
    [25.4, "25.4", "25,4 mm", "2.54CM", " 1in ", '1"', "1 inch", "0,0254m", "2.54e-2 metres"],
)
def test_an_inch(text, caplog):
    assert millimetres_in(text) == pytest.approx(25.4) and not caplog.text


@pytest.mark.parametrize("text", ["", "mm", "0", "-3mm", "nan", "1e999", "1,800", "1.2.3", "3ft"])
def test_what_is_no_length(text):
    with pytest.raises(BetasurfError, match="is no length"):
        millimetres_in(text)


def test_a_bare_number_that_is_tiny_is_doubted(caplog):
    assert SheetScale.of("3mm", None).marker == 3 and not caplog.text
    assert SheetScale.of(0.018, None).marker == 0.018 and "0.018m." in caplog.text


@pytest.mark.parametrize(
    ("marker", "ruler", "cure"), [(None, 9.4, "give the unit"), (20, 94, "not both")]
)
def test_a_doubtful_ruler_is_refused(marker, ruler, cure):
    with pytest.raises(BetasurfError, match=cure):
        SheetScale.of(marker, ruler)
