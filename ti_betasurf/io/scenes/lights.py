"""Lights as JSON describes them, in a scene file or in a file of their own."""

import logging
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, cast, get_args

import numpy as np

from ti_betasurf.errors import BetasurfError
from ti_betasurf.io.json_file import read_bytes, read_json
from ti_betasurf.io.scenes.fields import Fields
from ti_betasurf.limits import require_within_limit
from ti_betasurf.scene.camera import Camera
from ti_betasurf.scene.lights import AmbientLight, DistantLight, Light, PointLight, SpotLight, moved
from ti_betasurf.scene.views import FixedTo

EXAMPLE = '"lights": [{"position": [2, 1, 2], "intensity": 15}]'
_KEYS = (
    "position",
    "direction",
    "intensity",
    "power",
    "color",
    "frame",
    "type",
    "name",
    "axis",
    "exponent",
)
MARK = "found_by"  # the key that tells a fit's lights file from one that a user wrote
KINDS = {PointLight: "point", SpotLight: "point", DistantLight: "distant", AmbientLight: "ambient"}
_TYPES = {"point": "position", "ambient": "intensity"} | dict.fromkeys(
    ("distant", "directional", "sun"), "direction"
)

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Lamp:
    """A light before it is placed in a view."""

    light: Light
    on_camera: bool = False
    intensity_known: bool = True
    axes_known: bool = True  # programs that write lists of directions differ on them

    def in_world(self, camera_to_world: np.ndarray) -> Light:
        return moved(self.light, camera_to_world) if self.on_camera else self.light


@dataclass(frozen=True)
class LightsFile:
    """Lamps for every image, and for those images that have their own."""

    fields: Fields
    shared: tuple[Lamp, ...]
    by_image: dict[str, tuple[Lamp, ...]]

    def lamps_for(self, image: str) -> tuple[Lamp, ...]:
        matches = self.by_image.get(next((n for n in _names(image) if n in self.by_image), ""))
        if matches or self.shared or not self.by_image:
            return matches or self.shared
        raise self.fields.error(
            f'there are no lights for {image}. Add it under "images", or add {EXAMPLE} for '
            "every image that has none of its own."
        )

    def require_images_among(self, images: list[str]) -> None:
        """A misspelt image would otherwise get the shared lights without a word."""
        known = {name for image in images for name in _names(image)}
        if unknown := sorted(self.by_image.keys() - known):
            raise self.fields.error(
                f'"images" names {unknown[0]}, which is not in the scene. Name it as the '
                f"calibration does (such as {images[0]}), or remove it."
            )


def load_lights(path: str | Path) -> Callable[[Camera, str], tuple[Light, ...]]:
    """Read a lights file. The result gives the world's lights for a camera and its image's name."""
    file = read_lights_file(Path(path), from_colmap=np.eye(4))
    if not file.shared and not file.by_image:
        raise file.fields.error(f"no lights apply to every view. Add {EXAMPLE}.")
    return lambda camera, image: tuple(
        lamp.in_world(camera.to_world) for lamp in file.lamps_for(image or "these views")
    )


def read_lights_file(path: Path, from_colmap: np.ndarray | None = None) -> LightsFile:
    content = read_json(path)
    fields = Fields.of({"lights": content} if isinstance(content, list) else content, str(path))
    fields.require_known_version()
    fields.refuse_misspelt(("lights", "images", "color_space", "lights_fixed_to"))
    images = Fields.of(fields.values.get("images", {}), f'{path}, "images"')
    return LightsFile(
        fields,
        parse_lamps(fields.values.get("lights", []), fields.where, from_colmap),
        {
            name.replace("\\", "/"): parse_lamps(entries, f"{path}, {name}", from_colmap)
            for name, entries in images.values.items()
        },
    )


def warn_if_unused(path: Path, reason: str) -> None:
    """A fit's own lights file passes in silence, since a run may share its scene's folder."""
    if path.is_file() and f'"{MARK}"'.encode() not in read_bytes(path, "bytes of JSON or XML"):
        log.warning(f"{path}: went unused, since {reason}")


def parse_lamps(
    entries: Any, where: str, from_colmap: np.ndarray | None = None
) -> tuple[Lamp, ...]:
    """`from_colmap` takes the lights given in COLMAP's frame to the frame of the poses."""
    entries = [entries] if isinstance(entries, dict) else entries
    if not isinstance(entries, list):
        raise BetasurfError(f"{where}: the lights must be a list, as in {EXAMPLE}.")
    require_within_limit("lights in a view", len(entries), where, "Merge neighbouring lights.")
    return tuple(
        _parse_lamp(Fields.of(entry, f"{where}, lights[{index}]"), from_colmap)
        for index, entry in enumerate(entries)
    )


def parse_colour(fields: Fields, key: str) -> np.ndarray:
    expected = "one number or [r, g, b], with none below zero"
    colour = fields.array(key, [(), (1,), (3,)], expected) * np.ones(3)
    if (colour < 0).any():
        raise fields.wrong(key, expected)
    return colour


def parse_fixed_to(fields: Fields) -> FixedTo | None:
    return cast(FixedTo | None, fields.choice("lights_fixed_to", get_args(FixedTo)))


def _parse_lamp(fields: Fields, from_colmap: np.ndarray | None) -> Lamp:
    fields.require_only(_KEYS)
    kind = fields.choice("type", _TYPES)
    places = ("position" in fields) + ("direction" in fields)
    if kind == "ambient" and places:
        raise fields.error('ambient light has no "position" or "direction". Remove that key.')
    if kind != "ambient" and places != 1:
        raise fields.error(
            'give a light either a "position" or, if it is distant, a "direction" toward it.'
        )
    if kind and _TYPES[kind] not in fields:
        raise fields.error(f'a {kind} light has a "{_TYPES[kind]}". Give it one, or drop "type".')
    if "intensity" in fields and "power" in fields:
        raise fields.error('"intensity" and "power" say the same thing. Keep one of them.')

    intensity = parse_colour(fields, "color") if "color" in fields else np.ones(3)
    if "intensity" in fields:
        intensity *= parse_colour(fields, "intensity")
    elif "power" in fields:
        # Blender's point lamps are in watts, and its suns already in watts per square metre.
        intensity *= parse_colour(fields, "power") / (4 * np.pi if "position" in fields else 1)

    light: Light
    if kind == "ambient":
        light = AmbientLight(intensity)
    elif "position" in fields:
        light = PointLight(fields.vector("position"), intensity)
    else:
        direction = fields.vector("direction")
        if not direction.any():
            raise fields.wrong("direction", "a vector that points toward the light")
        light = DistantLight(direction / np.linalg.norm(direction), intensity)

    if "axis" in fields or "exponent" in fields:
        light = _with_beam(light, fields)

    frame = fields.choice("frame", ("world", "camera", "colmap"))
    if frame == "colmap":
        if from_colmap is None:
            raise fields.error(
                '"frame" is "colmap", but no "applied_transform" says how the poses were turned '
                "from COLMAP's frame. Add that, or give the light in the frame of the poses."
            )
        light = moved(light, from_colmap)
    return Lamp(light, frame == "camera", "intensity" in fields or "power" in fields)


def _with_beam(light: Light, fields: Fields) -> SpotLight:
    if not isinstance(light, PointLight) or "axis" not in fields:
        raise fields.error(
            'an LED has a "position", an "axis" along which it shines, and an "exponent". Give it '
            "the first two, or drop the last two."
        )
    axis = fields.vector("axis")
    if not axis.any():
        raise fields.wrong("axis", "a vector along which the light shines")
    expected = "a number of at least 0"
    exponent = float(fields.array("exponent", [()], expected)) if "exponent" in fields else 1.0
    if exponent < 0:
        raise fields.wrong("exponent", expected)
    return SpotLight(light.position, light.intensity, axis / np.linalg.norm(axis), exponent)


def _names(image: str) -> tuple[str, ...]:
    """The ways to name an image, from the most to the least exact."""
    path = Path(image)
    return image, f"images/{image}", image.removesuffix(path.suffix), path.name, path.stem
