"""Opening a backend by name, on a device."""

import logging
import os
import shutil
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress

from sycl_backend.backend import SyclBackend
from sycl_backend.device import Device, find_devices, is_built, open_queue
from sycl_backend.plain_target import plain_device
from sycl_backend.runtime import NoRuntime, SyclError
from ti_betasurf.cache import cache_folder
from ti_betasurf.errors import BetasurfError
from ti_betasurf.rendering.backend import Backend
from ti_betasurf.threads import core_count

BACKENDS = ("auto", "sycl", "cpp", "taichi")

log = logging.getLogger(__name__)


def sycl_devices() -> tuple[Device, ...]:
    return find_devices(cache_folder() / "sycl", log.info)


def cpp_device() -> Device:
    return plain_device(cache_folder() / "cpp", core_count(), log.info)


def open_backend(name: str = "auto", device: str | None = None, debug: bool = False) -> Backend:
    """A backend with state of its own. `auto` is the first of SYCL, C++ and Taichi that works."""
    if name not in BACKENDS:
        raise BetasurfError(f"There is no backend {name!r}. Choose from {', '.join(BACKENDS)}.")
    if debug and name in ("sycl", "cpp"):
        raise BetasurfError("--debug needs the reference backend. Use --backend taichi.")
    faults = []
    for own, title, open_own in (("sycl", "SYCL", _open_sycl), ("cpp", "C++", _open_cpp)):
        if name in ("auto", own) and not debug:
            try:
                backend = open_own(device)
            except SyclError as error:
                if name == own:
                    raise BetasurfError(f"The {title} backend cannot run: {error}") from error
                faults.append(error)
                continue
            if faults and not isinstance(faults[0], NoRuntime):
                log.warning("Falling back to plain C++, because %s", faults[0])
            return backend
    if faults:
        log.warning("Falling back to Taichi, because %s Also, %s", *faults)

    from ti_betasurf.taichi_backend.backend import TaichiBackend  # slow to import

    return TaichiBackend(device, debug=debug)


@contextmanager
def loading_kernels(name: str, device: str | None) -> Iterator[None]:
    """Meanwhile, load SYCL's cached kernels on another core. `open_backend` reports any fault."""
    with ThreadPoolExecutor() as pool:
        with suppress(SyclError):
            if name in ("auto", "sycl") and is_built(cache_folder() / "sycl"):
                pool.submit(open_queue, _sycl_candidates(device)[0], log.info)
        yield


def _open_cpp(wanted: str | None) -> SyclBackend:
    if (wanted or "cpu").lower() not in ("cpu", "0"):
        raise SyclError(f"plain C++ has no device {wanted!r}, but only the CPU.")
    return SyclBackend(cpp_device(), log.info)


def _open_sycl(wanted: str | None) -> SyclBackend:
    *better, last = _sycl_candidates(wanted)
    for device in better:
        try:
            return SyclBackend(device, log.info)
        except SyclError as error:
            log.warning("Trying the next device, because on %s %s", device.name, error)
    if wanted is None and last.kind == "cpu" and shutil.which("nvidia-smi"):
        log.info(
            "SYCL does not reach the NVIDIA card. --backend taichi --device cuda would use it."
        )
    return SyclBackend(last, log.info)


def _sycl_candidates(wanted: str | None) -> list[Device]:
    """Best first. `wanted` is a kind, a number as `doctor` lists them, or part of a name."""
    devices = sycl_devices()
    word = (wanted or "").lower()
    if word.isdigit():
        matches = list(devices[int(word) :][:1])
    else:
        matches = [one for one in devices if word == one.kind or word in one.name.lower()]
    if not matches:
        listing = "; ".join(f"{n}: {one.kind}, {one.name}" for n, one in enumerate(devices))
        raise SyclError(f"SYCL has no device {wanted!r}. Give --device one of these: {listing}.")
    # Under torchrun, each rank of a machine takes the next of the devices that are like the best.
    best = matches[0].toolchain, matches[0].rank
    peers = [one for one in matches if (one.toolchain, one.rank) == best]
    own = peers[int(os.environ.get("LOCAL_RANK", 0)) % len(peers)]
    others = [one for one in matches if one not in peers]
    # An integrated GPU is slower than the CPU, so the choice ends there.
    end = next((k + 1 for k, one in enumerate([own, *others]) if one.kind == "cpu"), None)
    return [own, *others][:end]
