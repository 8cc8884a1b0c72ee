"""The kernels as plain C++ on threads, for machines without a SYCL runtime."""

import hashlib
import os
import platform
import shutil
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from importlib.util import find_spec
from pathlib import Path

from sycl_backend.device import Device
from sycl_backend.runtime import SyclError
from sycl_backend.toolchain import PLAIN_SETTING, SOURCES, Toolchain, build_bridge

FLAGS = (
    *("-O3", "-w", "-pthread", "-fopenmp-simd", f"-I{SOURCES / 'plain'}"),
    *("-ffp-contract=fast", "-fno-math-errno", "-fno-trapping-math"),
)


def plain_toolchain(compiler: Path, *target: str) -> Toolchain:
    """Without a `target`'s flags, it builds for this very processor."""
    is_zig, is_x86 = compiler.stem == "zig", platform.machine().lower() in ("x86_64", "amd64")
    native = "-march=native" if is_x86 and not is_zig else "-mcpu=native"
    flags = *FLAGS, *(target or [native]), *["-g0"] * is_zig
    return Toolchain(f"plain {compiler.stem}", compiler, flags, None, True, ("c++",) * is_zig)


def zig_from_pip() -> Path | None:
    spec = find_spec("ziglang")
    found = spec and spec.origin and shutil.which("zig", path=Path(spec.origin).parent)
    return Path(found) if found else None


def _compilers() -> list[Path]:
    """zig is Clang, whose code is the faster. A Mac's own may be a stub that opens a dialog."""
    if named := os.environ.get(PLAIN_SETTING):
        found = [zig_from_pip() if named == "zig" else None, shutil.which(named)]
    else:
        found = [zig_from_pip(), *map(shutil.which, ("clang++", "g++"))]
    return [Path(path) for path in found if path]


def _processor() -> tuple[str, str]:
    """Its name, and whatever tells its instructions: a home folder may serve several machines."""
    name, features = platform.processor() or platform.machine(), ""
    with suppress(OSError):
        lines = Path("/proc/cpuinfo").read_text(errors="replace").split("\n\n")[0].splitlines()
        fields = {key.strip(): value.strip() for key, _, value in (x.partition(":") for x in lines)}
        name, features = fields.get("model name", name), fields.get("flags", "")
    return name, hashlib.sha256(f"{name} {features}".encode()).hexdigest()[:8]


@cache
def plain_device(cache_folder: Path, threads: int, announce: Callable[[str], None]) -> Device:
    name, kind = _processor()
    failure = SyclError(
        f"no C++ compiler was found. Run `pip install ziglang`, or name one in {PLAIN_SETTING}."
    )
    for toolchain in map(plain_toolchain, _compilers()):
        try:
            folder = cache_folder / f"{toolchain.cache_key()}-{kind}"
            library = build_bridge(toolchain, folder, announce)
            return Device("cpu", name, threads, 1, toolchain, 0, library, True)
        except SyclError as error:
            failure = error
    raise failure
