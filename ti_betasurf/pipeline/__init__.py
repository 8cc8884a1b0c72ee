"""The stages in their order, and the run folder that stores their results."""
