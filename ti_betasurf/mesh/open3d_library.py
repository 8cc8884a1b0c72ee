"""The one place that imports Open3D."""

import sys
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
        if isinstance(error, ModuleNotFoundError) or sys.platform != "linux":
            cure = "It is installed with betasurf under Python 3.11 and 3.12. No fit needs it."
        else:
            cure = "On Debian or Ubuntu, run `apt-get install libgl1 libx11-6 libgomp1`."
        raise BetasurfError(f"Open3D cannot be loaded ({error}). {cure}") from error
    open3d.utility.set_verbosity_level(open3d.utility.VerbosityLevel.Error)
    return open3d
