"""How to take the photographs, and how to get them here from a phone."""

import segno
from nicegui import ui

from ti_betasurf.app.pages.widgets import box, heading, image, text
from ti_betasurf.app.services import Services

STEPS = (
    (
        "stand",
        "Stand it on a pattern",
        "Wood, a cloth or a newspaper, in good light. Matte things work best; glass does not.",
    ),
    (
        "walk",
        "Walk round it",
        "Take 24 to 40 photographs, a small step apart, high and low. Or film for half a minute.",
    ),
    (
        "frame",
        "Keep all of it in view",
        "Near the middle, and sharp. For the underside, turn it over and go round again.",
    ),
)
PAPERS = "A4", "Letter", "A3"


def guide() -> None:
    heading("How to take the photographs")
    with box("guide"):
        for drawing, title, words in STEPS:
            with box("card stack"):
                image(f"/assets/{drawing}.svg")
                heading(title, 3)
                text(words, "faint")
    with box("line"):
        text(
            "For the true size, or with only ten photographs, stand it on the marker sheet. "
            "Print it at 100%:"
        )
        for paper in PAPERS:
            ui.link(f"{paper} PDF", f"/sheet/{paper}.pdf")


def phone_card(services: Services) -> None:
    if not services.phone:
        text("To send photographs straight from a phone, start with: betasurf app --phone", "faint")
        return
    with box("card stack"):
        heading("Send them from a phone", 3)
        code = segno.make(services.phone.url).svg_data_uri(omitsize=True, border=2, light="#fff")
        image(code, "QR code of the upload page").classes("qr")
        text("Point its camera at this. It must be on the same Wi-Fi.", "faint")
