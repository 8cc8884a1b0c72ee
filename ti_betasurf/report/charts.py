"""The report's charts, as SVG."""

from collections.abc import Sequence
from html import escape

import numpy as np

WIDTH, HEIGHT = 560, 220
LEFT, RIGHT, TOP, BOTTOM = 64, 544, 36, 192


def curve(title: str, steps: np.ndarray, values: np.ndarray, is_log: bool = False) -> str:
    if not len(steps):
        return ""
    levels = np.log(np.maximum(values, 1e-12)) if is_log else values
    low, high = (levels.min(), levels.max()) if is_log else (0, max(levels.max(), 1))
    x = LEFT + (RIGHT - LEFT) * steps / max(steps[-1], 1)
    y = BOTTOM + (TOP - BOTTOM) * (levels - low) / (high - low or 1)
    points = " ".join(f"{a:.1f},{b:.1f}" for a, b in zip(x, y, strict=True))
    ticks = np.linspace(low, high, 3)
    marks = f'<polyline points="{points}"/>' + _text(RIGHT, HEIGHT - 10, f"step {steps[-1]:.0f}")
    return _chart(title, np.exp(ticks) if is_log else ticks, marks)


def bars(title: str, names: Sequence[str], values: np.ndarray) -> str:
    high, width = max(1.0, float(values.max(initial=0))), (RIGHT - LEFT) / max(len(values), 1)
    heights = (BOTTOM - TOP) * values / high
    marks = "".join(
        f'<rect x="{LEFT + k * width:.1f}" y="{BOTTOM - heights[k]:.1f}" width="{0.8 * width:.1f}" '
        f'height="{heights[k]:.1f}"><title>{escape(name)}: {values[k]:.2f}</title></rect>'
        for k, name in enumerate(names)
    )
    return _chart(title, np.linspace(0, high, 3), marks)


def _chart(title: str, ticks: np.ndarray, marks: str) -> str:
    grid = "".join(
        f'<line x1="{LEFT}" x2="{RIGHT}" y1="{y}" y2="{y}"/>'
        + _text(LEFT - 8, y + 4, f"{tick:.4g}")
        for tick, y in zip(ticks, np.linspace(BOTTOM, TOP, len(ticks)), strict=True)
    )
    heading = _text(LEFT, 20, title, "start")
    return (
        f'<svg viewBox="0 0 {WIDTH} {HEIGHT}" role="img" aria-label="{title}">'
        f"{heading}{grid}{marks}</svg>"
    )


def _text(x: float, y: float, text: str, anchor: str = "end") -> str:
    return f'<text x="{x}" y="{y}" text-anchor="{anchor}">{text}</text>'
