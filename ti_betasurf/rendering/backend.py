"""What a backend must do. Everything is in the normalised frame; the layouts are the kernels'."""

from typing import Any, NamedTuple, Protocol, TypedDict

import numpy as np

from ti_betasurf.rendering.mesh_kernels import MeshKernels

Vector = tuple[float, float, float]

# The planes of an image. With w = T·α the weight of a hit and z its depth:
CHANNELS = {
    "colour": slice(0, 3),
    "coverage": slice(3, 4),  # Σ w
    "depth_sum": slice(4, 5),  # Σ w z
    "median_depth": slice(5, 6),  # z of the hit that takes T below one half, or 0
    "normal_sum": slice(6, 9),  # Σ w n
    "albedo_sum": slice(9, 12),  # Σ w ρ
    "distortion": slice(12, 13),  # Σ over pairs of w w′ (1/z − 1/z′)²
    "thickness": slice(13, 14),  # Σ w (z − the mean z of its layer)²
    "opacity_prior": slice(14, 15),  # Σ w (1 − η)², with no gradient through w
}
CHANNEL_COUNT = 15

MOMENTUM = 0.9  # Adam's β₁, which the kernels have built in
NEIGHBOURS = 8
STEERING_CELLS = 80  # along each side of a ray grid
MATTE = 1.0, 0.0  # a gloss: its width and its strength


class RayGrid(TypedDict):
    """The rays of one image: pixel (i, j) looks along corner + i·across + j·down."""

    origin: Vector
    corner: Vector
    across: Vector
    down: Vector
    width: int
    height: int
    layer_depth: float
    clearance: float
    cutoff: float
    bounces: int
    samples: int
    seed: int


class Objective(TypedDict):
    """The losses' weights. Pixel (i, j) is the target's first + i·column_step + j·row_step."""

    first: int
    column_step: int
    row_step: int
    white_level: float
    smoothing: float
    normal_gate: float  # the least cosine between a ray and the depth's normal
    normal_bend: float  # the largest second difference of depth, over the depth
    lit_from: float  # under less shading, a pixel that wants no coverage counts for less
    absolute: float
    squared: float
    coverage: float
    distortion: float
    thickness: float
    normal: float
    opacity: float
    retreat: float
    stereo: float


class Descent(TypedDict):
    """One step of Adam: a rate for each group of parameters, and what else steers it."""

    position: float
    rotation: float
    scale: float
    albedo: float
    opacity: float
    beta: float
    memory: float  # β₂
    first_bias: float  # 1 − βᵗ, for each of the two moments
    second_bias: float
    shared_motion: float  # times the mean step of a centre's neighbours' neighbours
    mean_lightness: float
    most_albedo: float
    least_beta: float
    evening: float  # the share of the way from an albedo to the mean of its like neighbours
    relative: bool  # the scale's rate is times the scale, and the albedo's times the lightness


class RoomTables(NamedTuple):
    """A room's light as precomputed radiance transfer, for N surfels in the parameters' order.

    A hit adds w · albedo · max(0, n · e) in each colour. A pixel adds coverage × openness × Fresnel
    × `reflections` along r, which its mean normal mirrors. Its openness is the mean of its hits'.
    """

    irradiance: np.ndarray  # (9, N): the vector e for red, then for green and for blue
    reflections: np.ndarray  # (3, rows, 2·rows): by latitude from −z, and by longitude from −π
    openness: np.ndarray  # (4, N): o, of which clip(o₀ + o₁₂₃ · r, 0, 1) is the share that arrives


class RigGradient(NamedTuple):
    """The derivatives by the camera and the lights, in float64."""

    rays: np.ndarray  # (4, 3): by the ray grid's origin, corner, across and down
    lights: np.ndarray  # by the table that `trace` took


class Backend(Protocol):
    """Kernels on one device. Each method works on what the ones before it left there."""

    name: str
    device: str
    is_gpu: bool
    dtype: type

    @property
    def mesh_kernels(self) -> MeshKernels:
        """On the same device."""

    def sibling(self) -> "Backend":
        """Another backend on the same device, with state of its own: matte, and in no room."""

    def upload(self, values: np.ndarray) -> Any:
        """A copy on the device, for `score`."""

    def set_tree(self, order: np.ndarray, leaf_count: int, first_leaf: int) -> None:
        """Take the shape of the BVH, and with it the number of surfels. Clears the room."""

    def set_parameters(self, parameters: np.ndarray) -> None:
        """Take the (14, N) parameters, and refit the BVH to them."""

    def parameters(self) -> np.ndarray:
        """As they are now."""

    def set_gloss(self, width: float, strength: float) -> None:
        """Take GGX's α for the lamps' highlights, and a strength: 1 is plastic's, and 0 matte."""

    def set_room(self, room: RoomTables | None) -> None:
        """Take a room's light, until the next `set_tree`. The adjoint holds the tables constant."""

    def trace(self, grid: RayGrid, lights: np.ndarray, keep_tape: bool = True) -> None:
        """Render the image under a table from `pack_lights`. Only `adjoint` needs the tape."""

    def image(self) -> np.ndarray:
        """The image, (channels, height, width)."""

    def set_image_gradient(self, d_image: np.ndarray) -> None:
        """Take the derivative of the caller's own loss by the image."""

    def score(self, target: Any, steering: Any, objective: Objective) -> None:
        """Or compute that derivative for the fit's losses, each a sum over pixels.

        `target` is (pixels, 7): colour, then coverage and depth, each with its confidence. Negative
        confidence leaves a pixel out of the losses on colour and coverage. `steering` is a square
        table of factors for the inward push, which spans the image.
        """

    def loss(self) -> float:
        """What `score` summed. It is not finite if `descend` has since met such a gradient."""

    def adjoint(self, seed: int | None, with_rig: bool = False, damping: float = 1.0) -> None:
        """Find the gradient. Indirect light is sampled anew with `seed`, or left out if None.

        `damping` multiplies indirect light's part of every gradient but the albedo's.
        """

    def gradient(self) -> np.ndarray:
        """By the parameters, (14, N)."""

    def rig_gradient(self) -> tuple[np.ndarray, np.ndarray]:
        """The `RigGradient` that the latest `adjoint` with `with_rig` found."""

    def set_optimiser(self, memory: np.ndarray, neighbours: np.ndarray) -> None:
        """Take Adam's two moments and the tally, (30, N), and each surfel's neighbours, (8, N)."""

    def descend(self, descent: Descent) -> None:
        """Move the parameters down the gradient, and refit the BVH to them."""

    def memory(self) -> np.ndarray:
        """As it is now."""
