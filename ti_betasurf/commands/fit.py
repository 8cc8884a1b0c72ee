"""`betasurf fit`."""

from collections.abc import Sequence
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from ti_betasurf.commands.options import (
    PATH,
    backend_options,
    colmap_option,
    scene_options,
    settings_from,
    settings_options,
)
from ti_betasurf.commands.progress import ProgressDisplay
from ti_betasurf.commands.table import format_table
from ti_betasurf.errors import BetasurfError
from ti_betasurf.scene.sheet_scale import SheetScale
from ti_betasurf.scene.units import millimetres_in

if TYPE_CHECKING:
    from ti_betasurf.io.runs.folder import RunFolder
    from ti_betasurf.pipeline.batch import Outcome

FIXED_TO = {
    "object": "they are fixed to the object",
    "camera": "they are fixed to the camera",
    "nothing": "they change in each photograph",
}


@click.command("fit")
@click.argument("scenes", metavar="SCENE...", nargs=-1, required=True, type=PATH)
@click.option(
    "--out",
    type=PATH,
    metavar="DIR",
    help="The run's folder; with several scenes, the parent of theirs.  [default: runs/NAME]",
)
@click.option(
    "--size",
    metavar="LENGTH",
    help="The object's longest side, as in 85mm, 8.5cm or 3.3in.  [default: as the sheet or the "
    "scene says; else unknown]",
)
@click.option(
    "--together", is_flag=True, help="Take the SCENEs for passes round one object, and join them."
)
@colmap_option
@settings_options
@backend_options
@scene_options
@click.option("--resume", is_flag=True, help="Go on with the folder's unfinished run.")
@click.option(
    "--overwrite",
    is_flag=True,
    help="Replace the folder's run, or files of its names. Stages that have not changed are kept.",
)
@click.option(
    "--debug",
    is_flag=True,
    help="Run Taichi on one thread with bounds checks, and stop at the first non-finite value.",
)
def command(
    scenes: tuple[Path, ...],
    out: Path | None,
    size: str | None,
    together: bool,
    colmap: Path | None,
    backend: str,
    device: str | None,
    color_space: str | None,
    max_size: int,
    marker_size: str | None,
    ruler: str | None,
    resume: bool,
    overwrite: bool,
    debug: bool,
    **setting_options: Any,
) -> None:
    """Make a mesh from each SCENE: a folder of photographs, a video, or a posed scene."""
    from ti_betasurf.rendering.choice import loading_kernels, open_backend

    with loading_kernels("taichi" if debug else backend, device):  # the imports take longer
        from ti_betasurf.pipeline.batch import fit_batch, rank_and_world
        from ti_betasurf.pipeline.job import Request, run_job

    settings = partial(settings_from, **setting_options)
    opener = partial(open_backend, backend, device, debug)
    reading = color_space, max_size, SheetScale.of(marker_size, ruler)
    config = setting_options["config"]
    millimetres = None if size is None else millimetres_in(size)
    request = Request(settings, opener, *reading, resume, overwrite, config, millimetres, colmap)
    rank, world = rank_and_world()
    is_one = together or (len(scenes) == 1 and world == 1)
    if not is_one and (size or colmap):
        raise BetasurfError(
            "--size and --save-colmap are for one object. Fit the scenes one by one, or add "
            "--together if they are passes round the same object."
        )
    with closing(ProgressDisplay(may_draw=world == 1)) as display:
        if is_one:
            _summarise(*run_job(scenes, out, request, display))
        else:
            outcomes = fit_batch(scenes, out or Path("runs"), request, display)
            if rank == 0:
                _tabulate(outcomes)


def _summarise(folder: "RunFolder", metrics: dict[str, Any]) -> None:
    click.echo(
        f"Fitted {metrics['surfels']} surfels in {metrics['iterations']} steps and "
        f"{metrics['seconds']:.1f} s, with {metrics['backend']} on {metrics['device']}."
    )
    if metrics["lights_estimated"]:
        is_by_pass = metrics["passes"] > 1 and metrics["lights_fixed_to"] == "nothing"
        how = "each pass has its own" if is_by_pass else FIXED_TO[metrics["lights_fixed_to"]]
        click.echo(f"The lights were estimated: {how}.")
    click.echo(
        f"It matches the photographs to {metrics['misfit']:.1%} in colour, and their outlines to "
        f"{metrics['outline_misfit']:.1%}."
    )
    if "size" in metrics:
        click.echo(f"Its size is {metrics['size']}.")
    if "chamfer" in metrics:
        click.echo(
            f"Chamfer distance {metrics['chamfer']:.4g} (×100: {100 * metrics['chamfer']:.3f})"
        )
    if "psnr" in metrics:
        click.echo(f"PSNR on the test views {metrics['psnr']:.1f} dB")
    for name in ("mesh", "surfels", "lights", "report", "preview", "metrics", "settings", "plan"):
        click.echo(f"{name:>9}: {getattr(folder, name)}")
    click.echo(f"    masks: {folder.masks} (correct one, and run this again)")
    for warning in metrics["warnings"]:  # last, where they are seen
        click.echo(f"Warning: {warning}", err=True)


def _tabulate(outcomes: Sequence["Outcome"]) -> None:
    """Prints the table, and fails if any scene did."""
    rows = [
        [
            one.name,
            one.status,
            one.metrics.get("surfels"),
            100 * one.metrics["chamfer"] if "chamfer" in one.metrics else None,
            one.metrics.get("psnr"),
            one.metrics.get("seconds"),
            len(one.metrics["warnings"]) if "warnings" in one.metrics else None,
        ]
        for one in outcomes
    ]
    header = ["scene", "status", "surfels", "CD ×100", "PSNR", "seconds", "warnings"]
    click.echo(format_table(header, rows))
    for one in outcomes:
        for warning in one.metrics.get("warnings", ()):
            click.echo(f"Warning: {one.name}: {warning}", err=True)
    if errors := [one.error for one in outcomes if one.status == "failed"]:
        raise BetasurfError(f"{len(errors)} of {len(outcomes)} scenes failed. {' '.join(errors)}")
