"""Masks in clutter, by a pretrained segmenter that is prompted from the geometry."""
