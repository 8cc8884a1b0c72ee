"""The paper's tables beside ours. Distances are ×100, for an object of size 1."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from math import hypot, sqrt
from pathlib import Path
from statistics import fmean, stdev
from typing import Any

from ti_betasurf.bench.accuracy import COLUMNS, Scores, mean_scores, score_scenes
from ti_betasurf.scene.settings import Settings

PUBLISHED = {"teapot": 1.387, "lego": 1.426, "horse": 1.319, "dragon": 1.297, "plant": 2.252}
PUBLISHED_MEAN = "the paper's mean", 1.536, 1.7, 1.4, 267
# Each with the setting that switches it off, and the paper's CD, accuracy and completion.
ABLATED_SCENE, WHOLE = "horse", "the whole recipe"
ABLATIONS = {
    WHOLE: ("", "1.32, 1.38, 1.25"),
    "no distortion loss": ("distortion_weight", "1.62, 1.71, 1.52"),
    "no normal loss": ("normal_weight", "1.85, 1.93, 1.78"),
    "no opacity prior": ("opacity_weight", "2.41, 1.87, 2.95"),
    "beta fixed": ("beta_rate", "2.78, 2.45, 3.12"),
}
SHOWN = "accuracy", "completion", "surfels", "seconds"
SCENE_HEADER = "scene", "CD", *SHOWN, "the paper's CD"
ABLATION_HEADER = "scene", "recipe", "CD", *SHOWN[:2], "the paper's three", "the part"

Row = list[object]


class Comparison:
    """`options` go to `fit`. `on_fit` is told each recipe's name and its CDs, as they come."""

    def __init__(
        self,
        settings: Settings,
        seeds: int,
        out: Path,
        options: Sequence[str],
        on_fit: Callable[[str, list[float]], None],
    ) -> None:
        self._settings, self._seeds, self._out = settings, seeds, out
        self._options, self._on_fit = options, on_fit
        self._scores: dict[tuple[Path, str], list[Scores]] = {}

    def scene_rows(self, scenes: Sequence[Path]) -> Iterator[Row]:
        fits = [self._fits(scene, WHOLE) for scene in scenes]
        for scene, by_seed in zip(scenes, fits, strict=True):
            yield [_name(scene), *_summary(by_seed), PUBLISHED.get(_name(scene))]
        yield ["mean", *_summary([*map(mean_scores, zip(*fits, strict=True))]), None]
        yield [*PUBLISHED_MEAN, None, None]

    def ablation_rows(self, scene: Path) -> Iterator[Row]:
        whole = _distances(self._fits(scene, WHOLE))
        for recipe, (_, published) in ABLATIONS.items():
            by_seed = self._fits(scene, recipe)
            said = None if recipe == WHOLE else verdict(whole, _distances(by_seed))
            theirs = published if _name(scene) == ABLATED_SCENE else None
            yield [_name(scene), recipe, *_summary(by_seed)[:3], theirs, said]

    def _fits(self, scene: Path, recipe: str) -> list[Scores]:
        if (key := (scene.resolve(), recipe)) not in self._scores:
            setting = ABLATIONS[recipe][0]
            changes: dict[str, Any] = {setting: 0.0} if setting else {}
            settings, out = replace(self._settings, **changes), self._out / recipe.replace(" ", "-")
            ((_, by_seed, _),) = score_scenes([scene], settings, out, self._options, self._seeds)
            self._scores[key] = by_seed
            self._on_fit(f"{_name(scene)}, {recipe}", _distances(by_seed))
        return self._scores[key]


def verdict(whole: Sequence[float], ablated: Sequence[float]) -> str:
    """A difference counts if it is more than twice its standard error."""
    change = fmean(ablated) - fmean(whole)
    amount = f"{change / fmean(whole):+.0%} without it"
    if len(whole) < 2:
        return f"{amount}; more seeds would tell"
    if abs(change) <= 2 * hypot(stdev(whole), stdev(ablated)) / sqrt(len(whole)):
        return f"unclear: {amount}"
    return f"{'helps' if change > 0 else 'harms'}: {amount}"


def _name(scene: Path) -> str:
    return scene.resolve().name.lower()


def _distances(by_seed: Sequence[Scores]) -> list[float]:
    return [scores[0] or 0.0 for scores in by_seed]


def _summary(by_seed: Sequence[Scores]) -> Row:
    means, distances = dict(zip(COLUMNS, mean_scores(by_seed), strict=True)), _distances(by_seed)
    spread = f" ± {stdev(distances):.2f}" if len(distances) > 1 else ""
    accuracy, completion, surfels, seconds = (means[name] or 0.0 for name in SHOWN)
    return [f"{fmean(distances):.2f}{spread}", accuracy, completion, round(surfels), round(seconds)]
