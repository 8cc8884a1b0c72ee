"""Surfels that stay as they are, to be rendered many times."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ti_betasurf.rendering.backend import CHANNELS, MATTE, Backend, RoomTables
from ti_betasurf.rendering.ray_grid import pack_lights, ray_grid
from ti_betasurf.rendering.tree import place_surfels
from ti_betasurf.scene.camera import Camera
from ti_betasurf.scene.frame import Frame
from ti_betasurf.scene.lights import Light
from ti_betasurf.scene.transport import Transport

PATHS_PER_PIXEL = 32


class Renderer:
    """Takes over a backend. All that goes in and comes out is in the user's frame and units.

    `gloss` and `room` are as the backend takes them. The normalised frame has the user's axes.
    """

    def __init__(
        self,
        backend: Backend,
        parameters: np.ndarray,
        frame: Frame,
        transport: Transport,
        gain: float = 1.0,
        samples: int = PATHS_PER_PIXEL,
        gloss: tuple[float, float] = MATTE,
        room: RoomTables | None = None,
    ) -> None:
        self.backend, self.frame, self.gain = backend, frame, gain
        self.transport = replace(transport, samples=samples)
        place_surfels(backend, frame.parameters(parameters))
        backend.set_gloss(*gloss)
        backend.set_room(room)

    def look(
        self, camera: Camera, lights: Sequence[Light] = (), direct_only: bool = False
    ) -> dict[str, np.ndarray]:
        """Images of colour, coverage, median depth, albedo (over black) and unit normal."""
        transport = (
            self.transport if lights and not direct_only else replace(self.transport, bounces=0)
        )
        packed = pack_lights([self.frame.light(light) for light in lights])
        self.backend.trace(ray_grid(self.frame.camera(camera), transport), packed, keep_tape=False)
        image = self.backend.image()
        normal = image[CHANNELS["normal_sum"]]
        planes = {
            "colour": self.gain * image[CHANNELS["colour"]],
            "coverage": image[CHANNELS["coverage"]].copy(),
            "depth": self.frame.size * image[CHANNELS["median_depth"]],
            "albedo": image[CHANNELS["albedo_sum"]].copy(),
            "normal": normal / np.sqrt(np.square(normal).sum(axis=0) + 1e-20),
        }
        return {
            name: one[0] if len(one) == 1 else np.moveaxis(one, 0, 2)
            for name, one in planes.items()
        }
