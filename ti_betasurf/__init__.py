"""Meshes from a few photographs under known lights, by fitting beta surfels."""
