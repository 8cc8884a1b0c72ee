"""Cameras from a sheet of markers, and our own sheet to print."""
