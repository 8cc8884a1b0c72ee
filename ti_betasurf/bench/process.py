"""Timing `betasurf` as a user meets it: a whole process, from a cold interpreter."""

import os
import subprocess
import sys
import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import ti_betasurf
from ti_betasurf.errors import BetasurfError


@dataclass(frozen=True)
class Cost:
    seconds: float
    megabytes: float
    seconds_to_first_step: float | None


def run_command(arguments: Sequence[object]) -> Cost:
    root = str(Path(ti_betasurf.__file__).parent.parent)
    path = os.pathsep.join(filter(None, [root, os.environ.get("PYTHONPATH")]))
    began, first_step, last_line = time.perf_counter(), None, ""
    with subprocess.Popen(
        [sys.executable, "-m", "ti_betasurf", *map(str, arguments)],
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        env=os.environ | {"PYTHONPATH": path},
    ) as process:
        for last_line in process.stdout or ():
            if first_step is None and ": step 1/" in last_line:
                first_step = time.perf_counter() - began
        _, status, usage = os.wait4(process.pid, 0)
        process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        raise BetasurfError(last_line.strip().removeprefix("Error: "))
    megabytes = usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    return Cost(time.perf_counter() - began, megabytes, first_step)
