"""Rendering with Blender Cycles, which runs in another process."""

import pickle
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import OpenEXR

from ti_betasurf.errors import BetasurfError
from ti_betasurf.scene.camera import Camera
from ti_betasurf.synth.model import Part, all_corners
from ti_betasurf.synth.rig import SyntheticView
from ti_betasurf.synth.room import DARK_ROOM, Room

WORKER = Path(__file__).with_name("blender_worker.py")
AMBIENT_SAMPLES = 4  # times a lamp's, as light from all round is noisy even where it is direct
HOW_TO_INSTALL = (
    'On Python 3.11, run `pip install ".[synth]"` in the checkout; bpy takes NumPy back to 1.26. '
    "Or install bpy==4.5.* in another environment, and name that one's python with --bpy-python."
)


@dataclass(frozen=True)
class CyclesSettings:
    """`bounces` counts interreflections beyond direct light; `samples` is per pixel and light."""

    bounces: int = 0
    samples: int | None = None
    seed: int = 0
    python: str = sys.executable

    @property
    def sample_count(self) -> int:
        return self.samples or (128 if self.bounces else 16)


class Cycles:
    """A running Blender that holds one model. Get one from `running_cycles`."""

    def __init__(
        self,
        process: subprocess.Popen[bytes],
        scratch: Path,
        parts: Sequence[Part],
        settings: CyclesSettings,
        room: Room,
    ) -> None:
        self._process = process
        self._scratch = scratch
        self._settings = settings
        self._room = room
        self._points = all_corners(parts).reshape(-1, 3)
        self._random = np.random.default_rng(settings.seed)
        packed = [_packed(part) for part in parts]
        self._ask(bounces=settings.bounces, parts=packed, environment=room.environment)

    def render(self, view: SyntheticView) -> np.ndarray:
        """Linear RGB, (height, width, 3). The camera must have square pixels and be centred.

        Cycles picks one light at random for each sample. Rendering the lights one by one and
        adding them up leaves direct light with no noise but that of anti-aliasing.
        """
        camera, room, samples = view.camera, self._room, self._settings.sample_count
        exposures = [(one.intensity, one.position.tolist(), samples) for one in view.lights]
        if room.ambient is not None:
            exposures.append((np.array(room.ambient), None, AMBIENT_SAMPLES * samples))
        if room.environment:
            exposures.append((np.ones(3), None, samples))
        image = np.zeros((camera.height, camera.width, 3), np.float32)
        for intensity, lamp, count in exposures:
            pixels = self._expose(camera, lamp, count)
            image += intensity * pixels[..., :3]
            if room.backdrop is not None:
                image += (1 - pixels[..., 3:]) * room.backdrop / len(exposures)
        return image

    def _expose(self, camera: Camera, lamp: list[float] | None, samples: int) -> np.ndarray:
        """RGBA under a lamp of intensity 1 at `lamp`, or else under the light from all round."""
        path = self._scratch / "image.exr"
        self._ask(
            size=(camera.width, camera.height),
            focal=float(camera.fx),
            to_world=camera.to_world.tolist(),
            **_border(camera, self._points),
            lamp=lamp,
            samples=samples,
            seed=int(self._random.integers(2**31)),
            path=str(path),
        )
        with OpenEXR.File(str(path)) as file:
            return file.channels()["RGBA"].pixels

    def _ask(self, **message: Any) -> None:
        requests, answers = self._process.stdin, self._process.stdout
        assert requests and answers
        with suppress(OSError):  # A dead worker is reported below, with its last words.
            pickle.dump(message, requests)
            requests.flush()
        if not any(line.endswith(b"ready\n") for line in answers):
            raise self._failure()

    def _failure(self) -> BetasurfError:
        status, python = self._process.wait(), self._settings.python
        log = (self._scratch / "log").read_text(errors="replace").strip()
        last_words = log.rpartition("\n")[2] or "no message"
        if "No module named 'bpy'" in log:
            return BetasurfError(
                f"{python}: Blender's module, bpy, is not installed. {HOW_TO_INSTALL}"
            )
        if "cannot open shared object" in last_words:
            return BetasurfError(
                f"{python}: Blender lacks a system library ({last_words}). On Debian or Ubuntu, "
                "install libgl1 libsm6 libxfixes3 libxi6 libxkbcommon0 libxrender1."
            )
        return BetasurfError(
            f"{python}: Blender stopped with status {status} ({last_words}). Check that its bpy is "
            "version 4.5, and that there is enough memory and disk space for this mesh and --size."
        )


@contextmanager
def running_cycles(
    parts: Sequence[Part], settings: CyclesSettings, room: Room = DARK_ROOM
) -> Iterator[Cycles]:
    with tempfile.TemporaryDirectory() as scratch, Path(scratch, "log").open("wb") as log:
        try:
            process = subprocess.Popen(
                [settings.python, "-P", str(WORKER)],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=log,
            )
        except OSError as error:
            raise BetasurfError(
                f"{settings.python}: cannot be run ({error.strerror}). Give --bpy-python the path "
                "of a Python interpreter that has bpy."
            ) from error
        try:
            yield Cycles(process, Path(scratch), parts, settings, room)
        except BaseException:
            process.kill()
            raise
        finally:
            process.communicate()


def _packed(part: Part) -> dict[str, Any]:
    """The part as plain bytes, which the worker reads without NumPy."""

    def raw(values: np.ndarray, channels: int) -> bytes:
        padding = [(0, 0), (0, 0), (0, channels - values.shape[-1])]
        return np.pad(values.astype(np.float32), padding, constant_values=1).tobytes()

    packed: dict[str, Any] = {"corners": raw(part.corners, 3), "colours": raw(part.colours, 3)}
    packed["roughness"] = part.roughness
    if part.texture is not None and part.uv is not None:
        packed["texture_uv"] = raw(part.uv, 3)  # Cycles reserves the name "uv".
        packed["texture"] = raw(part.texture, 4)
        packed["texture_size"] = part.texture.shape[1::-1]
    return packed


def _border(camera: Camera, points: np.ndarray) -> dict[str, list[float]]:
    """The share of the image that the model can cover; Cycles spends no samples outside it."""
    x, y, depth = camera.project(points)

    def span(pixels: np.ndarray, size: int) -> list[float]:
        if depth.min() <= 0:
            return [0.0, 1.0]
        return np.clip([(pixels.min() - 2) / size, (pixels.max() + 2) / size], 0, 1).tolist()

    return {"columns": span(x, camera.width), "rows": span(camera.height - y, camera.height)}
