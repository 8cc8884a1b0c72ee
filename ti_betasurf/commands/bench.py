"""`betasurf bench`."""

from pathlib import Path
from statistics import geometric_mean
from typing import Any

import click

from ti_betasurf.commands.options import (
    PATH,
    backend_options,
    marker_size_option,
    one_of,
    set_option,
    settings_from,
    settings_options,
)
from ti_betasurf.commands.table import cell, format_table

scenes_argument = click.argument("scenes", metavar="SCENE...", nargs=-1, required=True, type=PATH)
out_option = click.option(
    "--out",
    type=PATH,
    default="runs/bench",
    show_default=True,
    metavar="DIR",
    help="Earlier benchmark runs here are replaced.",
)


def _fit_options(backend: str, device: str | None) -> list[str]:
    return ["--backend", backend, *(["--device", device] if device else [])]


@click.group("bench")
def command() -> None:
    """Measure accuracy or speed. All but `job` need scenes that have a reference.ply."""


@command.command()
@scenes_argument
@out_option
@click.option(
    "--seeds",
    type=click.IntRange(min=1),
    default=1,
    show_default=True,
    metavar="N",
    help="Fit with N seeds in a row, and print each figure's mean and standard deviation.",
)
@marker_size_option
@settings_options
@backend_options
def accuracy(
    scenes: tuple[Path, ...],
    out: Path,
    seeds: int,
    marker_size: str | None,
    backend: str,
    device: str | None,
    **setting_options: Any,
) -> None:
    """Fit and score each SCENE. Distances are ×100, for an object of size 1.

    Where a truth.json gives other poses than the scene's, the mesh is first aligned.
    """
    from ti_betasurf.bench.accuracy import COLUMNS, mean_scores, score_scenes, spread_of_scores
    from ti_betasurf.rendering.choice import open_backend

    settings = settings_from(None, **setting_options)
    opened = open_backend(backend, device)  # so that no scene's time includes compiling
    click.echo(f"{opened.name} on {opened.device}")

    def summary(by_seed: list[list[float | None]]) -> list[object]:
        if seeds == 1:
            return [*by_seed[0]]
        pairs = zip(mean_scores(by_seed), spread_of_scores(by_seed), strict=True)
        return [mean if sd is None else f"{cell(mean)} ± {cell(sd)}" for mean, sd in pairs]

    rows, fits, hulls = [], [], []
    options = _fit_options(opened.name, device)
    for name, by_seed, hull in score_scenes(scenes, settings, out, options, seeds, marker_size):
        click.echo(f"{name}: {', '.join(f'{one[0]:.3f}' for one in by_seed)}", err=True)
        rows.append([name, *summary(by_seed), hull[0]])
        fits.append(by_seed)
        hulls.append(hull)
    seed_means = [mean_scores(one_seed) for one_seed in zip(*fits, strict=True)]
    rows += [
        ["mean", *summary(seed_means), mean_scores(hulls)[0]],
        ["visual hull", *mean_scores(hulls), None],
    ]
    click.echo(format_table(["scene", *COLUMNS, "hull CD"], rows))


@command.command()
@click.argument("scenes", metavar="[SCENE]...", nargs=-1, type=PATH)
@click.option(
    "--ablate",
    multiple=True,
    type=PATH,
    metavar="SCENE",
    help="Run the paper's four ablations on it; may be repeated.",
)
@out_option
@click.option("--seeds", type=click.IntRange(min=1), default=3, show_default=True, metavar="N")
@set_option
@backend_options
def paper(
    scenes: tuple[Path, ...],
    ablate: tuple[Path, ...],
    out: Path,
    seeds: int,
    assignments: tuple[str, ...],
    backend: str,
    device: str | None,
) -> None:
    """Fit each SCENE by the paper's recipe, and print the paper's tables beside ours.

    A scene is matched to the paper's by its folder's name.
    """
    from ti_betasurf.bench.baseline import reference_of
    from ti_betasurf.bench.paper import ABLATION_HEADER, SCENE_HEADER, Comparison
    from ti_betasurf.pipeline.loading import load_scene
    from ti_betasurf.rendering.choice import open_backend

    def on_fit(name: str, distances: list[float]) -> None:
        click.echo(f"{name}: {', '.join(map(cell, distances))}", err=True)

    if not scenes and not ablate:
        raise click.UsageError("Give a SCENE that has a reference.ply, or --ablate one.")
    settings = settings_from(None, "paper", None, assignments)
    for path in (*scenes, *ablate):  # a fault should not wait for hours to show
        reference_of(load_scene(path))
    opened = open_backend(backend, device)
    click.echo(f"{opened.name} on {opened.device}")
    click.echo("Distances are ×100, ± the seeds' standard deviation. The paper used other images.")
    comparison = Comparison(settings, seeds, out, _fit_options(opened.name, device), on_fit)
    if scenes:
        click.echo(f"\n{format_table(SCENE_HEADER, [*comparison.scene_rows(scenes)])}")
    if rows := [row for scene in ablate for row in comparison.ablation_rows(scene)]:
        click.echo(f"\n{format_table(ABLATION_HEADER, rows)}")


@command.command()
@scenes_argument
@out_option
@click.option(
    "--mitsuba",
    "starts",
    multiple=True,
    type=one_of(["hull", "sphere"]),
    help="Race Mitsuba from this start; may be repeated.",
)
@click.option(
    "--seconds",
    type=click.FloatRange(min=1),
    default=120,
    show_default=True,
    help="For each Mitsuba fit.",
)
@backend_options
def speed(
    scenes: tuple[Path, ...],
    out: Path,
    starts: tuple[str, ...],
    seconds: float,
    backend: str,
    device: str | None,
) -> None:
    """Time steps and start-up on the first SCENE, and draw accuracy against time for all."""
    from ti_betasurf.bench import race
    from ti_betasurf.bench.baseline import reference_of
    from ti_betasurf.bench.speed import process_figures, step_figures
    from ti_betasurf.pipeline.loading import load_scene
    from ti_betasurf.rendering.choice import open_backend

    loaded = [load_scene(path) for path in scenes]
    for scene in loaded:
        reference_of(scene)
    if starts:
        from ti_betasurf.bench.mitsuba_peer import load_mitsuba

        load_mitsuba()
    opened = open_backend(backend, device)
    click.echo(f"{opened.name} on {opened.device}, with {loaded[0].name}")
    figures = [
        *step_figures(scenes[0], opened),
        *process_figures(scenes[0], out, _fit_options(opened.name, device)),
    ]
    click.echo(format_table(["measure", "result"], figures))

    curves = {}
    for scene in loaded:
        curves[scene.name] = {"betasurf": race.our_curve(scene, opened.name, device)}
        for start in starts:
            curves[scene.name][f"Mitsuba from a {start}"] = race.mitsuba_curve(
                scene, start, seconds
            )
        for label, curve in curves[scene.name].items():
            click.echo(
                f"{scene.name}, {label}: "
                + ", ".join(f"{cd:.2f} at {when:.1f} s" for when, cd in curve)
            )
    race.draw_race(curves, out / "race.png")
    if starts:
        _tabulate_race(curves, seconds)
    click.echo(f"drawing: {out / 'race.png'}")


@command.command()
@scenes_argument
@out_option
@click.option("--rounds", type=click.IntRange(min=1), default=3, show_default=True, metavar="N")
@click.option(
    "--against",
    type=click.Path(exists=True, file_okay=False, path_type=Path),
    metavar="DIR",
    help="A checkout of another version, which fits each SCENE in turn with this one.",
)
@click.option("--colmap", is_flag=True, help="Let pycolmap find each SCENE's cameras too.")
@marker_size_option
@backend_options
def job(
    scenes: tuple[Path, ...],
    out: Path,
    rounds: int,
    against: Path | None,
    colmap: bool,
    marker_size: str | None,
    backend: str,
    device: str | None,
) -> None:
    """Time each SCENE's default fit and its stages, and print the medians of the rounds."""
    from ti_betasurf.bench.job import Contest, job_figures
    from ti_betasurf.pipeline.batch import folder_names
    from ti_betasurf.rendering.choice import open_backend

    opened, names = open_backend(backend, device), folder_names(scenes)
    click.echo(f"{opened.name} on {opened.device}")
    sheet = ["--marker-size", marker_size] if marker_size else []
    contest = Contest(_fit_options(opened.name, device), sheet, against, colmap)
    columns = [
        job_figures(scene, out / name, contest, rounds)
        for scene, name in zip(scenes, names, strict=True)
    ]
    rows = [[figure, *(column.get(figure) for column in columns)] for figure in columns[0]]
    click.echo(format_table(["", *names], rows))


def _tabulate_race(curves: dict[str, dict[str, list[tuple[float, float]]]], seconds: float) -> None:
    from ti_betasurf.bench.race import time_to_reach

    rows, leads = [], []
    for name, lines in curves.items():
        ours, *theirs = lines.values()
        best = min(curve[-1][1] for curve in theirs)
        needed = time_to_reach(ours, best)
        leads += [seconds / needed] if needed else []
        rows.append([name, best, needed, leads[-1] if needed else None])
    click.echo(
        format_table(
            ["scene", f"Mitsuba's CD at {seconds:g} s", "our seconds to it", "times sooner"], rows
        )
    )
    if len(leads) == len(rows):
        click.echo(f"geometric mean: {geometric_mean(leads):.0f} times sooner")
