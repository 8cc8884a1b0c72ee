"""Timing `betasurf` as a user meets it: a whole process, from a cold interpreter."""

import os
import re
import shutil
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
    megabytes: int | None  # known on Linux only
    seconds_to_first_step: float | None


def _peak_megabytes(process_id: int) -> int | None:
    """Read while the process lives: getrusage would count what its parent held at the fork."""
    try:
        found = re.search(r"VmHWM:\s+(\d+) kB", Path(f"/proc/{process_id}/status").read_text())
    except OSError:
        return None
    return int(found[1]) // 1024 if found else None


def run_command(arguments: Sequence[object], checkout: Path | None = None) -> Cost:
    """With the code in `checkout`, or else with this."""
    root = str((checkout or Path(ti_betasurf.__file__).parent.parent).absolute())
    path = os.pathsep.join(filter(None, [root, os.environ.get("PYTHONPATH")]))
    began, first_step, peak, last_line = time.perf_counter(), None, None, ""
    with subprocess.Popen(
        [sys.executable, "-P", "-m", "ti_betasurf", *map(str, arguments)],
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        env=os.environ | {"PYTHONPATH": path},
    ) as process:
        for last_line in process.stdout or ():
            if first_step is None and ": step 1/" in last_line:
                first_step = time.perf_counter() - began
            peak = _peak_megabytes(process.pid) or peak
    if process.returncode:
        raise BetasurfError(last_line.strip().removeprefix("Error: "))
    return Cost(time.perf_counter() - began, peak, first_step)


def time_fit(
    scene: Path, out: Path, options: Sequence[object], checkout: Path | None = None
) -> Cost:
    """A whole fit: `--overwrite` would reuse the stages that an earlier one stored."""
    if (out / "stages").is_dir():
        shutil.rmtree(out / "stages")
    return run_command(["fit", scene, "--out", out, "--overwrite", *options], checkout)
