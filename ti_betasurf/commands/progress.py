"""A job's progress: a bar on a terminal, and an occasional line in a log."""

import sys
from typing import Any

from ti_betasurf.pipeline.observer import Observer, Status

LOG_LINES = 10  # in the fit
LONGEST_SILENCE, REDRAW = 30.0, 0.2  # seconds
BAR = "{percentage:3.0f}%|{bar}| {desc}"


class ProgressDisplay(Observer):
    """It starts afresh with each job."""

    def __init__(self, may_draw: bool = True) -> None:
        self._draws = may_draw and sys.stderr.isatty()
        self._bar: Any = None
        self._shown = Status("", "", 0, 0, 0)

    def on_progress(self, status: Status) -> None:
        from tqdm import tqdm

        last, silence = self._shown, status.seconds - self._shown.seconds
        is_new = (status.scene, status.stage) != (last.scene, last.stage)
        text = f"{status.note or status.stage}, {tqdm.format_interval(status.seconds_left)} left"
        if not self._draws:
            tenths, before = (int(one.fraction * LOG_LINES) for one in (status, last))
            if (status.note and (is_new or tenths > before)) or silence > LONGEST_SILENCE:
                print(f"{status.scene}: {text}", file=sys.stderr, flush=True)
                self._shown = status
        elif (status.stage, status.fraction) == ("export", 1):
            self.close()
        elif is_new or silence > REDRAW:
            self._bar = (
                tqdm(total=1, bar_format=BAR, leave=False) if self._bar is None else self._bar
            )
            self._bar.n = status.seconds / (status.seconds + status.seconds_left + 1e-9)
            self._bar.set_description_str(text)
            self._shown = status

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()
        self._bar = None
