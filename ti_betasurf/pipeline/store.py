"""The stages' results in a run folder, each under a hash of all that it was made from."""

import hashlib
import json
import logging
import zipfile
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

import sycl_backend
from ti_betasurf.io.files import digest_of, replacing
from ti_betasurf.io.npz_file import read_npz
from ti_betasurf.pipeline.serialisation import decode, encode

VERSION = 1

log = logging.getLogger(__name__)


@cache
def _source_digests() -> str:
    """Results are stale once the code has changed, by an upgrade or by a researcher's edit."""
    roots = Path(__file__).parents[1], Path(sycl_backend.__file__).parent
    paths = (path for root in roots for path in sorted(root.rglob("*")))
    return "".join(digest_of(path) for path in paths if path.suffix in (".py", ".hpp", ".cpp"))


class Store:
    """Paths are kept relative to the `scene`'s folder, which may therefore move."""

    def __init__(self, folder: Path, scene: Path) -> None:
        self._folder, self._scene = folder, scene
        self._digests: dict[object, tuple[Any, str]] = {}  # each keeps its object, and so its id

    def key(self, *inputs: Any) -> str:
        """Files count by their content, and a backend by its name and device."""
        return self.digest(VERSION, _source_digests(), inputs)

    def digest(self, *values: Any) -> str:
        """As `key`, but it outlasts a change to the code."""
        return hashlib.sha256(json.dumps(encode(values, self._digest)).encode()).hexdigest()

    def save(self, name: str, key: str, result: Any, seconds: float, inputs: Sequence[Any]) -> None:
        """A part of the result that is one of the `inputs` is not stored again."""
        arrays: dict[int, np.ndarray] = {}

        def leaf(value: Any) -> Any:
            if isinstance(value, np.ndarray):
                arrays[id(value)] = value
                return {"array": [*arrays].index(id(value))}
            if isinstance(value, Path):
                return {"path": self._relative(value)}
            same = (k for k, one in enumerate(inputs) if one is value and hasattr(one, "__dict__"))
            return next(({"input": index} for index in same), None)

        record = {
            "version": VERSION,
            "key": key,
            "seconds": seconds,
            "result": encode(result, leaf),
        }
        named = {"record": np.array(json.dumps(record).encode())} | dict(enumerate(arrays.values()))
        with (
            replacing(self._folder / f"{name}.npz") as partial,
            zipfile.ZipFile(partial, "w") as file,
        ):
            for member, array in named.items():
                is_image = array.ndim == 2 and min(array.shape) > 16  # nothing else shrinks much
                file.compression = zipfile.ZIP_DEFLATED if is_image else zipfile.ZIP_STORED
                file.compresslevel = 1
                with file.open(f"{member}.npy", "w", force_zip64=True) as stream:
                    np.lib.format.write_array(stream, array, allow_pickle=False)

    def load(self, name: str, key: str, inputs: Sequence[Any]) -> tuple[Any, float] | None:
        """The result and the seconds that it took, unless it is missing, stale or damaged."""
        path = self._folder / f"{name}.npz"

        def leaf(own: dict[str, Any]) -> Any:
            if "path" in own:
                return self._scene / own["path"]
            return inputs[own["input"]] if "input" in own else arrays[str(own["array"])]

        if not path.exists():
            return None
        try:
            arrays = read_npz(path, "is damaged")
            record = json.loads(arrays["record"].item())
            is_current = record["key"] == key
            return (
                (decode(record["result"], leaf), float(record["seconds"])) if is_current else None
            )
        except Exception:  # whatever is wrong with it, the cure is the same
            log.warning(f"{path}: is damaged, so its stage is run again.")
            return None

    def _relative(self, path: Path) -> str:
        for base in (self._scene, self._scene.resolve()):
            if path.is_relative_to(base):
                return path.relative_to(base).as_posix()
        return str(path.absolute())

    def _digest(self, value: Any) -> str | None:
        if hasattr(value, "trace") and hasattr(value, "sibling"):
            return f"{value.name} on {value.device}"
        if not isinstance(value, np.ndarray | Path):
            return None
        label = value if isinstance(value, Path) else id(value)
        if label not in self._digests:
            if isinstance(value, Path):
                digest = f"{self._relative(value)} {digest_of(value)}"
            else:
                content = hashlib.sha256(np.ascontiguousarray(value).data).hexdigest()
                digest = f"{value.dtype} {value.shape} {content}"
            self._digests[label] = value, digest
        return self._digests[label][1]
