"""From photographs to sparse models: which pairs are matched, and in what order."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path

import numpy as np

from ti_betasurf.cameras.features.detection import detect, detect_tilted
from ti_betasurf.cameras.features.mapping import Mapper, Verified
from ti_betasurf.cameras.features.matching import Pair, likely_pairs, likeness, pairs_in_sequence
from ti_betasurf.cameras.features.model import SparseModel
from ti_betasurf.errors import BetasurfError
from ti_betasurf.photographs.previews import Preview
from ti_betasurf.progress import part
from ti_betasurf.threads import each, in_background

FEWEST_FEATURES = 100
DRAFT_INLIERS, STRONG = 150, 150  # of a pair
LEAST_PARALLAX = np.radians(15)  # between the two views that are farthest apart
WIDEST_MATCH = np.radians(80)  # between two views of one point
USE_THE_SHEET = "stand it on a newspaper, or on the sheet that `betasurf sheet` prints"


def solve_models(
    previews: Sequence[Preview], where: Path, meanwhile: Callable[[], object]
) -> list[SparseModel]:
    """The largest first. Each has a frame and a scale of its own.

    A draft is made from neighbours in the order of taking, and says which other pairs can be true.
    The front and back of a box or a can often look alike, and would fold the circle in half.
    """
    with part(0.0, 0.25):
        mapper = Mapper(previews, each(detect, (one.codes for one in previews)))
    if np.median([len(one.points) for one in mapper.features]) < FEWEST_FEATURES:
        raise _nothing_to_match(where)
    with part(0.25, 0.45):
        pairs = _verified(mapper, pairs_in_sequence(len(previews)))
        draft = mapper.models(pairs, DRAFT_INLIERS)
        turning = (
            [] if any(map(_has_parallax, draft)) else _behind_the_dominant_motion(mapper, pairs)
        )
    if 2 * sum(_sizes(turning)) > len(previews):
        return turning
    with part(0.45, 0.85), in_background(meanwhile):
        alike, everyone = likeness(mapper.features), range(len(previews))
        worth = _worth(alike, draft, pairs)
        pairs |= _verified(mapper, likely_pairs(worth, everyone) | _bridges(worth, draft))
        found = mapper.models(pairs)
        models = [*filter(_has_parallax, found)]
    if apart := [k for k in everyone if not models or k not in models[0].cameras]:
        with part(0.85, 1.0):
            models = max(models, _retried(mapper, pairs, alike, found, apart), key=_sizes)
    if not models:
        raise _why_not(pairs, bool(found), where)
    return models


def _verified(mapper: Mapper, pairs: Iterable[Pair]) -> dict[Pair, Verified]:
    ordered = sorted(pairs)
    return dict(zip(ordered, each(mapper.verified, ordered), strict=True))


def _worth(alike: np.ndarray, models: Sequence[SparseModel], done: Iterable[Pair]) -> np.ndarray:
    """Of matching each pair: by its likeness, and less the wider apart a model has it."""
    worth = (alike + 1) * (1 - np.eye(len(alike)))
    for model in models:
        own = np.ix_([*model.cameras], [*model.cameras])
        worth[own] *= 2 * (1 - _angles(model) / WIDEST_MATCH).clip(0)
    for first, second in done:
        worth[first, second] = worth[second, first] = 0
    return worth


def _bridges(worth: np.ndarray, models: Sequence[SparseModel]) -> set[Pair]:
    """The likeliest pairs that would join a photograph to a model which lacks it."""
    across = worth.copy()
    for model in models:
        across[np.ix_([*model.cameras], [*model.cameras])] = 0
    return likely_pairs(across, range(len(worth)), 2)


def _retried(
    mapper: Mapper,
    pairs: dict[Pair, Verified],
    alike: np.ndarray,
    models: Sequence[SparseModel],
    apart: Sequence[int],
) -> list[SparseModel]:
    """With more partners for the photographs that are `apart`, and with tilted views of them."""
    strong = {pair for pair, one in pairs.items() if one.inliers > STRONG}
    worth = _worth(alike, models, strong)
    wanted = likely_pairs(worth, apart, 6) | _bridges(worth, models[:1])
    wanted |= {pair for pair in pairs.keys() - strong if set(pair) & set(apart)}
    needed = sorted({index for pair in wanted for index in pair})
    tilted = each(detect_tilted, (mapper.previews[index].codes for index in needed))
    for index, more in zip(needed, tilted, strict=True):
        mapper.features[index] += more
    return [*filter(_has_parallax, mapper.models(pairs | _verified(mapper, wanted)))]


def _behind_the_dominant_motion(mapper: Mapper, pairs: dict[Pair, Verified]) -> list[SparseModel]:
    """A camera in the hand shakes, so the room behind a turntable is not quite stationary."""

    def rest(pair: Pair, one: Verified) -> Verified:
        is_taken = np.isin(one.matches[:, 0], one.geometry.inlier_matches[:, 0])
        return mapper.verified_among(pair, one.matches[~is_taken])

    others = dict(zip(pairs, each(rest, pairs, pairs.values()), strict=True))
    return [*filter(_has_parallax, mapper.models(others))]


def _angles(model: SparseModel) -> np.ndarray:
    """Between each two of its cameras, as seen from its points."""
    sights = model.positions - np.median(model.points, axis=0)
    sights /= np.linalg.norm(sights, axis=1, keepdims=True)
    return np.arccos((sights @ sights.T).clip(-1, 1))


def _has_parallax(model: SparseModel) -> bool:
    return bool(_angles(model).max() > LEAST_PARALLAX)


def _sizes(models: Sequence[SparseModel]) -> list[int]:
    return [len(model.cameras) for model in models]


def _nothing_to_match(where: Path) -> BetasurfError:
    return BetasurfError(
        f"{where}: there is nothing to match from one photograph to the next, so their cameras "
        f"cannot be found. Keep them sharp and a small step apart, and {USE_THE_SHEET}."
    )


def _why_not(pairs: Mapping[Pair, Verified], has_models: bool, where: Path) -> BetasurfError:
    if has_models or np.mean([x.stationary + x.inliers > STRONG for x in pairs.values()]) > 0.8:
        return BetasurfError(
            f"{where}: the camera hardly moves, so the object shows from one side only. Walk all "
            f"round it. If it turns on a turntable and is plain, {USE_THE_SHEET}."
        )
    if not any(one.inliers for one in pairs.values()):
        return _nothing_to_match(where)
    return BetasurfError(
        f"{where}: the photographs overlap too little to find their cameras. Take 24 or more, a "
        f"small step apart, all round one object. If it is plain, {USE_THE_SHEET}."
    )
