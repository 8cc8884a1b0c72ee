"""The renderer's interface, and the choice of the backend that runs it."""
