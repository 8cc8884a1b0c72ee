"""Cameras from the photographs alone, by structure from motion."""
