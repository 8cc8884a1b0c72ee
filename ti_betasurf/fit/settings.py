"""Everything that steers a fit. Lengths are fractions of the object's longest side."""

from dataclasses import dataclass
from typing import Literal

from ti_betasurf.render.shot import Transport


@dataclass(frozen=True)
class Settings:
    iterations: int = 3000
    seed: int = 0
    first_rays: int = 3000
    last_rays: int = 10000

    start: Literal["hull", "grid"] = "hull"
    start_surfels: int = 2000
    start_radius: float = 1.5
    start_beta: float = -1.0
    max_surfels: int = 5000
    densify: Literal["split", "clone", "off"] = "split"
    densify_every: int = 100
    densify_until: float = 0.6
    clone_gradient: float = 7e-4
    prune_scale: float = 0.002
    prune_unseen: bool = True

    absolute_weight: float = 0.05
    squared_weight: float = 0.0
    smoothing: float = 0.01
    coverage_weight: float = 0.05
    background_trust: float = 1.0
    distortion_weight: float = 0.1
    thickness_weight: float = 0.0
    normal_weight: float = 0.002
    normal_gate: float = 0.1
    opacity_weight: float = 0.02
    albedo_pull: float = 0.0
    albedo_width: float = 0.2
    albedo_local: float = 0.0
    share: float = 0.0
    share_rounds: int = 1

    position_rate: float = 1e-3
    rotation_rate: float = 1e-2
    scale_rate: float = 1e-2
    relative_scale_rate: bool = True
    albedo_rate: float = 2e-3
    opacity_rate: float = 1e-2
    beta_rate: float = 2e-2
    decay_from: float = 0.3
    final_rate: float = 0.05
    min_beta: float = -1.386
    max_beta: float = 2.0
    min_opacity: float = 0.0
    max_scale: float = 0.25
    beta1: float = 0.9
    beta2: float = 0.999

    bounces: int = 0
    samples: int = 2
    layer_depth: float = 0.03
    clearance: float = 0.012
    cutoff: float = 0.01

    watertight: bool = True
    voxel: float = 0.005

    @property
    def transport(self) -> Transport:
        return Transport(self.layer_depth, self.clearance, self.cutoff, self.bounces, self.samples)
