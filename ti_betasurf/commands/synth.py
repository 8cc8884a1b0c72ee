"""`betasurf synth`: render a scene from a mesh."""

import math
import sys
from pathlib import Path
from typing import Literal

import click


def parse_albedo(_context: click.Context, _option: click.Parameter, text: str) -> list[float]:
    try:
        values = [float(word) for word in text.split(",")]
    except ValueError:
        values = [math.nan]
    if len(values) not in (1, 3) or not all(0 <= value <= 1 for value in values):
        raise click.BadParameter("give one number from 0 to 1, or three as in 0.8,0.5,0.2.")
    return values * (3 // len(values))


@click.command("synth", context_settings={"show_default": True})
@click.argument("mesh", type=click.Path(path_type=Path))
@click.option(
    "--out", type=click.Path(path_type=Path), required=True, help="The scene folder to write."
)
@click.option("--views", type=click.IntRange(min=1), default=10, help="Views to fit.")
@click.option("--test-views", type=click.IntRange(min=0), default=3, help="Views to score on.")
@click.option("--size", type=click.IntRange(min=4), default=500, help="Image side, in pixels.")
@click.option(
    "--cameras",
    type=click.Choice(["above", "around"]),
    default="above",
    help="Cover the upper hemisphere, or the whole sphere.",
)
@click.option("--lights", type=click.IntRange(min=1), help="Static point lights.  [default: 4]")
@click.option("--light-per-view", is_flag=True, help="One light, in a new place for each view.")
@click.option(
    "--bounces",
    type=click.IntRange(0, 1024),
    default=0,
    help="Diffuse interreflections beyond direct light.",
)
@click.option(
    "--samples",
    type=click.IntRange(1, 2**24),
    help="Samples for each pixel and light.  [default: 16, or 128 with bounces]",
)
@click.option(
    "--albedo",
    default="0.7",
    callback=parse_albedo,
    metavar="GREY|R,G,B",
    help="Linear albedo wherever the mesh has no colour or texture.",
)
@click.option(
    "--up",
    type=click.Choice(["x", "y", "z"]),
    help="The mesh's up axis.  [default: y for OBJ and glTF, else z]",
)
@click.option(
    "--seed", type=click.IntRange(min=0), default=0, help="Turns the rig and seeds the sampler."
)
@click.option("--overwrite", is_flag=True, help="Replace a scene that is already in the folder.")
@click.option(
    "--bpy-python",
    envvar="BETASURF_BPY_PYTHON",
    show_envvar=True,
    metavar="PATH",
    help="The Python that has bpy, if this one does not.",
)
def command(
    mesh: Path,
    out: Path,
    views: int,
    test_views: int,
    size: int,
    cameras: Literal["above", "around"],
    lights: int | None,
    light_per_view: bool,
    bounces: int,
    samples: int | None,
    albedo: list[float],
    up: str | None,
    seed: int,
    overwrite: bool,
    bpy_python: str | None,
) -> None:
    """Render a scene from a mesh with Blender Cycles.

    MESH is a PLY, OBJ, GLB or STL file. Its vertex colours, face colours, material colours or
    textures become a Lambertian albedo. It is centred, scaled to a longest side of 1 and turned so
    that z is up; what can be seen of it is saved as reference.ply.
    """
    if light_per_view and lights not in (None, 1):
        raise click.UsageError("--light-per-view uses one moving light: leave out --lights.")

    from ti_betasurf.synth.cycles import CyclesSettings
    from ti_betasurf.synth.dataset import synthesize
    from ti_betasurf.synth.model import load_model
    from ti_betasurf.synth.rig import Rig

    rig = Rig(views, test_views, size, lights or Rig.lights, light_per_view, cameras, seed)
    settings = CyclesSettings(bounces, samples, seed, bpy_python or sys.executable)
    synthesize(load_model(mesh, up, albedo), out, rig, settings, overwrite)
    click.echo(f"Wrote {views} + {test_views} views of {size}×{size} and reference.ply to {out}")
    click.echo(f"Fit them with: betasurf fit {out}")
