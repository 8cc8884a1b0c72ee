"""How long each stage took, and how long the rest will take."""

import time

from ti_betasurf.io.scenes.capture import ImageSet
from ti_betasurf.pipeline.observer import Cancelled, Observer, Status
from ti_betasurf.scene.settings import Settings

TAICHI = 5.0  # times as long as SYCL, on a CPU
PROMPTED = 1.0  # seconds a photograph
KERNEL_STAGES = ("calibration", "fit")
PRIOR_SECONDS = 4.0  # of measurement, against which the usual speed counts as much


def usual_seconds(images: ImageSet, settings: Settings) -> dict[str, float]:
    """For each stage in its order, with SYCL on two cores."""
    given, count = images.calibration, min(len(images.paths), 64)
    has_lights = given and given.records[0].lamps
    rays = settings.iterations * (settings.first_rays + settings.last_rays) / 2
    return {
        "images": 0.0,
        "cameras": 0.0 if given else 0.2 * count,
        "masks": (0.05 if given else 0.35) * count,
        "depth": 0.0 if given and not given.on_ground else 0.15 * count,
        "plan": 0.2,
        "calibration": 0.5 if has_lights else 4.0,
        "start": 0.4,
        "fit": 2.6e-6 * rays * (1 + settings.bounces),
        "surface": 2.0 * (0.007 / settings.voxel) ** 2,
        "refinement": (6.0 if has_lights else 14.0) * settings.detail_effort * settings.detail,
        "export": 2.0,
    }


class Clock:
    """Tells an observer the time left: the usual times, scaled by the speed that is measured."""

    def __init__(self, name: str, usual: dict[str, float], observer: Observer) -> None:
        self.name, self._usual, self._observer = name, usual, observer
        self._began, self.stage = time.perf_counter(), "images"
        self.seconds: dict[str, float] = {}  # including what stored results once took
        self._stage_began, self._fraction = self._began, 0.0
        self._first_report: tuple[float, float] | None = None
        self._measured = self._expected = PRIOR_SECONDS

    def use_features(self, count: int) -> None:
        """Photographs without a sheet take longer to segment."""
        self._usual["masks"] = PROMPTED * count
        self._measured = self._expected = PRIOR_SECONDS  # the cameras were expected sooner too

    def use_taichi(self) -> None:
        self._usual |= {stage: TAICHI * self._usual[stage] for stage in KERNEL_STAGES}

    def begin(self, stage: str, fraction: float | None = None) -> None:
        """A stage may be taken up again, at some `fraction`."""
        self.stage, self._stage_began = stage, time.perf_counter()
        self._fraction, self._first_report = 0.0, None
        self.report(fraction)

    def end(self, stored_seconds: float | None = None) -> float:
        """Returns how long the stage took, now or when its result was stored."""
        seconds = time.perf_counter() - self._stage_began
        if stored_seconds is None and self.stage not in KERNEL_STAGES:
            self._measured += seconds
            self._expected += self._usual[self.stage] * (self.stage not in self.seconds)
        self.seconds[self.stage] = self.seconds.get(self.stage, 0) + (stored_seconds or seconds)
        self._tell(1.0, 0.0, "")
        return self.seconds[self.stage]

    def report(self, fraction: float | None = None, note: str = "") -> None:
        now = time.perf_counter()
        spent, usual = now - self._stage_began, self._usual[self.stage] * self._slowness
        if fraction is not None:
            self._fraction, self._first_report = fraction, self._first_report or (now, fraction)
        if self._first_report:  # a resumed fit does not begin at 0
            since, first = self._first_report
            rate = (now - since + 0.05 * usual) / (self._fraction - first + 0.05)
            self._tell(self._fraction, rate * (1 - self._fraction), note)
        else:
            left = max(usual - spent, 0.2 * spent, 1e-3)
            self._tell(spent / (spent + left), left, note)
        if self._observer.is_cancelled():
            raise Cancelled

    @property
    def _slowness(self) -> float:
        return self._measured / self._expected

    def _tell(self, fraction: float, left: float, note: str) -> None:
        later = [*self._usual.values()][[*self._usual].index(self.stage) + 1 :]
        seconds, left = time.perf_counter() - self._began, left + self._slowness * sum(later)
        self._observer.on_progress(Status(self.name, self.stage, fraction, seconds, left, note))
