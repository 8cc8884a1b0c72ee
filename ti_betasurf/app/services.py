"""What every page can reach."""

from dataclasses import dataclass

from ti_betasurf.app.jobs import Jobs
from ti_betasurf.app.library import Library
from ti_betasurf.app.phone import Phone


@dataclass(frozen=True)
class Services:
    library: Library
    jobs: Jobs
    phone: Phone | None
