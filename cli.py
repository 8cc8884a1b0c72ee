"""The `betasurf` command, for use in a checkout."""

from ti_betasurf.commands.main import run

if __name__ == "__main__":
    run()
