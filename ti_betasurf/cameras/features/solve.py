"""From photographs to sparse models, with a second try for those that the first leaves apart."""

from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from ti_betasurf.cameras.features.detection import detect, detect_tilted
from ti_betasurf.cameras.features.mapping import Mapper, Verified
from ti_betasurf.cameras.features.matching import Pair, likely_pairs, likeness
from ti_betasurf.cameras.features.model import SparseModel
from ti_betasurf.errors import BetasurfError
from ti_betasurf.photographs.previews import Preview
from ti_betasurf.progress import part
from ti_betasurf.threads import each, one_blas_thread

FEWEST_FEATURES = 100
LEAST_PARALLAX = 15.0  # degrees, between the two views that are farthest apart
USE_THE_SHEET = "stand it on a newspaper, or on the sheet that `betasurf sheet` prints"


def solve_models(previews: Sequence[Preview], where: Path) -> list[SparseModel]:
    """The largest first. Each has a frame and a scale of its own."""
    with one_blas_thread():
        with part(0.0, 0.25):
            mapper = Mapper(previews, each(detect, (one.codes for one in previews)))
        if np.median([len(one.points) for one in mapper.features]) < FEWEST_FEATURES:
            raise _nothing_to_match(where)
        alike, everyone = likeness(mapper.features), range(len(previews))
        with part(0.25, 0.55):
            pairs = _verified(mapper, likely_pairs(alike, everyone))
        if sum(x.stationary > 4 * x.inliers for x in pairs.values()) > 0.9 * len(pairs) and not any(
            x.inliers > 50 for x in pairs.values()
        ):
            raise _never_moves(where)
        with part(0.55, 0.8):
            first = mapper.models(pairs)
        models = [*filter(_has_parallax, first)]
        if not models and (models := _behind_the_dominant_motion(mapper, pairs)):
            return models
        if apart := [k for k in everyone if not models or k not in models[0].cameras]:
            with part(0.8, 1.0):
                models = max(models, _retried(mapper, pairs, alike, apart), key=_sizes)
    if models:
        return models
    if first:
        raise _never_moves(where)
    if not any(one.inliers for one in pairs.values()):
        raise _nothing_to_match(where)
    raise BetasurfError(
        f"{where}: the photographs overlap too little to find their cameras. Take 24 or more, a "
        f"small step apart, all round one object. If it is plain, {USE_THE_SHEET}."
    )


def _verified(mapper: Mapper, pairs: Iterable[Pair]) -> dict[Pair, Verified]:
    ordered = sorted(pairs)
    return dict(zip(ordered, each(mapper.verified, ordered), strict=True))


def _retried(
    mapper: Mapper, pairs: dict[Pair, Verified], alike: np.ndarray, apart: Sequence[int]
) -> list[SparseModel]:
    """With more partners for the photographs that are `apart`, and with tilted views of all."""
    strong = {pair for pair, one in pairs.items() if one.inliers > 150}
    wanted = likely_pairs(alike, apart, breadth=2) - strong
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


def _has_parallax(model: SparseModel) -> bool:
    sights = model.positions - np.median(model.points, axis=0)
    sights /= np.linalg.norm(sights, axis=1, keepdims=True)
    return bool((sights @ sights.T).min() < np.cos(np.radians(LEAST_PARALLAX)))


def _sizes(models: Sequence[SparseModel]) -> list[int]:
    return [len(model.cameras) for model in models]


def _nothing_to_match(where: Path) -> BetasurfError:
    return BetasurfError(
        f"{where}: there is nothing to match from one photograph to the next, so their cameras "
        f"cannot be found. Keep them sharp and a small step apart, and {USE_THE_SHEET}."
    )


def _never_moves(where: Path) -> BetasurfError:
    return BetasurfError(
        f"{where}: the camera hardly moves, so the object shows from one side only. Walk all "
        "round it, or turn it on a turntable."
    )
