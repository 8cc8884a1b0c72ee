"""Masks of an object on a marker sheet, against which each view is predicted."""
