"""Corrections to the lights. A lamp that several views share has one correction."""

from collections.abc import Sequence

import numpy as np

from ti_betasurf.fitting.rig.correction import Correction
from ti_betasurf.fitting.rig.lamp_identities import identify_lamps
from ti_betasurf.fitting.rig.poses import turned
from ti_betasurf.rendering.ray_grid import DISTANT, INTENSITY, LIGHT_COLUMNS, PLACE, pack_lights
from ti_betasurf.scene.camera import Camera
from ti_betasurf.scene.lights import Light

# A lamp's columns: a nudge to its direction, then logs of its nearness, brightness and colour.
TURN, NEARNESS, BRIGHTNESS, TINT = slice(0, 3), slice(3, 4), slice(4, 5), slice(5, 8)
RATES = np.array([4e-3] * 3 + [0.02, 0.01] + [2e-3] * 3)
PRIORS = np.array([0.05] * 3 + [0.02, 0.08] + [0.08] * 3)
SLIGHT = np.array([0.035] * 3 + [0.15, 0.08] + [0.03] * 3)
AMBIENT_RATE, AMBIENT_PRIOR, AMBIENT_SLIGHT = 4e-3, 0.15, 0.04  # for a share of the lamps' light


class Lamps:
    """Its tables are those of `pack_lights`, one for each view, padded beyond their `lengths`."""

    def __init__(self, cameras: Sequence[Camera], lights: Sequence[Sequence[Light]]) -> None:
        tables = [pack_lights(own) for own in lights]
        self.lengths = [len(table) for table in tables]
        self._given = np.zeros((len(tables), max(self.lengths), LIGHT_COLUMNS))
        for padded, table in zip(self._given, tables, strict=True):
            padded[: len(table)] = table
        self._identities = identities = identify_lamps(cameras, lights)
        self._rows = identities.view, np.concatenate([np.arange(1, end) for end in self.lengths])
        self._on_camera, rows = identities.on_camera[:, None], self._given[self._rows]
        self._axes, self._origin = self._carriers(np.array([one.to_world for one in cameras]))
        self._distance = np.linalg.norm(rows[:, PLACE], axis=1, keepdims=True).clip(1e-6)
        self._heading, self._is_near = rows[:, PLACE] / self._distance, self._distance < DISTANT / 2
        # What a surface gets from the lamps, on average over its directions.
        irradiance = rows[:, INTENSITY] / self._distance**2
        self._level = irradiance.sum(axis=0) / (4 * np.pi * len(cameras))

        views_lit = np.bincount(identities.lamp)[:, None] / len(cameras)
        self.lamps = Correction((len(views_lit), 8), RATES, views_lit * PRIORS, SLIGHT)
        self.ambient = Correction((1,), AMBIENT_RATE, AMBIENT_PRIOR, AMBIENT_SLIGHT)

    def tables(self, to_world: np.ndarray) -> np.ndarray:
        """For cameras at these poses."""
        change, tables = self.lamps.value[self._identities.lamp], self._given.copy()
        toward, _, distance = self._nudged()
        axes, origin = self._carriers(to_world)
        tables[*self._rows, PLACE] = turned(self._on_mount(distance * toward), axes) + origin
        colour = np.exp(change[:, BRIGHTNESS] + change[:, TINT])
        tables[*self._rows, INTENSITY] *= colour * (distance / self._distance) ** 2
        tables[:, 0, INTENSITY] += self.ambient.value * self._level
        return tables

    def adjoint(
        self, to_world: np.ndarray, tables: np.ndarray, d_tables: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The gradients by the lamps' correction, by the ambient light's, and by the poses."""
        toward, length, distance = self._nudged()
        d_place = d_tables[*self._rows, PLACE]
        d_colour = d_tables[*self._rows, INTENSITY] * tables[*self._rows, INTENSITY]
        d_position = turned(d_place, self._axes @ self._carriers(to_world)[0].swapaxes(1, 2))
        d_distance, d_brightness = (
            x.sum(axis=1, keepdims=True) for x in (d_position * toward, d_colour)
        )
        d_nudge = distance / length * (d_position - d_distance * toward)
        d_nearness = -(distance * d_distance + 2 * d_brightness) * self._is_near
        d_turn, d_lamps = (
            turned(d_nudge, self._axes.swapaxes(1, 2)),
            np.zeros_like(self.lamps.value),
        )
        np.add.at(
            d_lamps, self._identities.lamp, np.hstack([d_turn, d_nearness, d_brightness, d_colour])
        )

        arm = np.hstack([self._on_mount(distance * toward), np.ones_like(distance)])
        d_poses = np.zeros_like(to_world)
        carried = (self._on_camera * d_place)[:, :, None] * arm[:, None]
        np.add.at(d_poses[:, :3], self._identities.view, carried)
        return d_lamps, np.array([(d_tables[:, 0, INTENSITY] @ self._level).sum()]), d_poses

    def fix_gauge(self) -> None:
        """Keep the lamps' overall brightness and colour, which only the albedo would answer for."""
        if not len(change := self.lamps.value):
            return
        for columns in (BRIGHTNESS, TINT) if change.any() else ():
            change[:, columns] -= np.median(change[:, columns], axis=0)
        least = float((self._given[:, 0, INTENSITY] / self._level.clip(1e-30)).min())
        np.maximum(self.ambient.value, -least, out=self.ambient.value)

    def _nudged(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each lamp's direction, the length that this was scaled from, and its distance."""
        change = self.lamps.value[self._identities.lamp]
        heading = self._heading + turned(change[:, TURN], self._axes)
        length = np.linalg.norm(heading, axis=1, keepdims=True).clip(1e-12)
        distance = self._distance * np.exp(-change[:, NEARNESS] * self._is_near)
        return heading / length, length, distance

    def _on_mount(self, position: np.ndarray) -> np.ndarray:
        return turned(position - self._origin, self._axes.swapaxes(1, 2))

    def _carriers(self, to_world: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The axes and origin of what each lamp is fixed to: its camera, or the world."""
        poses = to_world[self._identities.view]
        axes = np.where(self._on_camera[..., None], poses[:, :3, :3], np.eye(3))
        return axes, self._on_camera * poses[:, :3, 3]
