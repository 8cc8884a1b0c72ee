"""Data sets rendered from a mesh with Blender Cycles."""
