"""The one place that imports Open3D."""

from functools import cache
from types import ModuleType

from sycl_backend.runtime import preload_tbb
from ti_betasurf.errors import BetasurfError


@cache
def load_open3d() -> ModuleType:
    """Import Open3D, or say what it lacks. Call this before long work that will need it."""
    try:
        preload_tbb()
        import open3d
    except (ImportError, OSError) as error:
        raise BetasurfError(
            f"Open3D cannot be loaded ({error}). It needs the system libraries libGL, libX11 and "
            "libgomp: on Debian or Ubuntu, run `apt-get install libgl1 libx11-6 libgomp1`. The "
            "package itself is installed only with Python 3.11 and 3.12."
        ) from error
    open3d.utility.set_verbosity_level(open3d.utility.VerbosityLevel.Error)
    return open3d
