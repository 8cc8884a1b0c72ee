"""All that the sheet tells of some photographs, and what a user should know of it."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ti_betasurf.cameras import coverage
from ti_betasurf.cameras.markers.photometry import Response, measure
from ti_betasurf.cameras.markers.snapshot import Preview
from ti_betasurf.cameras.markers.solve import FEWEST_PHOTOGRAPHS, MarkerSolution
from ti_betasurf.imaging.resampling import shrunk
from ti_betasurf.scene.views import View
from ti_betasurf.segmentation.sheet.estimate import MaskEstimate
from ti_betasurf.segmentation.sheet.picture import Picture
from ti_betasurf.segmentation.sheet.rounds import cut_out, nothing_there
from ti_betasurf.threads import each

THUMBNAIL = 480
MOST_GUESSED, MOST_CLIPPED = 0.4, 0.015  # sound captures have about 0.1, and none
WORST_ERROR = 0.0015  # of a photograph's longer side


@dataclass(frozen=True, eq=False)
class Findings:
    """`previews` are all the photographs, as thumbnails. `cuts` and `close_ups`, which are
    their 8-bit pictures, are those of the survey's cameras. `box` is the object's."""

    previews: list[Preview]
    survey: MarkerSolution
    response: Response
    cuts: list[MaskEstimate]
    close_ups: list[np.ndarray]
    box: np.ndarray

    @property
    def placed(self) -> list[Preview]:
        return [self.previews[index] for index in self.survey.bundle.cameras]

    @property
    def errors(self) -> np.ndarray:
        """Each posed's, in the pixels of its file."""
        pairs = zip(self.survey.bundle.cameras.values(), self.placed, strict=True)
        return np.array([one.error * own.size[0] / one.camera.width for one, own in pairs])

    @property
    def bearings(self) -> tuple[np.ndarray, np.ndarray]:
        return coverage.bearings(
            np.array([cut.camera.position for cut in self.cuts]), self.box.mean(0)
        )

    def finished(self, index: int, view: View) -> View:
        """A decoded view of a posed, in even light and cut out, unless it has a mask."""
        view = self.response.undone(index, view)
        return view if view.mask is not None else self.cuts[index].applied_to(view)

    def notes(self) -> Iterator[str]:
        bundle, response = self.survey.bundle, self.response
        yield f"sheet: {len(bundle.layout.numbers)} markers of {self.survey.family.name}"
        yield f"unit: {self.survey.scale_note}"
        yield (
            f"cameras: reprojection error {np.median(self.errors):.2f} pixels, "
            f"and at most {self.errors.max():.2f}"
        )
        yield (
            f"paper: shows exposures {np.ptp(np.log2(response.gains.mean(axis=1))):.1f} stops "
            f"apart, and {response.flash:.0%} of the light coming from the camera"
        )
        yield "outlines: found against the sheet and the table, where no mask is given"
        missing = coverage.missing_sides(*self.bearings, coverage.WIDE)
        missing += coverage.missing_heights(self.bearings[1])
        front = f"; {self.placed[0].path.name} shows the front"
        yield f"views: {', '.join(missing)}{front}" if missing else "views: from all round"

    def warnings(self) -> Iterator[str]:
        if missing := coverage.missing_sides(*self.bearings, coverage.TOO_WIDE):
            yield (
                f"Part of the shape is a guess. If {self.placed[0].path.name} shows the front, "
                f"there are {' and '.join(missing)}. Add photographs from there."
            )
        if np.mean([cut.clipped for cut in self.cuts]) > MOST_CLIPPED:
            yield (
                "The mesh cannot be trusted: the photographs disagree on the object's outline. See "
                "them with `betasurf check`, and remove any in which it has moved or is hidden."
            )
        if np.mean([cut.guessed for cut in self.cuts]) > MOST_GUESSED:
            yield (
                "The outlines cannot be trusted: much of the object looks like the sheet. See them "
                "with `betasurf check`, and add masks or use a sheet of another colour."
            )
        if np.median(self.errors / [max(one.size) for one in self.placed]) > WORST_ERROR:
            yield (
                "The cameras cannot be trusted: the markers are off by "
                f"{np.median(self.errors):.1f} pixels. Tape the sheet flat, keep to one lens and "
                "zoom, and do not crop the photographs."
            )


def examine(
    previews: Sequence[Preview],
    survey: MarkerSolution,
    masks: Mapping[int, np.ndarray],
    where: object,
) -> Findings:
    """`masks` are the user's own outlines, by the index of their photograph."""
    cameras = survey.bundle.cameras
    pictures = each(
        lambda index: Picture.undistorted(previews[index].codes, cameras[index], masks.get(index)),
        cameras,
    )
    cuts, box = cut_out(pictures, survey.bundle.paper, where)
    kept = [k for k, cut in enumerate(cuts) if not cut.is_astray]
    if len(kept) < max(FEWEST_PHOTOGRAPHS, len(cuts) / 2):
        raise nothing_there(where)
    astray = [index for index, cut in zip(cameras, cuts, strict=True) if cut.is_astray]
    survey = survey.without(astray, "the object is missing, or was moved")
    cuts, pictures = [cuts[k] for k in kept], [pictures[k] for k in kept]
    close_ups = [
        np.rint(255 * picture.codes_for(cut.camera)).astype(np.uint8)
        for picture, cut in zip(pictures, cuts, strict=True)
    ]
    thumbnails = [replace(one, codes=shrunk(one.codes, THUMBNAIL)) for one in previews]
    return Findings(thumbnails, survey, measure(previews, survey), cuts, close_ups, box)
