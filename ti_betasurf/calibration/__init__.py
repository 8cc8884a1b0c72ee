"""Lights, exposures and outlier views, as short fits and searches find them."""
