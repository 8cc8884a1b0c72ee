"""The annotations of the kernels and their functions, which Taichi reads as well as mypy."""

from collections import namedtuple
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, TypeAlias, TypeVar, cast, dataclass_transform

import taichi as ti

if TYPE_CHECKING:
    Vec3: TypeAlias = Any
    Span: TypeAlias = Any
    Array: TypeAlias = Any
    Table: TypeAlias = Any
    Vector: TypeAlias = Any
    Constant: TypeAlias = Any
    Counter: TypeAlias = Any
else:
    Vec3 = ti.math.vec3
    Span = ti.math.ivec2  # from, and up to
    Array = ti.types.ndarray()  # as a kernel takes it
    Table = ti.template()  # the same, as the kernel hands it on
    Vector = ti.template()  # of any length
    Constant = ti.template()  # known when the kernel is compiled
    Counter = ti.template()  # an integer that the function changes

T = TypeVar("T")


class _ByReference(ti.template):
    """An annotation that is also its type's constructor."""

    def __init__(self, make: Callable[..., Any]) -> None:
        self._make = make
        self.__module__ = make.__module__  # Taichi warns of calls to what is not its own

    def __call__(self, *values: Any, **fields: Any) -> Any:
        return self._make(*values, **fields)


@dataclass_transform()
def argument(fields: type[T]) -> type[T]:
    """A record that the host passes to a kernel by value."""
    return ti.dataclass(fields)


@dataclass_transform(kw_only_default=True)
def record(fields: type[T]) -> type[T]:
    """Variables that functions pass by reference. A `float` is as wide as the kernel's."""
    return cast(type[T], _ByReference(ti.Struct))


@dataclass_transform()
def bundle(fields: type[T]) -> type[T]:
    """One name, at compile time, for several of a kernel's arguments. Make it in `ti.static`."""
    names, given = fields.__annotations__, vars(fields)
    defaults = [given[name] for name in names if name in given]
    members = namedtuple(fields.__name__, names, defaults=defaults)  # type: ignore[misc]
    methods = {name: value for name, value in given.items() if callable(value)}
    return cast(type[T], _ByReference(type(fields.__name__, (members,), methods)))
