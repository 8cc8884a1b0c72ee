"""The mesh while it is being refined."""

from dataclasses import replace

import numpy as np
from trimesh import Trimesh

from ti_betasurf.appearance.gloss_search import find_gloss
from ti_betasurf.appearance.image_cache import ImageCache, viewpoints_of
from ti_betasurf.appearance.observations import Observations, batches, joined
from ti_betasurf.appearance.photo_consistency import Match, Measurements, update_gains
from ti_betasurf.appearance.surface_samples import SurfaceSamples
from ti_betasurf.appearance.visibility import visibility_in
from ti_betasurf.mesh.colours import vertex_colours
from ti_betasurf.mesh.components import submesh
from ti_betasurf.mesh.rays import Tracer
from ti_betasurf.mesh.remesh import flipped, relaxed, split, with_midpoints
from ti_betasurf.mesh.triangle_mesh import TriangleMesh
from ti_betasurf.mesh.vectors import columns
from ti_betasurf.refinement.albedo import AlbedoModel, VertexAlbedo
from ti_betasurf.refinement.depth_search import Search, ask_for_better_depths
from ti_betasurf.refinement.priors import ask_for_smoothness, ask_to_return, ask_to_stay
from ti_betasurf.refinement.silhouettes import SilhouetteTerm
from ti_betasurf.refinement.step import Step
from ti_betasurf.refinement.strands import with_strands
from ti_betasurf.refinement.walls import Walls
from ti_betasurf.scene.frame import Frame
from ti_betasurf.scene.srgb import from_srgb8, to_srgb8
from ti_betasurf.threads import each, together

LONGEST_MOVE, LONGEST_LEAP = 1.0, 3.0  # in a step without a search, and with one
# Reweighted steps fall short, and go on much as they went before.
OVERSHOOT, MOMENTUM, WARM_START = 1.3, 0.3, 0.4
TETHERED_STIFFNESS = 4.0  # in room light, glare and paint pass for shading
WELL_SHOWN = 0.3  # the trust above which an edge is worth splitting
SHORT = 0.7  # of the usual edge: a shorter one waits for the next level


class MeshRefiner:
    """`pixel` and `edge` are the usual sizes of those, in the user's units. A relief has an `eye`.

    The whole package measures in a unit that is a pixel, but kept between half an edge and the
    given mesh's whole one. Call `look` first, and again after any change but a `step`.
    """

    def __init__(
        self,
        mesh: Trimesh,
        album: ImageCache,
        centre: np.ndarray,
        pixel: float,
        eye: np.ndarray | None,
    ) -> None:
        used, faces = submesh(mesh.faces)
        self._album, self._frame = album, Frame(centre, pixel)
        self._skin = TriangleMesh.of(self._frame.points(mesh.vertices[used]), faces)
        if eye is not None:
            self._skin = replace(self._skin, eye=columns(self._frame.points(eye)))
        self._coat = VertexAlbedo.untested(columns(np.sqrt(from_srgb8(vertex_colours(mesh)[used]))))
        self._moves, self._drift = np.zeros((2, len(used)), np.float32)
        self.is_tethered = False  # to the given mesh, from which it has moved by `_drift`
        self.edge = pixel * float(np.median(self._skin.edge_lengths))
        self._least_unit = min(pixel, self.edge)
        self._choose_unit()
        for _ in range(3):  # marching cubes leaves slivers
            self._skin = flipped(relaxed(self._skin))

    @property
    def face_count(self) -> int:
        return len(self._skin.areas)

    def look(self) -> None:
        """Even the triangles out, cast rays to see what is shown and lit, and find the gloss."""
        tracer, photos = together(
            lambda: Tracer(flipped(self._skin)), lambda: self._album.photos(self._frame)
        )
        self._skin = skin = tracer.skin
        self._sights = sights = visibility_in(tracer, photos)
        viewpoints = viewpoints_of(photos) if skin.eye is None else []  # a relief is cut to shape
        (self.gloss, self._gloss_at_vertices), self._rims, self._walls = together(
            lambda: find_gloss(skin, sights),
            lambda: [SilhouetteTerm(tracer, viewpoint, sights) for viewpoint in viewpoints],
            lambda: Walls(tracer),
        )

    def step(self, stiffness: float, search: Search | None = None, is_last: bool = False) -> None:
        skin, step = self._skin, Step(self._skin)
        stiffness *= TETHERED_STIFFNESS if self.is_tethered else 1
        found = self._ask_photographs(step)
        if search:
            ask_for_better_depths(step, self._sights, self._gloss_at_vertices, search)
        paint, _ = together(
            lambda: AlbedoModel(skin, found, self._coat),
            lambda: ask_for_smoothness(step, stiffness),
        )

        def ask_of_vertices() -> None:  # while the shading asks only of faces
            for rim in self._rims:
                rim.ask_for_outline(step, paint.coat.lightness)
            ask_to_stay(step, paint.coat.trust)
            if self.is_tethered:
                ask_to_return(step, self._drift / self._frame.size)

        together(lambda: paint.ask_for_shading(step), ask_of_vertices)
        moves = step.solve(WARM_START * self._moves)
        moves = moves if is_last else OVERSHOOT * moves + MOMENTUM * self._moves
        limit = LONGEST_LEAP if search else LONGEST_MOVE
        self._moves, self._coat = moves.clip(-limit, limit), paint.coat
        self._walls.keep_apart(self._moves, self._coat.trust)
        self._drift += self._frame.size * self._moves
        self._skin = relaxed(skin.moved(skin.move_directions * self._moves))

    def add_strands(self) -> None:
        self._skin = with_strands(self._skin, self._album.photos(self._frame))
        self._coat = self._coat.padded(self._skin.topology.vertex_count)
        self._drift = np.pad(self._drift, (0, len(self._coat.trust) - len(self._drift)))

    def subdivide(self) -> None:
        """Halve the edges that the photographs show well. A relief stays a grid."""
        skin, edges = self._skin, self._skin.topology.edges
        chosen = skin.edge_lengths * self._frame.size > SHORT * self.edge
        chosen &= self._coat.trust[edges].min(axis=0) > WELL_SHOWN
        chosen |= skin.eye is not None
        self._skin = relaxed(flipped(split(skin, chosen)))
        self._coat = VertexAlbedo(
            *(with_midpoints(field, edges[:, chosen]) for field in self._coat)
        )
        self._drift = with_midpoints(self._drift, edges[:, chosen])
        self._moves = np.zeros_like(self._coat.trust)
        self.edge /= 2
        self._choose_unit()

    def mesh(self) -> Trimesh:
        vertices = self._frame.inverse().points(self._skin.vertices.T.astype(float))
        colours = to_srgb8(np.square(self._coat.tone.T))
        return Trimesh(vertices, self._skin.topology.faces.T, vertex_colors=colours, process=False)

    def _ask_photographs(self, step: Step) -> Measurements:
        """Add the wishes that each face's own glimpses make."""
        skin, sights, gloss = self._skin, self._sights, self._gloss_at_vertices
        noise = skin.topology.mean_on_faces(self._coat.noise)
        shows_normals = sights[0].lighting is not sights[-1].lighting or gloss.strength.any()

        def ask(batch: slice) -> tuple[Measurements, np.ndarray]:
            match = Match(
                Observations(SurfaceSamples.on_faces(skin, batch), sights), gloss, noise[batch]
            )
            if skin.eye is None:
                step.raise_faces(*match.stereo(), batch)
            if shows_normals:
                step.tilt_faces(*match.photometric_stereo(), batch)
            return match.measurements(), match.gains()

        found, evidence = zip(*each(ask, batches(self.face_count, sights)), strict=True)
        update_gains(sights, evidence)
        return Measurements(*joined(found))

    def _choose_unit(self) -> None:
        unit = max(self._least_unit, self.edge / 2)
        if unit != self._frame.size:
            self._skin = self._skin.scaled(self._frame.size / unit)
            self._frame = Frame(self._frame.centre, unit)
