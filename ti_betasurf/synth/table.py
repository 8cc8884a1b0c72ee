"""Our marker sheet on a wooden table. Lengths are millimetres, in the frame of its markers."""

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg

from ti_betasurf.cameras.markers.design import Design
from ti_betasurf.cameras.markers.page import draw_page, page_bounds
from ti_betasurf.scene.srgb import from_srgb8
from ti_betasurf.synth.model import Part

PAPER, INK = 0.8, 0.04  # albedos
PAPER_THICKNESS = 0.1
TABLE_SIDE = 1200


def printed(design: Design) -> np.ndarray:
    """The page as 8-bit sRGB."""
    figure = draw_page(design)
    figure.set_dpi(200)
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    return np.array(canvas.buffer_rgba())[..., :3]


def albedo_of(page: np.ndarray) -> np.ndarray:
    return (INK + (PAPER - INK) * from_srgb8(np.arange(256))).astype(np.float32)[page]


def wood(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """The table's albedo."""
    grain = 1 + 0.15 * np.sin(0.35 * y + 2 * np.sin(0.02 * x) + 3 * np.sin(0.05 * y))
    return grain[..., None] * np.array([0.4, 0.25, 0.13], np.float32)


def sheet_on_table(design: Design) -> list[Part]:
    ticks = np.arange(TABLE_SIDE, dtype=np.float32) - TABLE_SIDE / 2
    edges = TABLE_SIDE / 2 * np.array([[-1, -1], [1, 1]])
    return [
        _rectangle(page_bounds(design), 0, albedo_of(printed(design))[::-1], roughness=0.8),
        _rectangle(edges, -PAPER_THICKNESS, wood(*np.meshgrid(ticks, ticks)), roughness=0.5),
    ]


def _rectangle(bounds: np.ndarray, height: float, texture: np.ndarray, roughness: float) -> Part:
    uv = np.array([[[0, 0], [1, 0], [1, 1]], [[0, 0], [1, 1], [0, 1]]], float)
    corners = np.insert(bounds[0] + uv * (bounds[1] - bounds[0]), 2, height, axis=2)
    return Part(corners, np.ones_like(corners), uv, texture, roughness)
