"""The cameras of photographs that show no markers."""

from collections.abc import Callable, Sequence

import numpy as np

from ti_betasurf.cameras.features.ground import find_ground
from ti_betasurf.cameras.features.model import SparseModel, SparseSolution
from ti_betasurf.cameras.features.solve import solve_models
from ti_betasurf.cameras.posed import note_on, reprojection_errors
from ti_betasurf.cameras.solution import UNMATCHED, CameraSolution
from ti_betasurf.errors import BetasurfError
from ti_betasurf.imaging.resampling import at_pixels
from ti_betasurf.io.images.paths import in_order_of_taking
from ti_betasurf.io.scenes.capture import Capture, ImageSet
from ti_betasurf.photographs.loader import ImageLoader
from ti_betasurf.photographs.previews import SAME_SHOT, Preview
from ti_betasurf.threads import release_memory

FEWEST_UNMARKED = 6


def cameras_by_features(
    images: ImageSet, loader: ImageLoader, meanwhile: Callable[[], object]
) -> CameraSolution:
    previews, unread = loader.previews(images.paths, images.color_space)
    copies = [why for why in unread.values() if why.startswith(SAME_SHOT.format(""))]
    if len(previews) < FEWEST_UNMARKED <= len(previews) + len(copies):
        raise BetasurfError(
            f"{images.where}: the camera hardly moves, for {len(copies)} of {len(images.paths)} "
            "photographs repeat another. Walk all round the object, and take 24 or more."
        )
    if len(previews) < FEWEST_UNMARKED:
        raise BetasurfError(
            f"{images.where}: {len(previews)} photographs are too few, since they have no poses "
            "and show no marker sheet. Take 24 or more, a small step apart, round the object, "
            "or use the sheet that `betasurf sheet` prints."
            + "".join(f" {images.name_of(path)}: {why}." for path, why in unread.items())
        )
    previews = sorted(previews, key=lambda one: in_order_of_taking(one.path))
    models = [
        model.moved(find_ground(model).levelling(model.aim))
        for model in solve_models(previews, images.where, meanwhile)
    ]
    release_memory()
    sparse = SparseSolution([one.path for one in previews], models)
    posed = sparse.cameras
    records = tuple(one.record(previews[index], None, images) for index, one in posed.items())
    skipped = unread | {x.path: UNMATCHED for k, x in enumerate(previews) if k not in posed}
    return CameraSolution(
        Capture(images.folder, images.where, records, _notes(sparse, previews)),
        "photographs, posed by their features",
        {images.name_of(path): why for path, why in skipped.items()},
        sparse=sparse,
        cloud=(models[0].points, _colours(models[0], previews)),
    )


def _colours(model: SparseModel, previews: Sequence[Preview]) -> np.ndarray:
    """Of its points, in the last photograph that has seen each."""
    colours = np.zeros(model.points.shape, np.uint8)
    for index, seen in model.seen.items():
        x, y, _ = model.cameras[index].camera.project(model.points[seen])
        colours[seen] = at_pixels(previews[index].codes, x, y)
    return colours


def _notes(sparse: SparseSolution, previews: Sequence[Preview]) -> tuple[str, ...]:
    lenses = len({previews[index].sensor.lens for index in sparse.cameras})
    return (
        f"features: {sum(len(model.points) for model in sparse.models)} points, seen through "
        + (f"{lenses} lenses" if lenses > 1 else "one lens"),
        note_on(reprojection_errors(sparse.cameras, previews)),
        "unit: unknown; give --size for millimetres",
    )
