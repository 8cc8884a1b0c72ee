"""Finding a compiler for the bridge, and caching what it builds."""

import hashlib
import os
import platform
import shlex
import shutil
import subprocess
import sys
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from filelock import FileLock

from sycl_backend.runtime import NoRuntime, SyclError, wheel_prefix, wheel_versions

SOURCES = Path(__file__).parent
COMPILER_SETTING = "BETASURF_SYCL_COMPILER"
PLAIN_SETTING = "BETASURF_CXX"
LIBRARY_SUFFIX = ".dll" if os.name == "nt" else ".so"
FLAGS_SETTING = "BETASURF_SYCL_FLAGS"
SYCL_FLAGS = {
    # Without instant submission, each launch waits for AdaptiveCpp's scheduling thread.
    "acpp": ("--acpp-targets=generic", "-DACPP_ALLOW_INSTANT_SUBMISSION=1"),
    "icpx": ("-fsycl", "-fp-model=precise"),
}


@dataclass(frozen=True)
class Toolchain:
    """`prefix` is set when a plain C++ compiler is paired with the runtime from pip."""

    name: str
    compiler: Path
    flags: tuple[str, ...]
    prefix: Path | None = None
    is_plain: bool = False  # it builds the kernels without SYCL
    command: tuple[str, ...] = ()  # what follows the compiler's name, as `c++` does zig's

    def cache_key(self) -> str:
        """Changes with the sources, the compiler and the runtime, so an upgrade builds afresh."""
        digest = hashlib.sha256(repr((self, self.compiler.stat().st_mtime_ns)).encode())
        digest.update(wheel_versions().encode() if self.prefix else b"")
        for source in sorted(SOURCES.rglob("*.?pp")):
            digest.update(source.read_bytes())
        return digest.hexdigest()[:16]


def _toolchain(command: str) -> Toolchain:
    found = shutil.which(command)
    kind = next((kind for kind in SYCL_FLAGS if Path(command).name.startswith(kind)), None)
    prefix = wheel_prefix()
    if kind is None and prefix is None:
        if (sys.platform, platform.machine()) != ("linux", "x86_64"):
            raise NoRuntime(
                "pip has a SYCL runtime only for Linux on x86-64. Use --backend cpp, which runs "
                "the same kernels on the CPU."
            )
        raise NoRuntime(
            "Intel's SYCL runtime is not installed. Install the `sycl` extra "
            '(`pip install ".[sycl]"` in a checkout), or put acpp or icpx on PATH.'
        )
    if found is None:
        raise SyclError(
            f"the compiler {command} was not found. Install it (`apt install g++` on Debian), or "
            f"name another in {COMPILER_SETTING}."
        )
    extra = tuple(shlex.split(os.environ.get(FLAGS_SETTING, "")))
    if kind is not None:
        return Toolchain(kind, Path(found), ("-O3", *SYCL_FLAGS[kind], *extra))
    flags = (
        *("-O1", "-w", "-DBETASURF_RUNTIME_COMPILER", f"-I{prefix}/include"),
        *(f"-L{prefix}/lib", "-lsycl", f"-Wl,-rpath,{prefix}/lib", *extra),
    )
    return Toolchain("Intel runtime", Path(found), flags, prefix)


def find_toolchains() -> list[Toolchain]:
    """The one that the user named, or else those that are installed, best for a CPU first."""
    if named := os.environ.get(COMPILER_SETTING):
        return [_toolchain(named)]
    # icpx brings its own runtime, which cannot share a process with the one from pip.
    intel = "icpx" if shutil.which("icpx") else "g++"
    adaptive = [_toolchain("acpp")] if shutil.which("acpp") else []
    try:
        return [_toolchain(intel), *adaptive]
    except SyclError:
        if not adaptive:
            raise
        return adaptive


def command_for(toolchain: Toolchain, library: Path) -> list[str | Path]:
    source = (SOURCES / "plain" if toolchain.is_plain else SOURCES) / "bridge.cpp"
    kind = "-std=c++17", "-shared", "-fPIC"
    return [toolchain.compiler, *toolchain.command, *kind, source, *toolchain.flags, "-o", library]


def build_bridge(toolchain: Toolchain, folder: Path, announce: Callable[[str], None]) -> Path:
    """The bridge library in `folder`. It appears there whole or not at all."""
    library = folder / f"bridge{LIBRARY_SUFFIX}"
    folder.mkdir(parents=True, exist_ok=True)
    with FileLock(folder / "lock"):
        if library.exists():
            return library
        kind, setting = ("C++", PLAIN_SETTING) if toolchain.is_plain else ("SYCL", COMPILER_SETTING)
        announce(f"Compiling the {kind} backend with {toolchain.compiler.name}; this happens once.")
        partial, log = folder / f"partial-{os.getpid()}{LIBRARY_SUFFIX}", folder / "build.log"
        with log.open("w") as output:
            built = subprocess.run(command_for(toolchain, partial), stdout=output, stderr=output)
        if built.returncode != 0:
            raise SyclError(
                f"{toolchain.compiler} could not build the backend; its messages are in {log}. "
                f"Mend that compiler, or name another in {setting}."
            )
        return partial.replace(library)
