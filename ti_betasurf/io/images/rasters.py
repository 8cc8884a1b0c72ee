"""Reading an image file by its content, whatever its suffix, and writing one."""

import re
from pathlib import Path

import numpy as np

from ti_betasurf.errors import BetasurfError
from ti_betasurf.io.files import replacing
from ti_betasurf.io.images.cameras import read_heif, read_raw
from ti_betasurf.io.images.colour import Unsupported
from ti_betasurf.io.images.exr import read_exr, write_exr
from ti_betasurf.io.images.paths import RAW_SUFFIXES
from ti_betasurf.io.images.plain import read_netpbm, read_radiance, read_with_pillow
from ti_betasurf.io.images.raster import Raster
from ti_betasurf.io.images.tiff import is_raw, read_tiff
from ti_betasurf.scene.srgb import to_srgb8
from ti_betasurf.threads import ignoring_warnings

_TIFF = rb"II[*+]\0|MM\0[*+]"
_RAW = rb"II\*\0.{4}CR|....ftypcrx |II(RO|RS|U\0)|MMOR|FUJIFILMCCD|FOVb|\0MRM|II\x1a\0\0\0HEAPCCDR"
_READERS = {
    rb"v/1\x01": read_exr,
    _TIFF: read_tiff,
    rb"....ftyp(hei[cxms]|hev[cx]|(mif1|msf1)(?!.{0,24}avi[fs]))": read_heif,
    rb"P[2356Ff]\s": read_netpbm,
    rb"#\?(RADIANCE|RGBE)": read_radiance,
    rb"\x89PNG|\xff\xd8|....ftyp(avi[fs]|mif1)": read_with_pillow,
}
_UNSUPPORTED = {
    rb"\xff\x0a|\0\0\0\x0cJXL ": "JPEG XL",
    rb"II\xbc": "JPEG XR",
    rb"8BPS.{18}\0[\x10\x20]|8BPS\0\x02": "a deep or large Photoshop file",
    rb"gimp xcf": "GIMP's XCF",
    rb"SDPX|XPDS": "DPX",
    rb"\x80\x2a\x5f\xd7": "Cineon",
    rb"SIMPLE  =": "FITS",
    rb"P7\s": "PAM",
    rb"\x93NUMPY": "a NumPy array",
    rb"\x89HDF": "HDF5",
    rb"MATLAB": "a MATLAB file",
    rb"\xabKTX": "KTX",
    rb".{128}DICM": "DICOM",
    rb"%PDF": "PDF",
    rb"PK\x03\x04": "a ZIP archive",
    rb"\s*<(\?xml|svg|!doctype|!DOCTYPE|html)": "SVG or a web page",
    rb"....ftyp|RIFF....AVI |\x1aE\xdf\xa3": "a video",
}
_EXPORT = "export it as PNG, TIFF, JPEG or EXR."


def read_raster(path: Path, white_balance: tuple[float, ...] | None = None) -> Raster:
    """`white_balance` is for raw files, which otherwise get the camera's."""
    try:
        with ignoring_warnings:  # the decoders' remarks on odd metadata
            raster = _decode(path, white_balance)
    except (BetasurfError, ImportError):
        raise
    except Unsupported as what:
        raise BetasurfError(f"{path}: {what} is not supported; {_EXPORT}") from None
    except Exception as error:  # Each decoder fails on damaged files in many ways of its own.
        raise BetasurfError(
            f"{path}: cannot be read as an image ({' '.join(str(error).split())}). It may be "
            f"truncated or damaged; copy it again, or {_EXPORT}"
        ) from error
    planes = (*raster.channels, *(() if raster.alpha is None else (raster.alpha,)))
    if not raster.is_integer and not all(np.isfinite(plane).all() for plane in planes):
        rows, columns = np.nonzero(~np.all([np.isfinite(plane) for plane in planes], axis=0))
        raise BetasurfError(
            f"{path}: {len(rows):,} pixels are NaN or infinite, the first at column {columns[0]}, "
            f"row {rows[0]}. Render or export the image again, or fill those pixels in."
        )
    return raster


def write_image(path: str | Path, linear_rgb: np.ndarray, *, half: bool = True) -> None:
    """Write (height, width, 3) linear light as an 8-bit sRGB PNG, or as a float EXR."""
    path = Path(path)
    if path.suffix.lower() not in (".png", ".exr"):
        raise BetasurfError(f"{path}: images are written as PNG or EXR. Use .png or .exr.")
    with replacing(path) as partial:
        if path.suffix.lower() == ".png":
            from PIL import Image

            Image.fromarray(to_srgb8(linear_rgb)).save(partial)
        else:
            write_exr(partial, linear_rgb, np.float16 if half else np.float32)


def _decode(path: Path, white_balance: tuple[float, ...] | None) -> Raster:
    with path.open("rb") as file:
        head = file.read(132)

    def starts_with(magic: bytes) -> bool:
        return bool(re.match(magic, head, re.DOTALL))

    if starts_with(rb"version https://git-lfs"):
        raise BetasurfError(f"{path}: is a Git LFS pointer, not the image. Run `git lfs pull`.")
    reader = next((read for magic, read in _READERS.items() if starts_with(magic)), None)
    is_named_raw = path.suffix.lower() in RAW_SUFFIXES and reader in (None, read_tiff)
    if starts_with(_RAW) or is_named_raw or (reader is read_tiff and is_raw(path)):
        return read_raw(path, white_balance)
    if not reader and (names := [x for magic, x in _UNSUPPORTED.items() if starts_with(magic)]):
        raise Unsupported(names[0])
    raster = (reader or read_with_pillow)(path)
    if 0 in raster.size:
        raise ValueError("it has no pixels")
    return raster
