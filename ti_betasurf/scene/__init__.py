"""Cameras, lights, views and surfels: plain typed data."""
