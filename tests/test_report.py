"""report.html in a real browser."""

import re

import captures
import pytest
from browsers import HOSTILE, browser_page, colours_of, needs_chromium
from commands import SMALL, run


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    folder = tmp_path_factory.mktemp("report") / HOSTILE
    scene = captures.with_names(captures.fittable_scene(), "</script>" + HOSTILE + "{}")
    captures.save(folder, captures.write_images(folder, scene))
    captures.true_mesh().export(folder / "reference.ply")
    out = folder.parent / "run"
    run("fit", folder, "--out", out, *SMALL, "--iterations", 40)
    return out / "report.html"


def test_names_stay_text_and_nothing_is_fetched(report):
    page = report.read_text()
    assert "<img src=x" not in page and page.count("</script>") == 3
    assert page.count("<figure>") == 8
    markup = re.sub(r"<script.*?</script>", "", page, flags=re.DOTALL)
    assert not re.search(r"""(src|href)=["'](?!data:)""", markup)


def test_the_verdict_comes_first_and_the_loss_last(report):
    page = report.read_text()
    marks = 'id="scene"', ">Size<", ">Verdict<", ">What to do next<", "<figure>", ">Loss<"
    assert sorted(marks, key=page.index) == [*marks]


@needs_chromium
def test_the_report_draws_in_chromium(report):
    with browser_page(report.as_uri()) as page:
        page.goto(report.as_uri())
        red, _, blue = colours_of(page.locator("[data-shows=colour]"))
        assert (red > blue + 30).sum() > 3000  # the orange sphere
        page.get_by_label("Bare").check()
        red, _, blue = colours_of(page.locator("[data-shows=bare]"))
        assert not (red > blue + 30).any()
        for choice in ("Surfels", "Distance to the reference", "Cameras and lights"):
            page.locator("form").get_by_label(choice).check()
        assert page.title() != "run" and page.locator("polyline").count() == 2
