"""The optimisation of the surfels: the loop, its schedule and density control.

The losses are kernels, in each backend's `loss` file. `targets.py` weighs them.
"""
