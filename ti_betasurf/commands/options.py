"""Options that several commands share."""

import json
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import click

from ti_betasurf.errors import BetasurfError
from ti_betasurf.scene.presets import PRESETS, preset_named
from ti_betasurf.scene.settings import Settings

Command = TypeVar("Command", bound=Callable[..., Any])

PATH = click.Path(path_type=Path)
one_of = partial(click.Choice, case_sensitive=False)

set_option = click.option(
    "--set", "assignments", multiple=True, metavar="NAME=VALUE", help="One setting."
)
max_size_option = click.option(
    "--max-size",
    type=click.IntRange(min=16),
    default=800,
    show_default=True,
    metavar="PIXELS",
    help="Longest side of the working images. Larger ones are downscaled in linear light.",
)
marker_size_option = click.option(
    "--marker-size",
    metavar="LENGTH",
    help="For photographs on a marker sheet: the side of a marker's black square, as in 18mm, "
    "1.8cm or 0.7in.  [default: as printed, on our own sheet]",
)


def backend_options(command: Command) -> Command:
    command = click.option(
        "--device", help="cpu, gpu, or a device that `doctor` lists.  [default: the fastest]"
    )(command)
    return click.option(
        "--backend",
        type=one_of(["auto", "sycl", "cpp", "taichi"]),
        default="auto",
        show_default=True,
        help="auto is the first of these that runs. cpp is the SYCL kernels as plain C++.",
    )(command)


def settings_options(command: Command) -> Command:
    """The options that `settings_from` takes."""
    options = (
        click.option("--preset", type=one_of(list(PRESETS)), help="[default: default]"),
        click.option(
            "--iterations", type=int, metavar="N", help="Steps; the schedules scale with them."
        ),
        click.option("--seed", type=int, metavar="N"),
        click.option(
            "--bounces", type=int, metavar="N", help="Diffuse interreflections.  [default: 0]"
        ),
        click.option(
            "--watertight/--no-watertight",
            default=None,
            help="A closed mesh, or a TSDF of only what was seen.  [default: closed]",
        ),
        click.option(
            "--detail/--no-detail",
            default=None,
            help="Refine the mesh against the photographs.  [default: on]",
        ),
        click.option("--config", type=PATH, metavar="FILE", help="Settings in JSON or TOML."),
        set_option,
    )
    for option in reversed(options):
        command = option(command)
    return command


def settings_from(
    stored: Settings | None,
    preset: str | None,
    config: Path | None,
    assignments: Sequence[str],
    **flags: object,
) -> Settings:
    """The preset, then the file, then the flags. A resumed run's `stored` ones are the default."""
    from ti_betasurf.io.runs.settings_file import read_settings

    from_file = read_settings(config) if config else {}
    named_in_file = from_file.pop("preset", None)
    name = preset or named_in_file
    settings = preset_named(name, config) if name else stored or Settings()
    settings = settings.changed(from_file, config)
    settings = settings.changed(dict(map(_parse_assignment, assignments)), "--set")
    return settings.overridden("the command line", **flags)


def _parse_assignment(text: str) -> tuple[str, object]:
    name, equals, value = text.partition("=")
    if not equals:
        raise BetasurfError(f"--set {text}: has no value. Write it as NAME=VALUE.")
    value = value.strip()
    try:  # no setting is a list or an object, and those could nest without end
        return name.strip(), value if value[:1] in "[{" else json.loads(value.lower())
    except ValueError:
        return name.strip(), value


def scene_options(command: Command) -> Command:
    """Add the options that are `load_scene`'s keyword arguments."""
    color_space = click.option(
        "--color-space",
        type=one_of(["srgb", "linear"]),
        help="How the images encode light.  [default: as the scene says; else linear for "
        "floating point and srgb for the rest]",
    )
    ruler = click.option(
        "--ruler",
        metavar="LENGTH",
        help="For our own sheet: how long its ruler came out, as in 94mm.  [default: 100mm]",
    )
    return color_space(max_size_option(marker_size_option(ruler(command))))


def colmap_option(command: Command) -> Command:
    return click.option(
        "--save-colmap",
        "colmap",
        type=click.Path(file_okay=False, path_type=Path),
        metavar="DIR",
        help="Write the cameras, undistorted photographs and masks as a COLMAP model.",
    )(command)
