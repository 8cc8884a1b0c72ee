"""Large changes of shape, on coarse meshes that are made anew."""

from typing import NamedTuple

import numpy as np
from trimesh import Trimesh

from ti_betasurf.appearance.illumination import Illumination
from ti_betasurf.mesh.rays import Tracer
from ti_betasurf.mesh.triangle_mesh import TriangleMesh
from ti_betasurf.meshing.ground import stood_on_the_ground
from ti_betasurf.meshing.occupancy import remeshed
from ti_betasurf.progress import report
from ti_betasurf.refinement.edge_map import EdgeMap
from ti_betasurf.refinement.edge_stereo import edge_points
from ti_betasurf.refinement.hollows import with_hollows
from ti_betasurf.refinement.priors import CREASE
from ti_betasurf.refinement.refiner import MeshRefiner, Weights
from ti_betasurf.refinement.stereo_points import ON_EDGES, ON_TEXTURE
from ti_betasurf.refinement.thickness import VOXEL, thickened
from ti_betasurf.scene.frame import Frame
from ti_betasurf.scene.plan import RefinementPlan
from ti_betasurf.threads import each


class Level(NamedTuple):
    voxel: float  # in object sizes
    steps: int
    first_stiffness: float
    weights: Weights


COARSE = Weights(stereo=0.7, shading=0.3, thinnest=VOXEL)
LEVELS = (
    Level(0.016, 32, 8.0, COARSE._replace(discounts_sheen=True)),
    Level(0.011, 16, 2.0, COARSE),
)
LAST_STIFFNESS = 1.5
# A voxel's bevel is no crease to the usual filter, which would round it and make flat faces bulge.
SHARP_CREASE, SHARP_BELOW = 0.25, 3.5  # from that stiffness down, when the large moves are made
STEPS_A_LOOK = 8
FACES_A_CELL = 2.9  # that marching cubes makes of a surface, for each square voxel of it


def coarse_to_fine(
    given: Trimesh,
    illumination: Illumination,
    frame: Frame,
    plan: RefinementPlan,
    points: np.ndarray,
) -> Trimesh:
    """The `given` closed mesh comes back as it is, if it needs no large change.

    One does if it hides a hollow, or was fitted on a turntable or under bounced light, as in any
    room. There surfels come less near.
    """
    finest = plan.voxel * frame.size or float(np.sqrt(FACES_A_CELL * given.area / len(given.faces)))
    voxels = [max(level.voxel * frame.size, finest) for level in LEVELS]
    whole = thickened(given, voxels[0])
    mesh = with_hollows(whole, illumination, frame, voxels[0])
    if mesh is whole and not (illumination.has_bounces or plan.is_rough):
        return given
    maps = each(lambda view: EdgeMap(frame.view(view)), illumination.images.combined)
    for index, (level, voxel) in enumerate(zip(LEVELS, voxels, strict=True), start=1):
        report(index / (len(LEVELS) + 1))
        mesh = remeshed(mesh, voxel)
        tracer = Tracer(TriangleMesh.of(frame.points(mesh.vertices), mesh.faces))
        found = (points, ON_TEXTURE), (frame.inverse().points(edge_points(maps, tracer)), ON_EDGES)
        refiner = MeshRefiner(
            mesh, illumination, frame.centre, voxel / VOXEL, weights=level.weights, points=found
        )
        steps = max(4, round(plan.effort * level.steps))
        for step, stiffness in enumerate(
            np.geomspace(level.first_stiffness, LAST_STIFFNESS, steps)
        ):
            if step % STEPS_A_LOOK == 0:
                refiner.look()
            crease = SHARP_CREASE if stiffness < SHARP_BELOW else CREASE
            refiner.step(float(stiffness), is_last=step == steps - 1, crease=crease)
        mesh = (
            stood_on_the_ground(refiner.mesh(), 1.5 * voxel) if plan.on_ground else refiner.mesh()
        )
    return remeshed(mesh, finest)
