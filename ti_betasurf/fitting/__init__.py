"""The optimisation of the surfels: losses, schedule, density control and the loop."""
