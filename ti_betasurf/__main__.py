"""`python -m ti_betasurf`, which is also what `torchrun -m ti_betasurf` runs."""

from ti_betasurf.commands.main import run

run()
