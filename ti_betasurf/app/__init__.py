"""`betasurf app`: a local web app over the pipeline. docs/architecture.md draws it."""
