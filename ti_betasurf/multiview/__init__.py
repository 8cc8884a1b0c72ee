"""Geometry from several views: bounds, the visual hull, stereo, and checks of the poses."""
