"""Masks of an object against a black or a plain backdrop."""
