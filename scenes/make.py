"""Model scenes and render them: `python -m scenes.make --out FOLDER [NAME]...`."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path

import click

from scenes.models import held_out, lego, stress, teapot
from ti_betasurf.errors import BetasurfError
from ti_betasurf.synth.cycles import CyclesSettings
from ti_betasurf.synth.dataset import synthesize
from ti_betasurf.synth.faults import NO_FAULTS, Faults
from ti_betasurf.synth.model import Part
from ti_betasurf.synth.rig import Studio
from ti_betasurf.synth.room import DARK_ROOM, Room
from ti_betasurf.synth.room_capture import BOUNCES, RoomCapture, photograph_in_room


@dataclass(frozen=True)
class Recipe:
    build: Callable[[], list[Part]]
    rig: Studio | RoomCapture
    cycles: CyclesSettings = field(default_factory=CyclesSettings)
    room: Room = DARK_ROOM
    faults: Faults = NO_FAULTS


QUICK = CyclesSettings(samples=4)
BOUNCED = CyclesSettings(BOUNCES)
CASUAL_RIG = Studio(12, test_views=0, size=400)
UNMEASURED = Faults(omit_lights=True, noise=0.01, image_format="png")
DIM = (0.08, 0.08, 0.08)
RECIPES = {
    "lego": Recipe(lego.build, Studio(), CyclesSettings(samples=8)),
    "teapot": Recipe(teapot.build, Studio(seed=1), CyclesSettings(samples=8)),
    "bowl": Recipe(stress.bowl, Studio(size=250), CyclesSettings(bounces=4, samples=32)),
    "spool": Recipe(stress.spool, Studio(size=160), CyclesSettings(bounces=3, samples=32)),
    "spool-moving-light": Recipe(
        stress.spool,
        Studio(16, size=160, light_per_view=True, cameras="around"),
        CyclesSettings(bounces=3, samples=32),
    ),
    "knot": Recipe(stress.knot, Studio(16, size=400, lights=2, cameras="around"), QUICK),
    "bracket": Recipe(stress.bracket, Studio(6, size=400, lights=3), QUICK),
    "fern": Recipe(stress.fern, Studio(30, size=300, lights=6), CyclesSettings(samples=2)),
    "blob": Recipe(stress.blob, Studio(size=400, lights=1), CyclesSettings(samples=8)),
    "mug": Recipe(stress.mug, Studio(12, size=400, light_per_view=True), CyclesSettings(samples=8)),
    "snail": Recipe(held_out.snail, Studio(lights=3, seed=2), QUICK),
    "cottage": Recipe(held_out.cottage, Studio(seed=3), QUICK),
    "lego-cloth": Recipe(
        lego.build, CASUAL_RIG, QUICK, Room(DIM, cloth=(0.12, 0.12, 0.12)), UNMEASURED
    ),
    "teapot-cloth": Recipe(
        teapot.build, CASUAL_RIG, QUICK, Room(DIM, cloth=(0.42, 0.26, 0.2)), UNMEASURED
    ),
    "lego-white": Recipe(lego.build, CASUAL_RIG, QUICK, Room(DIM, backdrop=(1, 1, 1)), UNMEASURED),
    "teapot-turntable": Recipe(
        teapot.build,
        replace(CASUAL_RIG, lights=3, turntable=True),
        QUICK,
        Room(DIM, backdrop=(0.05, 0.05, 0.05)),
        UNMEASURED,
    ),
    "teapot-moving": Recipe(
        teapot.build, replace(CASUAL_RIG, light_per_view=True), QUICK, Room(DIM), UNMEASURED
    ),
    "lego-rough": Recipe(
        lego.build,
        CASUAL_RIG,
        QUICK,
        Room(DIM),
        Faults(
            pose_error=0.3, light_error=0.05, exposure_error=0.1, noise=0.01, image_format="jpg"
        ),
    ),
    "mug-room": Recipe(stress.mug, RoomCapture("interior", roughness=0.25), BOUNCED),
    "bowl-room": Recipe(stress.bowl, RoomCapture("courtyard", roughness=0.2), BOUNCED),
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
            if isinstance(rig, RoomCapture):
                photograph_in_room(recipe.build(), out / name, rig, cycles, overwrite)
            else:
                synthesize(
                    recipe.build(), out / name, rig, cycles, overwrite, recipe.room, recipe.faults
                )
        except BetasurfError as error:
            raise click.ClickException(str(error)) from None
        click.echo(out / name)


if __name__ == "__main__":
    main()
