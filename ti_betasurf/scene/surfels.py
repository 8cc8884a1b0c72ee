"""Beta surfels."""

from collections.abc import Iterator
from dataclasses import dataclass, fields

import torch

from ti_betasurf.errors import BetasurfError

# Where each parameter group lies in the (14, N) matrix that the kernels take.
ROWS = {
    "position": slice(0, 3),
    "rotation": slice(3, 7),
    "scale": slice(7, 9),
    "albedo": slice(9, 12),
    "opacity": slice(12, 13),
    "beta": slice(13, 14),
}
PARAMETER_COUNT = 14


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

    def require_finite(self, source: object) -> None:
        faults = {
            f"a non-finite {name}": ~values.isfinite()
            for name, values in zip(ROWS, self.tensors(), strict=True)
        }
        faults["a zero rotation"] = (self.rotation == 0).all(dim=1)
        for fault, where in faults.items():
            if where.any():
                raise BetasurfError(
                    f"{source}: surfel {int(where.nonzero()[0, 0])} has {fault}. "
                    "Correct or remove it."
                )


def to_matrix(surfels: Surfels) -> torch.Tensor:
    return torch.cat(
        [values.T if values.ndim > 1 else values[None] for values in surfels.tensors()]
    )


def from_matrix(matrix: torch.Tensor) -> Surfels:
    return Surfels(*(matrix[rows].T.squeeze(1).clone() for rows in ROWS.values()))


def axes(rotation: torch.Tensor) -> torch.Tensor:
    """The two tangents and the normal of (N, 4) quaternions, as (3, N, 3)."""
    w, v = torch.nn.functional.normalize(rotation, dim=1)[None].split([1, 3], dim=2)
    basis = torch.eye(3, dtype=rotation.dtype)[:, None]
    return basis + 2 * torch.linalg.cross(v, torch.linalg.cross(v, basis) + w * basis)


def rotation_to(normal: torch.Tensor) -> torch.Tensor:
    """Quaternions whose normals lie along the (N, 3) unit vectors. Either side may face them."""
    x, y, z = torch.where(normal[:, 2:] < 0, -normal, normal).T
    return torch.nn.functional.normalize(torch.stack([1 + z, -y, x, torch.zeros_like(z)], 1), dim=1)
