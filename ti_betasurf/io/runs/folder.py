"""The folder that a fit fills."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from ti_betasurf.errors import BetasurfError
from ti_betasurf.io.files import clear_up
from ti_betasurf.io.json_file import read_json
from ti_betasurf.io.ownership import require_replaceable
from ti_betasurf.io.runs.found_lights import is_found_lights
from ti_betasurf.io.runs.settings_file import is_written_settings
from ti_betasurf.io.scenes.mask_files import FOUND_MASKS
from ti_betasurf.io.unmarked import is_unmarked_picture

MASK_INDEX = ".index.json"


class RunFolder:
    """metrics.json is written last, so a run that has it is finished."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.settings = path / "settings.json"
        self.plan = path / "plan.json"
        self.clicks = path / "clicks.json"
        self.stages = path / "stages"
        self.checkpoint = path / "checkpoint.npz"
        self.next_settings = path / "checkpoint-settings.json"  # while an earlier run is here too
        self.preview = path / "preview.png"
        self.surfels = path / "surfels.ply"
        self.record = path / "run.json"
        self.mesh = path / "mesh.ply"
        self.detail = path / "detail.npz"
        self.photographs = path / "photographs.npz"
        self.report = path / "report.html"
        self.metrics = path / "metrics.json"

    @property
    def lights(self) -> Path:
        """The folder may be a scene's too, whose own lights.json must stay."""
        usual = self.path / "lights.json"
        is_taken = usual.exists() and not is_found_lights(usual)
        return self.path / "found-lights.json" if is_taken else usual

    @property
    def masks(self) -> Path:
        """So must its own masks."""
        usual, other = self.path / "masks", self.path / FOUND_MASKS
        is_taken = usual.exists() and not (usual / MASK_INDEX).exists()
        return other if is_taken or other.exists() else usual

    @property
    def latest_settings(self) -> Path:
        """Those of the unfinished fit, if there is one."""
        has_next = self.checkpoint.exists() and self.next_settings.exists()
        return self.next_settings if has_next else self.settings

    @property
    def results(self) -> tuple[Path, ...]:
        kept = self.detail, self.photographs, self.surfels, self.record
        return self.metrics, self.mesh, *kept, self.report

    @property
    def is_finished(self) -> bool:
        """Other programs write a metrics.json too."""
        try:
            metrics = read_json(self.metrics)
        except BetasurfError:
            return False
        return isinstance(metrics, dict) and {"version", "surfels", "backend"} <= metrics.keys()

    def holds(self, path: Path) -> bool:
        """Whether there is a run here, and `path` is one of its results."""
        results = {result.resolve() for result in self.results}
        return self.record.exists() and path.exists() and path.resolve() in results

    @contextmanager
    def claimed(self) -> Iterator[None]:
        """Make the folder, and keep other fits out of it."""
        lock = FileLock(self.path / ".lock", timeout=0)
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            lock.acquire()
            for folder in (self.path, self.stages, *self.path.glob("*masks/**/")):
                clear_up(folder)
        except Timeout as error:
            raise BetasurfError(
                f"{self.path}: another fit is writing here. Wait for it, or choose another --out."
            ) from error
        except OSError as error:
            raise BetasurfError(
                f"{self.path}: cannot be written ({error.strerror}). Choose another --out."
            ) from error
        try:
            yield
        finally:
            lock.release()

    def require_unused(self, config: Path | None = None) -> None:
        """The file given as `config` is the user's, whoever wrote it."""

        def is_left_by_a_fit(path: Path) -> bool:
            if path == self.lights:
                return is_found_lights(path)
            if config and config.samefile(path):
                return False
            is_ours = path == self.settings or is_unmarked_picture(path)
            return is_ours and is_written_settings(self.settings)

        if self.checkpoint.exists():  # any results beside it are an earlier fit's
            cure = "holds an unfinished run. Add --resume to continue it or --overwrite to restart"
        elif self.is_finished:
            cure = "holds a finished run. Add --overwrite to redo the stages that have changed"
        elif taken := [path.name for path in self.results if path.exists()]:
            cure = f"already holds {', '.join(taken)}. Add --overwrite to replace that"
        else:
            written = self.settings, self.plan, self.preview, self.lights
            require_replaceable(written, False, is_left_by_a_fit)
            return
        raise BetasurfError(f"{self.path}: {cure}, or choose another --out.")

    def require_surfels(self) -> None:
        if missing := [path.name for path in (self.surfels, self.record) if not path.is_file()]:
            cure = (
                "Finish it with `fit --resume`"
                if self.checkpoint.exists()
                else "Give the folder that `fit` wrote"
            )
            raise BetasurfError(
                f"{self.path}: is not a finished run, for it has no {missing[0]}. {cure}."
            )
