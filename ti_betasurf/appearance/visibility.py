"""What each photograph can see of a mesh. It takes rays to find out, so it serves a few steps."""

import numpy as np

from ti_betasurf.appearance.photo_tables import PhotoTables
from ti_betasurf.mesh.rays import Tracer
from ti_betasurf.threads import each

TURNED_AWAY = -0.1  # a vertex with a lower cosine to a camera has no face worth looking at


class Visibility:
    """`vertices` has a mask for each photograph. `bits` holds 32 of those in each row."""

    def __init__(self, tracer: Tracer, tables: PhotoTables) -> None:
        self.tables, self.kernels, points = tables, tables.kernels, tracer.mesh.vertices
        shown = each(
            lambda x: tracer.open_to(x.eye, x.frames(points), TURNED_AWAY), tables.viewpoints
        )
        by_viewpoint = dict(zip(tables.viewpoints, shown, strict=True))
        self.vertices = [by_viewpoint[photo.viewpoint] for photo in tables.photos]
        bits = np.zeros((-(-len(self.vertices) // 32), points.shape[1]), np.uint32)
        for index, mask in enumerate(self.vertices):
            bits[index // 32] |= mask * np.uint32(1 << index % 32)
        self.bits = self.kernels.upload(bits.view(np.int32))
