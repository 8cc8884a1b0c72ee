"""The options of every command that reads a scene."""

from collections.abc import Callable
from typing import Any, TypeVar

import click

Command = TypeVar("Command", bound=Callable[..., Any])


def scene_options(command: Command) -> Command:
    """Add `--color-space` and `--max-size`, which are `load_scene`'s keyword arguments."""
    color_space = click.option(
        "--color-space",
        type=click.Choice(["srgb", "linear"], case_sensitive=False),
        help="How the images encode light.  [default: as the scene says; else linear for "
        "floating point and srgb for the rest]",
    )
    max_size = click.option(
        "--max-size",
        type=click.IntRange(min=16),
        default=800,
        show_default=True,
        metavar="PIXELS",
        help="Longest side of the working images. Larger ones are downscaled in linear light.",
    )
    return color_space(max_size(command))
