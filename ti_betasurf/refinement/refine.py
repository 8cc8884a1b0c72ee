"""The refinement stage: small moves, first on the given mesh and then on finer ones."""

from collections.abc import Sequence

import numpy as np
from trimesh import Trimesh

from ti_betasurf.appearance.illumination import illumination_of
from ti_betasurf.appearance.image_cache import pixel_sizes
from ti_betasurf.mesh.components import is_closed
from ti_betasurf.mesh.solid import without_self_intersections
from ti_betasurf.meshing.ground import stood_on_the_ground
from ti_betasurf.meshing.occupancy import remeshed
from ti_betasurf.progress import part
from ti_betasurf.refinement.coarse import coarse_to_fine
from ti_betasurf.refinement.refiner import MeshRefiner
from ti_betasurf.refinement.relief import gridded, trimmed
from ti_betasurf.refinement.stereo_points import NO_POINTS
from ti_betasurf.refinement.thickness import thickened
from ti_betasurf.rendering.backend import Backend
from ti_betasurf.scene.frame import Frame
from ti_betasurf.scene.plan import RefinementPlan
from ti_betasurf.scene.viewpoints import (
    MOST_PHOTOS,
    combined,
    viewpoints,
    well_spread,
)
from ti_betasurf.scene.views import View, brightened
from ti_betasurf.threads import one_blas_thread

STEPS, FINER_STEPS = 8, 3  # on the given mesh and on each finer one, at an effort of 1
ROOM_STEPS = 4  # in place of the first, since coarser meshes have had many
STEPS_A_LOOK = 4  # casting rays costs as much as two steps
SEARCH_UNTIL = 0.7  # of the first steps: the rest polish what the search has found
SOFTEST = 0.5  # the first step's stiffness. A soft surface gets further, but comes out rough
FINEST_EDGE = 1.8  # pixels. Halving a shorter edge finds little more
MOST_FACES = 3e5  # that may still be split: this bounds the memory
MOST_ROOM_FACES = 1.5e5  # soft light shows less
RELIEF_FACES = 5e5  # in the end. Each is in every photograph
RIG_PATIENCE = 3  # times the steps, at most, where photographs share a viewpoint and so show more
COARSE_SHARE = 0.6  # of the time, in a room
RESCUE = 0.006  # of its size: the voxel with which a tangled mesh is made anew
USUAL = RefinementPlan()


@one_blas_thread()
def refine(
    mesh: Trimesh,
    views: Sequence[View],
    frame: Frame,
    backend: Backend,
    plan: RefinementPlan = USUAL,
    gain: float = 1.0,
    points: np.ndarray = NO_POINTS,
) -> Trimesh:
    """A mesh that agrees better with `views`, with their albedo as its sRGB vertex colours.

    Both meshes are in the user's frame. `gain` multiplies the views' lights. `points` are from
    a plane sweep. The result's metadata holds the gloss: "roughness" and "specular".
    """
    effort = plan.effort
    chosen = well_spread(views, frame.centre, round(max(effort, 1) * MOST_PHOTOS))
    views = [brightened(views[index], gain) for index in chosen]
    pixel = float(np.median(pixel_sizes(views, frame.centre)))
    relief = combined(views)[0] if plan.is_relief else None
    if relief:
        mesh = gridded(mesh, relief, frame, pixel, effort * RELIEF_FACES)
    kernels = backend.mesh_kernels
    illumination = illumination_of(views, kernels, frame.centre, plan.in_room, plan.on_ground)
    if is_closed(mesh.faces, len(mesh.vertices)):
        with part(0, COARSE_SHARE if plan.in_room else 0.1):
            mesh = coarse_to_fine(mesh, illumination, frame, plan, points)
    eye = relief.camera.position if relief else None
    refiner = MeshRefiner(mesh, illumination, frame.centre, pixel, eye)
    effort *= min(1, refiner.edge / pixel)  # a mesh finer than the pixels has little to learn
    patience = min(len(views) / len(viewpoints(views)), RIG_PATIENCE)

    if plan.in_room:  # whose reflections would mislead a search
        _polish(refiner, max(4, round(effort * patience * ROOM_STEPS)))
    else:
        _shape(refiner, max(4, round(effort * patience * STEPS)), may_search=not relief)
    if plan.add_strands and mesh.is_watertight:  # an open mesh leaves parts out on purpose
        refiner.add_strands()
    finest = FINEST_EDGE * pixel / min(effort, 1)
    most_faces = effort * plan.face_share * (MOST_ROOM_FACES if plan.in_room else MOST_FACES)
    while refiner.edge > finest and refiner.face_count < most_faces:
        refiner.subdivide()
        patience = float(np.clip(2 * MOST_FACES / refiner.face_count, 1, patience))
        _polish(refiner, max(2, round(effort * patience * FINER_STEPS)))

    mesh = trimmed(refiner.mesh(), relief) if relief else refiner.mesh()
    roughness, strength = (round(float(value), 2) for value in refiner.lighting.gloss.material())
    mesh.metadata |= {"roughness": roughness, "specular": strength}

    def stood(own: Trimesh) -> Trimesh:
        return stood_on_the_ground(own) if plan.on_ground else own

    def made_anew(own: Trimesh) -> Trimesh:
        voxel = RESCUE * frame.size
        return stood(remeshed(thickened(own, voxel), voxel))

    return without_self_intersections(stood(mesh), made_anew)


def _shape(refiner: MeshRefiner, steps: int, may_search: bool) -> None:
    for index, progress in enumerate(np.linspace(0, 1, steps).tolist()):
        if index % STEPS_A_LOOK == 0:
            refiner.look()
        searches = may_search and index % 2 == 0 and progress < SEARCH_UNTIL
        refiner.step(SOFTEST ** (1 - progress**2), searches, is_last=progress == 1)


def _polish(refiner: MeshRefiner, steps: int) -> None:
    for index in range(steps):
        if index % STEPS_A_LOOK == 0 and index < steps - 1:
            refiner.look()
        refiner.step(stiffness=1, is_last=index == steps - 1)
