"""Model scenes and render them: `python -m scenes.make --out FOLDER [NAME]...`."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path

import click

from scenes.models import lego, stress, teapot
from ti_betasurf.errors import BetasurfError
from ti_betasurf.synth.cycles import CyclesSettings
from ti_betasurf.synth.dataset import synthesize
from ti_betasurf.synth.model import Part
from ti_betasurf.synth.rig import Rig


@dataclass(frozen=True)
class Recipe:
    build: Callable[[], list[Part]]
    rig: Rig
    cycles: CyclesSettings = field(default_factory=CyclesSettings)


QUICK = CyclesSettings(samples=4)
RECIPES = {
    "lego": Recipe(lego.build, Rig(), CyclesSettings(samples=8)),
    "teapot": Recipe(teapot.build, Rig(seed=1), CyclesSettings(samples=8)),
    "bowl": Recipe(stress.bowl, Rig(size=250), CyclesSettings(bounces=4, samples=32)),
    "spool": Recipe(stress.spool, Rig(size=160), CyclesSettings(bounces=3, samples=32)),
    "spool-moving-light": Recipe(
        stress.spool,
        Rig(16, size=160, light_per_view=True, cameras="around"),
        CyclesSettings(bounces=3, samples=32),
    ),
    "knot": Recipe(stress.knot, Rig(16, size=400, lights=2, cameras="around"), QUICK),
    "bracket": Recipe(stress.bracket, Rig(6, size=400, lights=3), QUICK),
    "fern": Recipe(stress.fern, Rig(30, size=300, lights=6), CyclesSettings(samples=2)),
    "blob": Recipe(stress.blob, Rig(size=400, lights=1), CyclesSettings(samples=8)),
    "mug": Recipe(stress.mug, Rig(12, size=400, light_per_view=True), CyclesSettings(samples=8)),
}


@click.command()
@click.argument("names", nargs=-1, type=click.Choice(list(RECIPES)))
@click.option("--out", type=click.Path(path_type=Path), required=True, help="The parent folder.")
@click.option("--size", type=click.IntRange(min=4), help="Another image side, in pixels.")
@click.option("--overwrite", is_flag=True, help="Replace scenes that are already there.")
@click.option("--bpy-python", envvar="BETASURF_BPY_PYTHON", help="The Python that has bpy.")
def main(
    names: tuple[str, ...], out: Path, size: int | None, overwrite: bool, bpy_python: str | None
) -> None:
    """Render the named scenes, or all of them, each into a folder of its name."""
    for name in names or RECIPES:
        recipe = RECIPES[name]
        rig = replace(recipe.rig, size=size or recipe.rig.size)
        cycles = replace(recipe.cycles, python=bpy_python or recipe.cycles.python)
        try:
            synthesize(recipe.build(), out / name, rig, cycles, overwrite)
        except BetasurfError as error:
            raise click.ClickException(str(error)) from None
        click.echo(out / name)


if __name__ == "__main__":
    main()
