"""Intel's SYCL runtime as pip installs it: finding it, and getting its CPU device to appear."""

import ctypes
import os
from importlib import metadata
from pathlib import Path

WHEELS = ("intel-sycl-rt", "intel-opencl-rt")


class SyclError(Exception):
    """SYCL cannot do what was asked. The message gives the cause and the cure."""


class NoRuntime(SyclError):
    """No SYCL runtime is installed, as is usual off Linux on x86-64."""


def _installed_file(wheel: str, name: str) -> Path | None:
    try:
        files = metadata.files(wheel) or []
    except metadata.PackageNotFoundError:
        return None
    paths = (Path(str(file.locate())) for file in files if file.name == name)
    return next((path.parent.resolve() / name for path in paths), None)


def wheel_prefix() -> Path | None:
    """The folder that holds the wheels' `lib` and `include`, or None if either is missing."""
    driver = _installed_file("intel-opencl-rt", "libintelocl.so")
    if driver is None or not (driver.parent / "libsycl.so").exists():
        return None
    return driver.parent.parent


def wheel_versions() -> str:
    return " ".join(metadata.version(wheel) for wheel in WHEELS)


def preload_tbb() -> None:
    """Put the runtime's TBB ahead of the older one that Open3D bundles under the same name.

    Loaded by its path and globally, it serves the CPU device even if Open3D's came first.
    """
    if (prefix := wheel_prefix()) and (library := prefix / "lib" / "libtbb.so.12").exists():
        ctypes.CDLL(str(library), mode=ctypes.RTLD_GLOBAL)


def expose_cpu_device(prefix: Path) -> None:
    """The wheel's ICD file holds a wrong path. Drivers that the user has stay visible."""
    preload_tbb()
    driver = str(prefix / "lib" / "libintelocl.so")
    known = [path for path in os.environ.get("OCL_ICD_FILENAMES", "").split(os.pathsep) if path]
    os.environ["OCL_ICD_FILENAMES"] = os.pathsep.join(dict.fromkeys([*known, driver]))
