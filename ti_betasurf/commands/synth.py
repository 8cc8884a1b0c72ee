"""`betasurf synth`: render a scene from a mesh."""

import math
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, Literal

import click
from click.core import ParameterSource

from ti_betasurf.commands.options import PATH, one_of

ENVIRONMENTS = ("city", "courtyard", "forest", "interior", "night", "studio", "sunrise", "sunset")
# A room brings its own lights, cameras and faults, so it takes only these parameters.
IN_A_ROOM = {"mesh", "out", "environment", "roughness", "views", "size", "bounces", "samples"}
IN_A_ROOM |= {"albedo", "up", "seed", "overwrite", "bpy_python"}


def parse_colour(
    _context: click.Context, _option: click.Parameter, text: str | None
) -> list[float] | None:
    if text is None:
        return None
    try:
        values = [float(word) for word in text.split(",")]
    except ValueError:
        values = [math.nan]
    if len(values) not in (1, 3) or not all(0 <= value <= 1 for value in values):
        raise click.BadParameter("give one number from 0 to 1, or three as in 0.8,0.5,0.2.")
    return values * (3 // len(values))


def colour_option(name: str, meaning: str, default: str | None = None) -> Callable[..., Any]:
    return click.option(
        name, default=default, callback=parse_colour, metavar="GREY|R,G,B", help=meaning
    )


def fault_option(
    name: str, unit: str, most: float, meaning: str, default: float | None = 0.0
) -> Callable[..., Any]:
    def within_range(
        _context: click.Context, _option: click.Parameter, value: float | None
    ) -> float | None:
        if (
            value is not None and not 0 <= value <= most
        ):  # unlike click's FloatRange, this refuses NaN
            raise click.BadParameter(f"give a number from 0 to {most}.")
        return value

    return click.option(
        name, type=float, default=default, callback=within_range, metavar=unit, help=meaning
    )


def given_options() -> dict[str, str]:
    """The flags that the user gave, by their parameters' names."""
    context = click.get_current_context()
    return {
        one.name: one.opts[0]
        for one in context.command.params
        if one.name and context.get_parameter_source(one.name) is not ParameterSource.DEFAULT
    }


@click.command("synth", context_settings={"show_default": True})
@click.argument("mesh", type=PATH)
@click.option("--out", type=PATH, required=True, help="The scene folder to write.")
@click.option(
    "--room",
    "environment",
    type=one_of(ENVIRONMENTS),
    help="Photograph it by phone on the marker sheet, lit by this environment map of Blender's. "
    "The defaults are then --views 16 --size 1024 --bounces 3 --samples 8.",
)
@fault_option(
    "--roughness", "0..1", 1, "In a --room, make it glossy: 0.2 is a glaze.  [default: matte]", None
)
@click.option("--views", type=click.IntRange(min=1), default=10, help="Views to fit.")
@click.option("--test-views", type=click.IntRange(min=0), default=3, help="Views to score on.")
@click.option("--size", type=click.IntRange(min=4), default=500, help="Image side, in pixels.")
@click.option(
    "--cameras",
    type=one_of(["above", "around"]),
    default="above",
    help="Cover the upper hemisphere, or the whole sphere.",
)
@click.option("--lights", type=click.IntRange(min=1), help="Static point lights.  [default: 4]")
@click.option("--light-per-view", is_flag=True, help="One light, in a new place for each view.")
@click.option("--turntable", is_flag=True, help="The lights turn with the camera.")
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
@colour_option("--albedo", "Linear albedo wherever the mesh has no colour or texture.", "0.7")
@colour_option("--ambient", "Room light from all round; an open surface shows albedo times this.")
@colour_option("--backdrop", "A plain linear colour behind the object; 1 is white.")
@colour_option("--cloth", "Stand the object on a creased cloth of this albedo.")
@click.option("--omit-lights", is_flag=True, help="Leave the lights out of the scene's files.")
@fault_option("--pose-error", "DEGREES", 45, "Write each pose wrong by about this angle.")
@fault_option(
    "--light-error", "SHARE", 1, "Write each lamp's place and intensity wrong by about this share."
)
@fault_option(
    "--exposure-error",
    "SHARE",
    1,
    "Vary each photograph's exposure by about this share, and its white balance by a third of it.",
)
@fault_option("--noise", "SHARE", 1, "Sensor noise at white; it falls with the root of brightness.")
@click.option(
    "--format",
    "image_format",
    type=one_of(["exr", "png", "jpg"]),
    default="exr",
    help="Linear half floats, or 8-bit sRGB.",
)
@click.option(
    "--up",
    type=one_of(["x", "y", "z"]),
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
    environment: str | None,
    roughness: float | None,
    views: int,
    test_views: int,
    size: int,
    cameras: Literal["above", "around"],
    lights: int | None,
    light_per_view: bool,
    turntable: bool,
    bounces: int,
    samples: int | None,
    albedo: list[float],
    ambient: list[float] | None,
    backdrop: list[float] | None,
    cloth: list[float] | None,
    up: str | None,
    seed: int,
    overwrite: bool,
    bpy_python: str | None,
    **fault_options: Any,
) -> None:
    """Render a scene from a mesh with Blender Cycles.

    MESH is a PLY, OBJ, GLB or STL file. Its vertex colours, face colours, material colours or
    textures become a Lambertian albedo. It is centred, scaled to a longest side of 1 and turned so
    that z is up; what can be seen of it is saved as reference.ply. Where the scene's file omits or
    misstates something, truth.json has it right.

    In a --room it is 100 mm long, and the scene is only photographs, as a phone would take them.
    """
    if light_per_view and lights not in (None, 1):
        raise click.UsageError("--light-per-view uses one moving light: leave out --lights.")
    given = given_options()
    if environment and (unused := [flag for name, flag in given.items() if name not in IN_A_ROOM]):
        raise click.UsageError(f"--room has its own light and camera: leave out {unused[0]}.")
    if roughness is not None and not environment:
        raise click.UsageError("Only an object in a room can be glossy: give --room too.")

    from ti_betasurf.synth.cycles import CyclesSettings
    from ti_betasurf.synth.dataset import synthesize
    from ti_betasurf.synth.faults import Faults
    from ti_betasurf.synth.model import load_model
    from ti_betasurf.synth.rig import Studio
    from ti_betasurf.synth.room import Room
    from ti_betasurf.synth.room_capture import BOUNCES, RoomCapture, photograph_in_room

    if environment:
        views = views if "views" in given else RoomCapture.views
        size = size if "size" in given else RoomCapture.size
        bounces = bounces if "bounces" in given else BOUNCES
    settings = CyclesSettings(bounces, samples, seed, bpy_python or sys.executable)
    if environment:
        capture = RoomCapture(environment, roughness, views, size)
        photograph_in_room(load_model(mesh, up, albedo), out, capture, settings, overwrite)
        click.echo(f"Wrote {views} photographs, reference.ply and truth.json to {out}")
    else:
        lights = lights or Studio.lights
        rig = Studio(views, test_views, size, lights, light_per_view, cameras, seed, turntable)
        room, faults = Room(ambient, backdrop, cloth), Faults(**fault_options)
        synthesize(load_model(mesh, up, albedo), out, rig, settings, overwrite, room, faults)
        click.echo(
            f"Wrote {views} + {test_views} views of {size}×{size} and reference.ply to {out}"
        )
    click.echo(f"Fit them with: betasurf fit {out}")
