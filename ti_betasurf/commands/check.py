"""`betasurf check`."""

from contextlib import suppress
from pathlib import Path

import click

from ti_betasurf.commands.options import colmap_option, scene_options
from ti_betasurf.errors import BetasurfError
from ti_betasurf.scene.sheet_scale import SheetScale


@click.command("check")
@click.argument("scene_path", metavar="SCENE", type=click.Path(path_type=Path))
@click.option(
    "--out",
    type=click.Path(dir_okay=False, path_type=Path),
    help="The PNG to draw the cameras, lights and bounds in.  [default: runs/NAME-check.png]",
)
@click.option(
    "--save-scene",
    "saved",
    type=click.Path(file_okay=False, path_type=Path),
    metavar="DIR",
    help="Write the cameras and masks that were found as an ordinary scene.",
)
@colmap_option
@click.option("--overwrite", is_flag=True, help="Let these replace files of yours.")
@scene_options
def command(
    scene_path: Path,
    out: Path | None,
    saved: Path | None,
    colmap: Path | None,
    overwrite: bool,
    color_space: str | None,
    max_size: int,
    marker_size: str | None,
    ruler: str | None,
) -> None:
    """Say how SCENE is understood, draw it, and find what would spoil a fit."""
    from ti_betasurf.io.ownership import require_replaceable
    from ti_betasurf.io.scenes.layouts import read_images
    from ti_betasurf.io.unmarked import is_unmarked_drawing
    from ti_betasurf.multiview.bounds import BoundingSphere, find_bounds
    from ti_betasurf.multiview.checks import require_fittable
    from ti_betasurf.photographs.loader import ImageLoader
    from ti_betasurf.pipeline.loading import masks_of
    from ti_betasurf.pipeline.saved_colmap import require_room, save_colmap
    from ti_betasurf.pipeline.saved_scene import save_scene
    from ti_betasurf.report.rig import draw_rig
    from ti_betasurf.segmentation.prepare import prepare_scene

    if out and out.suffix.lower() != ".png":
        raise BetasurfError(f"{out}: the drawing is a PNG. End the name in .png.")
    loader = ImageLoader(max_size)
    images = read_images(scene_path.expanduser(), color_space, SheetScale.of(marker_size, ruler))
    if colmap:
        require_room(colmap, images.folder, overwrite)
    found = masks_of(images, loader)
    scene = prepare_scene(found, loader)
    out = out or Path("runs") / f"{scene.name}-check.png"
    require_replaceable([out], overwrite, is_unmarked_drawing)
    click.echo(f"scene: {scene.name}")
    for note in scene.notes:
        click.echo(note)
    if saved:
        save_scene(found.cameras, scene, loader, saved, overwrite)
        click.echo(f"saved: {saved}")
    if colmap:
        save_colmap(found, scene, colmap)
        click.echo(f"saved: {colmap}")

    def draw(bounds: BoundingSphere | None) -> None:
        if found.cameras.markers:
            from ti_betasurf.report.sheet import draw_sheet

            draw_sheet(found, scene, loader, out)
        else:
            draw_rig(scene, bounds, out)
        click.echo(f"drawing: {out}")

    try:
        warnings = require_fittable(scene)
    except BetasurfError:
        # The drawing helps most when the scene is wrong, but must not hide the diagnosis.
        with suppress(BetasurfError):
            draw(None)
        raise

    bounds = find_bounds(scene.views, scene.distance)
    centre = ", ".join(f"{x:.12g}" for x in bounds.centre.round(_decimals(bounds.radius)) + 0)
    click.echo(f"object: within {bounds.radius:.3g} of ({centre})")
    for warning in (*scene.warnings, *warnings):
        click.echo(f"Warning: {warning}", err=True)
    draw(bounds)
    click.echo("The scene can be fitted.")


def _decimals(length: float) -> int:
    """The decimal places that show `length` to three figures."""
    return 2 - int(f"{length:e}".partition("e")[2])
