"""From a photograph on disk to a view: linear, masked, cropped, at working size, undistorted."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ti_betasurf.imaging.foreground import window_around
from ti_betasurf.io.images.colour import COLOR_SPACES, LINEAR, SRGB, Encoding
from ti_betasurf.io.images.raster import Raster, turned_back
from ti_betasurf.io.images.rasters import read_raster
from ti_betasurf.io.scenes.capture import ImageRecord
from ti_betasurf.photographs.clipping import NEARLY, Peak
from ti_betasurf.photographs.given_masks import GivenMask
from ti_betasurf.photographs.mask_images import read_mask
from ti_betasurf.photographs.mask_types import Masked
from ti_betasurf.photographs.sampling import Sampler, resized
from ti_betasurf.scene.camera import Camera, Window
from ti_betasurf.scene.views import View

# JPEG leaves ripples of a few codes around an object, even on a perfectly black background.
_RIPPLE_CODE = 6 / 255


@dataclass(frozen=True)
class Turn:
    """What became of an EXIF turn, and whether the calibrated size left no choice."""

    is_made: bool
    is_forced: bool

    @property
    def note(self) -> str:
        if self.is_made:
            return "orientation: turned upright as EXIF says"
        return "orientation: EXIF ignored, as the calibration is for the stored pixels"


@dataclass(frozen=True)
class Decoded:
    """A view, the choices made on the way to it, and what the scene's own choices rest on."""

    view: View
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    frame: Camera  # of the whole photograph, at its full size
    is_whole_but_smaller: bool
    encoding: Encoding
    ripple: float  # the level up to which its format makes noise on a black backdrop
    peak: Peak
    turn: Turn | None
    orientation: int  # the EXIF turn from `frame` to the photograph as a viewer shows it
    masked: Masked | None
    white_balance: tuple[float, ...] | None


def decode(record: ImageRecord, max_size: int, white_balance: tuple[float, ...] | None) -> Decoded:
    """`white_balance` is for a raw file."""
    raster = _trimmed(read_raster(record.image, white_balance), record)
    orientation, turn = raster.orientation, _turn(raster, record)
    raster = raster.upright() if turn and turn.is_made else raster
    encoding, reason = encoding_of(raster, record.color_space)
    frame = record.lens.camera(*raster.size, record.to_world, record.image)
    given, window = GivenMask.of(record, raster, orientation), record.window
    coverage, wanted = given.coverage_and_wanted()
    if record.edited_mask:
        upright = resized(read_mask(record.edited_mask, raster.upright(), 1), raster.upright().size)
        coverage = np.ascontiguousarray(turned_back(upright, raster.orientation))
        window = window and _widened(window, coverage)
    sampler = Sampler(frame, record.lens.distortion, window, round(record.zoom * max_size))
    camera = sampler.camera

    image = sampler.light(raster, encoding, given.alpha, coverage)
    mask = None if coverage is None else sampler.shares(coverage)
    folded = record.lens.distortion.folded(camera) if record.lens.distortion else np.array(False)
    ignored = folded if wanted is None else folded | (sampler.shares(wanted) < 0.99)
    if ignored.any():
        image[ignored], mask = 0, None if mask is None else mask * ~ignored

    white_level = _level(NEARLY, encoding) if raster.is_integer else float("inf")
    lights = tuple(lamp.in_world(camera.to_world) for lamp in record.lamps)
    view = View(camera, lights, image, mask, white_level, record.name, raster.exposure)
    notes = (
        *raster.notes,
        *([turn.note] if turn else []),
        f"colour: {raster.kind} read as {encoding.name} ({reason})",
        *_size_notes(record, frame, camera),
        given.note,
        *(["lens: distortion removed"] if record.lens.distortion else []),
    )
    return Decoded(
        replace(view, ignored=ignored if ignored.any() else None, pass_index=record.pass_index),
        notes,
        (*raster.warnings, *_lens_warnings(record, frame)),
        frame,
        not record.window and max(raster.size) > max_size,
        encoding,
        _level(_RIPPLE_CODE, encoding) if raster.is_lossy else 0.0,
        Peak.of(raster.channels, coverage),
        turn,
        raster.orientation,
        None if given.foremost is None else Masked.of(frame, raster.channels, given.foremost),
        raster.white_balance,
    )


def _widened(window: Window, mask: np.ndarray) -> Window:
    """So that a correction may add what segmentation had cropped off."""
    rows, columns = window_around(mask >= 0.5)
    x, y = (
        range(min(own.start, shown.start), max(own.stop, shown.stop))
        for own, shown in zip(window, (columns, rows), strict=True)
    )
    return (x, y) if (mask >= 0.5).any() else window


def _trimmed(raster: Raster, record: ImageRecord) -> Raster:
    """A raw file is a few pixels larger than the JPEG on which it may have been calibrated."""
    if not raster.inset or not record.lens.size or sorted(record.lens.size) == sorted(raster.size):
        return raster
    trimmed = raster.changed(lambda plane: plane[raster.inset])
    fits = record.lens.fits(*trimmed.size) or record.lens.fits(*trimmed.size[::-1])
    return trimmed if fits else raster


def _turn(raster: Raster, record: ImageRecord) -> Turn | None:
    """Programs differ on whether they obey EXIF; where it can, the calibrated size decides."""
    if raster.orientation == 1:
        return None
    stored_fits, upright_fits = (record.lens.fits(*x.size) for x in (raster, raster.upright()))
    is_forced = stored_fits != upright_fits
    return Turn(upright_fits if is_forced else not record.ignore_exif, is_forced)


def encoding_of(raster: Raster, chosen: str | None) -> tuple[Encoding, str]:
    """With the reason for it."""
    declared = raster.encoding
    if raster.white_balance:
        return LINEAR, "the sensor's own light"
    if declared and (not chosen or (chosen == "linear" and declared.is_linear)):
        return declared, "as the file says"
    if chosen:
        encoding = COLOR_SPACES[chosen]
        if declared and (declared.curves != encoding.curves or declared.matrix is not None):
            return encoding, f"as asked, though the file says {declared.name}"
        return encoding, "as asked"
    if not raster.is_integer:
        return LINEAR, "usual for floating point"
    return SRGB, "a guess; if the values are proportional to light, pass --color-space linear"


def _level(code: float, encoding: Encoding) -> float:
    return float(encoding.to_light(np.array([code]))[0])


def _size_notes(record: ImageRecord, frame: Camera, camera: Camera) -> list[str]:
    full, working = f"{frame.width}×{frame.height}", f"{camera.width}×{camera.height}"
    if record.window:
        working = f"cropped to the object from {full}"
    elif working != full:
        working += f", downscaled in linear light from {full}"
    notes = [f"working size: {working}"]
    if (size := record.lens.size) and size != (frame.width, frame.height):
        notes.insert(0, f"calibration: scaled from {size[0]}×{size[1]} to the {full} images")
    return notes


def _lens_warnings(record: ImageRecord, frame: Camera) -> Iterator[str]:
    if record.lens.distortion and record.lens.distortion.folded(frame.at_most(64)).any():
        yield (
            "The lens's distortion model folds back inside the frame, so the pixels beyond the "
            "fold are ignored. If the object reaches them, calibrate with fewer coefficients."
        )
    if record.lens.seems_resized(frame.width, frame.height):
        yield (
            "The principal point is the centre of an image of another size. If the images were "
            'resized after calibration, give the calibrated size as "w" and "h".'
        )
