"""What a user says of a point of a photograph."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Click:
    """`x` and `y` are shares of the width and height of the `image`, as a viewer shows it."""

    image: str
    x: float
    y: float
    is_object: bool
