"""The frame and the surfels that a fit starts from."""
