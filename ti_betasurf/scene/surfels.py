"""Beta surfels as users hold them: in torch tensors."""

from collections.abc import Iterator
from dataclasses import dataclass, fields, replace

import numpy as np
import torch

from ti_betasurf.errors import BetasurfError
from ti_betasurf.scene.frame import Frame
from ti_betasurf.scene.parameters import ROWS, require_finite


@dataclass(frozen=True, eq=False)
class Surfels:
    """N flat discs with α(u, v) = opacity · (1 − u² − v²)^(4·exp(beta)).

    `rotation` is a quaternion (w, x, y, z) of any length. It takes the x, y and z axes to the two
    tangents and the normal. `scale` holds the radii along the tangents.
    """

    position: torch.Tensor  # (N, 3)
    rotation: torch.Tensor  # (N, 4)
    scale: torch.Tensor  # (N, 2)
    albedo: torch.Tensor  # (N, 3), linear RGB
    opacity: torch.Tensor  # (N,)
    beta: torch.Tensor  # (N,)

    def __post_init__(self) -> None:
        for (name, rows), values in zip(ROWS.items(), self.tensors(), strict=True):
            width = rows.stop - rows.start
            shape = (len(self.position), width) if width > 1 else (len(self.position),)
            if not isinstance(values, torch.Tensor) or values.shape != shape:
                raise BetasurfError(f"Surfels: {name} must be a torch tensor of shape {shape}.")

    def __len__(self) -> int:
        return len(self.position)

    def tensors(self) -> Iterator[torch.Tensor]:
        """The six tensors, as an optimiser wants them."""
        return (getattr(self, field.name) for field in fields(self))

    def in_frame(self, frame: Frame) -> "Surfels":
        """Positions come out as float64, since either frame may be far from its origin."""
        position = frame.place(self.position).to(self.position.device)
        return replace(self, position=position, scale=self.scale / frame.size)

    def require_finite(self, source: object) -> None:
        require_finite(to_parameters(self), source)


def to_matrix(surfels: Surfels) -> torch.Tensor:
    return torch.cat(
        [values.T if values.ndim > 1 else values[None] for values in surfels.tensors()]
    )


def from_matrix(matrix: torch.Tensor) -> Surfels:
    return Surfels(*(matrix[rows].T.squeeze(1).clone() for rows in ROWS.values()))


def to_parameters(surfels: Surfels) -> np.ndarray:
    return to_matrix(surfels).detach().cpu().double().numpy()


def from_parameters(parameters: np.ndarray, precise: bool) -> Surfels:
    """As float32, but for `precise` positions, which are float64."""
    matrix = torch.tensor(parameters, dtype=torch.float64)
    surfels = from_matrix(matrix.float())
    return replace(surfels, position=from_matrix(matrix).position) if precise else surfels
