"""The whole job's time: its stages, its first preview, a correction, and rivals that take turns."""

import shutil
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

from PIL import Image, ImageFilter

from ti_betasurf.bench.process import Cost, run_command, time_fit
from ti_betasurf.io.json_file import read_json
from ti_betasurf.io.runs.folder import RunFolder
from ti_betasurf.io.scenes.layouts import read_images
from ti_betasurf.pipeline.clock import KERNEL_STAGES

BEFORE_THE_SHAPE = ("images", "cameras", "masks")


@dataclass(frozen=True)
class Contest:
    """`options` are given to our fits, and `scene_options` also to the version in `checkout`."""

    options: Sequence[str]
    scene_options: Sequence[str]
    checkout: Path | None
    with_colmap: bool


def job_figures(scene: Path, out: Path, contest: Contest, rounds: int) -> dict[str, float]:
    """The median of each, by its name."""
    measured = [dict(_round(scene, out, contest)) for _ in range(rounds)]
    return {name: median(one[name] for one in measured) for name in measured[0]}


def _round(scene: Path, out: Path, contest: Contest) -> Iterator[tuple[str, float]]:
    folder, options = RunFolder(out / "ours"), [*contest.options, *contest.scene_options]
    shutil.rmtree(folder.masks, ignore_errors=True)  # with the last round's correction
    whole = time_fit(scene, folder.path, options)
    stages = read_json(folder.metrics)["stage_seconds"]
    yield "seconds", whole.seconds
    yield from ((f"  {stage}", seconds) for stage, seconds in stages.items())
    yield "most memory, GB", (whole.megabytes or 0) / 1024
    for shown, stage in (("cameras and their points", "cameras"), ("outlines' hull", "masks")):
        after = sum([*stages.values()][[*stages].index(stage) + 1 :])
        yield f"share until the {shown}", 1 - after / whole.seconds
    yield "share until the first surfels", (whole.seconds_to_first_step or 0) / whole.seconds
    later = sum(seconds for stage, seconds in stages.items() if stage not in BEFORE_THE_SHAPE)
    yield "share of surfel fits, after the masks", sum(map(stages.get, KERNEL_STAGES)) / later
    if checkout := contest.checkout:
        theirs = time_fit(scene, out / "theirs", contest.scene_options, checkout)
        yield f"over the time of {checkout.name}", whole.seconds / theirs.seconds
    if contest.with_colmap:
        texturing = run_command(["mesh", folder.path, "--for", "web", "--overwrite"]).seconds
        yield "seconds more for a textured GLB", texturing
        yield "both over COLMAP's cameras", (whole.seconds + texturing) / colmap_seconds(scene)
    yield "share for a corrected mask", _corrected(scene, folder, options).seconds / whole.seconds


def _corrected(scene: Path, folder: RunFolder, options: Sequence[str]) -> Cost:
    path = min(folder.masks.rglob("*.png"))
    with Image.open(path) as mask:
        narrower = mask.filter(ImageFilter.MinFilter(3))
    narrower.save(path)
    return run_command(["fit", scene, "--out", folder.path, *options])


def colmap_seconds(scene: Path) -> float:
    """Features, exhaustive matching and mapping, each with pycolmap's default settings."""
    import pycolmap  # slow to import

    pycolmap.logging.minloglevel = 2
    images = read_images(scene)
    with TemporaryDirectory() as name:
        began, database = time.perf_counter(), Path(name) / "database.db"
        pycolmap.extract_features(database, images.folder, [*map(images.name_of, images.paths)])
        pycolmap.match_exhaustive(database)
        pycolmap.incremental_mapping(database, images.folder, Path(name))
        return time.perf_counter() - began
