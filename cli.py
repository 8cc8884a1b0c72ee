"""The `betasurf` command, for use in a checkout."""

from ti_betasurf.commands.main import main

if __name__ == "__main__":
    main()
