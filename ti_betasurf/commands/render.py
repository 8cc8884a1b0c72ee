"""`betasurf render`."""

from dataclasses import replace
from functools import partial
from pathlib import Path

import click

from ti_betasurf.commands.options import PATH, backend_options, one_of
from ti_betasurf.errors import BetasurfError


@click.command("render", context_settings={"show_default": True})
@click.argument("run_path", metavar="RUN", type=PATH)
@click.option("--views", type=one_of(["input", "test", "turntable"]), default="input")
@click.option("--channel", type=one_of(["colour", "albedo", "normal", "depth"]), default="colour")
@click.option("--format", "suffix", type=one_of(["png", "exr"]), default="png")
@click.option(
    "--lights", "lights_path", type=PATH, metavar="FILE", help="Relight with these lights."
)
@click.option(
    "--bounces", type=int, metavar="N", help="Diffuse interreflections.  [default: as fitted]"
)
@click.option(
    "--samples", type=click.IntRange(min=1), default=32, help="Paths a pixel, with bounces."
)
@click.option("--frames", type=click.IntRange(1, 2000), default=48, help="In a turntable.")
@click.option("--out", type=PATH, metavar="DIR", help="[default: RUN/renders/VIEWS]")
@click.option("--overwrite", is_flag=True, help="Let the images replace files of yours.")
@backend_options
def command(
    run_path: Path,
    views: str,
    channel: str,
    suffix: str,
    lights_path: Path | None,
    bounces: int | None,
    samples: int,
    frames: int,
    out: Path | None,
    overwrite: bool,
    backend: str,
    device: str | None,
) -> None:
    """Render RUN's surfels: its views, a turntable, or under other lights."""
    from ti_betasurf.io.ownership import require_replaceable
    from ti_betasurf.io.runs.found_lights import is_found_lights
    from ti_betasurf.io.scenes.lights import load_lights
    from ti_betasurf.io.unmarked import is_unmarked_picture
    from ti_betasurf.pipeline.saved_run import open_run
    from ti_betasurf.rendering.choice import open_backend
    from ti_betasurf.report.pictures import turntable, write_animation, write_pictures

    run = open_run(run_path, bounces=bounces)
    record = run.record
    setups = {
        "input": record.views,
        "test": record.test_views,
        "turntable": turntable(record, frames),
    }[views]
    if not setups:
        raise BetasurfError(f"{run_path}: its scene had no test views. Use --views input.")
    if lights_path:
        lights_for = load_lights(lights_path)
        setups = [replace(setup, lights=lights_for(setup.camera, setup.name)) for setup in setups]
        if lights_path.is_file() and is_found_lights(lights_path):  # the gain is in them already
            run = replace(run, record=replace(record, gain=1.0))

    out = out or run_path / "renders" / (f"{views}-relit" if lights_path else views)
    pictures = [out / f"{channel}_{index:03}.{suffix}" for index in range(len(setups))]
    animations = [out / f"{channel}.gif"] if views == "turntable" and suffix == "png" else []
    sizes = {(setup.camera.width, setup.camera.height) for setup in setups}
    require_replaceable(pictures + animations, overwrite, partial(is_unmarked_picture, sizes=sizes))
    write_pictures(run.renderer(open_backend(backend, device), samples), setups, channel, pictures)
    click.echo(f"{len(pictures)} images in {out}")
    for animation in animations:
        write_animation(pictures, animation)
        click.echo(f"animation: {animation}")
