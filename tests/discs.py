"""A few surfels, placed by hand and rendered."""

import numpy as np
import torch

from ti_betasurf.rendering.backend import CHANNELS
from ti_betasurf.rendering.function import render_channels
from ti_betasurf.scene.camera import Camera, look_at
from ti_betasurf.scene.lights import PointLight
from ti_betasurf.scene.transport import Transport

UP = (0, 0, 1)
# The middle pixel looks straight down the z axis, from a height of 2.
OVERHEAD = Camera(
    9, 9, 20.0, 20.0, 4.5, 4.5, look_at(np.array([0, 0, 2.0]), np.zeros(3), np.eye(3)[1])
)
EXACT = Transport(cutoff=0.0)


def lamp(*position, intensity=(3.0, 2.0, 1.0)):
    return PointLight(np.array(position, float), np.array(intensity))


def matrix(discs):
    return torch.tensor(discs, dtype=torch.float64).reshape(-1, 14).T.contiguous()


def channels(backend, discs, lights=(), camera=OVERHEAD, transport=EXACT):
    image = render_channels(backend, matrix(discs), camera, lights, transport).numpy()
    return {name: np.moveaxis(image[rows], 0, 2) for name, rows in CHANNELS.items()}


def middle(backend, discs, lights=(), **options):
    return {
        name: image[4, 4] for name, image in channels(backend, discs, lights, **options).items()
    }
