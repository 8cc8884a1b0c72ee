"""`betasurf sheet`."""

from pathlib import Path

import click

from ti_betasurf.commands.options import one_of
from ti_betasurf.errors import BetasurfError


@click.command("sheet")
@click.option(
    "--paper",
    type=one_of(["A4", "Letter", "A3"]),
    default="A4",
    show_default=True,
)
@click.option(
    "--out",
    type=click.Path(dir_okay=False, path_type=Path),
    default="sheet.pdf",
    show_default=True,
    help="The PDF to write.",
)
@click.option("--overwrite", is_flag=True, help="Let the sheet replace a file of yours.")
def command(paper: str, out: Path, overwrite: bool) -> None:
    """Write a sheet of markers to print. Photographs of an object on it need no poses."""
    from ti_betasurf.cameras.markers.page import write_page
    from ti_betasurf.io.files import replacing
    from ti_betasurf.io.ownership import require_replaceable

    if out.suffix.lower() != ".pdf":
        raise BetasurfError(f"{out}: the sheet is a PDF. End the name in .pdf.")
    require_replaceable([out], overwrite)
    with replacing(out) as partial:
        write_page(paper, partial)
    click.echo(f"sheet: {out}")
    click.echo(f"Print it on {paper} at 100%, and follow the three lines at its foot.")
