"""Our dataclasses as JSON beside a list of arrays, so that they can be stored with no pickle."""

from collections.abc import Callable, Sequence
from dataclasses import fields, is_dataclass
from importlib import import_module
from typing import Any

import numpy as np
from trimesh import Trimesh

from ti_betasurf.mesh.colours import vertex_colours

_SEQUENCES = {"tuple": tuple, "list": list}


def encode(value: Any, leaf: Callable[[Any], Any]) -> Any:
    """A tree for JSON. `leaf` is asked first, and must answer for arrays and paths."""
    if (own := leaf(value)) is not None:
        return ["leaf", own]
    if isinstance(value, np.generic):  # as a Python number, it would round otherwise
        return ["scalar", value.dtype.str, value.item()]
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, range):
        return ["range", value.start, value.stop, value.step]
    if isinstance(value, Trimesh):
        parts = np.asarray(value.vertices), np.asarray(value.faces), vertex_colours(value)
        return ["mesh", encode((*parts, value.metadata, dict(value.vertex_attributes)), leaf)]
    if isinstance(value, dict):
        return ["dict", encode([*value.items()], leaf)]
    if is_dataclass(value):
        kept = {x.name: getattr(value, x.name) for x in fields(value) if x.compare}
        return [f"{type(value).__module__}:{type(value).__name__}", encode(kept, leaf)]
    return [_SEQUENCES[type(value).__name__].__name__, *(encode(item, leaf) for item in value)]


def decode(tree: Any, leaf: Callable[[Any], Any]) -> Any:
    if not isinstance(tree, list):
        return tree
    kind, *parts = tree
    if kind == "leaf":
        return leaf(parts[0])
    parts = [decode(part, leaf) for part in parts]
    if kind in _SEQUENCES:
        return _SEQUENCES[kind](parts)
    return (_MAKERS.get(kind) or _dataclass_named(kind))(*parts)


def _mesh(parts: Sequence[Any]) -> Trimesh:
    vertices, faces, colours, metadata, attributes = parts
    mesh = Trimesh(vertices, faces, vertex_colors=colours, metadata=metadata, process=False)
    mesh.vertex_attributes = attributes
    return mesh


_MAKERS: dict[str, Callable[..., Any]] = {
    "scalar": lambda dtype, value: np.dtype(dtype).type(value),
    "range": range,
    "mesh": _mesh,
    "dict": dict,
}


def _dataclass_named(name: str) -> Callable[[dict[str, Any]], Any]:
    module, _, own = name.partition(":")
    if not module.startswith("ti_betasurf.") or "__" in module:
        raise ValueError(f"{name} is not ours")
    if not (isinstance(kind := getattr(import_module(module), own), type) and is_dataclass(kind)):
        raise ValueError(f"{name} is not plain data")
    return lambda values: kind(**values)
