"""Many scenes, each into its own folder. Under torchrun the ranks share them out."""

import logging
import os
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from datetime import timedelta
from pathlib import Path
from typing import Any

from ti_betasurf.errors import BetasurfError
from ti_betasurf.io.archives import is_archive
from ti_betasurf.io.json_file import read_json
from ti_betasurf.io.runs.folder import RunFolder
from ti_betasurf.io.scenes.layouts import read_images
from ti_betasurf.io.scenes.unposed import is_clip
from ti_betasurf.pipeline.job import Request, run_job
from ti_betasurf.pipeline.mask_folder import MaskFolder
from ti_betasurf.pipeline.observer import Observer

LONGEST_WAIT = timedelta(days=7)  # for the slowest rank

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Outcome:
    name: str
    status: str  # "fitted", "skipped" or "failed"
    metrics: dict[str, Any] = field(default_factory=dict)
    error: str = ""


def rank_and_world() -> tuple[int, int]:
    return int(os.environ.get("RANK", 0)), int(os.environ.get("WORLD_SIZE", 1))


def folder_names(scenes: Sequence[Path]) -> list[str]:
    """Each scene's name, with its parents' where two would clash."""
    places = [
        path.absolute().parent if path.suffix == ".json" else path.absolute() for path in scenes
    ]
    parts = [Path(os.path.normpath(place)).parts[1:] for place in places]
    if len(set(parts)) < len(parts):
        twice = Counter(parts).most_common(1)[0][0]
        raise BetasurfError(f"{scenes[parts.index(twice)]}: is named twice. Give each scene once.")

    def shortest(own: tuple[str, ...]) -> str:
        tails = (own[-length:] for length in range(1, len(own) + 1))
        unique = (
            tail for tail in tails if sum(other[-len(tail) :] == tail for other in parts) == 1
        )
        return "-".join(next(unique, own))

    names = zip(map(shortest, parts), scenes, strict=True)
    stems = [
        name.removesuffix(x.suffix) if is_clip(x) or is_archive(x) else name for name, x in names
    ]
    return stems if len(set(stems)) == len(stems) else [*map(shortest, parts)]


def _is_edited(scene: Path, folder: RunFolder) -> bool:
    return scene.exists() and MaskFolder(folder, read_images(scene)).has_new_edits()


def _fit_one(scene: Path, folder: RunFolder, request: Request, observer: Observer) -> Outcome:
    name = folder.path.name
    try:
        is_done = folder.is_finished and not folder.checkpoint.exists()
        if is_done and not request.overwrite and not _is_edited(scene, folder):
            return Outcome(name, "skipped", read_json(folder.metrics))
        log.info("Fitting %s", scene)
        request = replace(request, resume=not request.overwrite and folder.checkpoint.exists())
        return Outcome(name, "fitted", run_job([scene], folder.path, request, observer)[1])
    except Exception as error:  # even a bug in one fit must not cost the others
        message = str(error) if isinstance(error, BetasurfError) else f"{scene}: {error!r}"
        log.warning("%s failed. %s", name, message)
        return Outcome(name, "failed", error=message)


def fit_batch(
    scenes: Sequence[Path], out: Path, request: Request, observer: Observer
) -> list[Outcome]:
    """Every scene's outcome, on every rank. Unfinished runs are resumed."""
    request.settings(None)  # a bad setting is one error, not one a scene
    work = list(zip(scenes, folder_names(scenes), strict=True))
    rank, world = rank_and_world()
    own = (
        _fit_one(scene, RunFolder(out / name), request, observer)
        for scene, name in work[rank::world]
    )
    shares = _of_every_rank(own, world) if world > 1 else [list(own)]
    return [shares[index % world][index // world] for index in range(len(work))]


def _of_every_rank(own: Iterator[Outcome], world: int) -> list[list[Outcome]]:
    from torch import distributed  # slow to import

    distributed.init_process_group("gloo", timeout=LONGEST_WAIT)
    shares: list[list[Outcome]] = [[]] * world
    distributed.all_gather_object(shares, list(own))
    distributed.destroy_process_group()
    return shares
