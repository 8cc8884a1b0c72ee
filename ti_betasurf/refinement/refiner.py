"""The mesh while it is being refined."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from trimesh import Trimesh

from ti_betasurf.appearance.illumination import Illumination
from ti_betasurf.appearance.photo_consistency import Match, Measurements
from ti_betasurf.appearance.surface_samples import SurfaceSamples
from ti_betasurf.mesh.colours import vertex_colours
from ti_betasurf.mesh.components import in_morton_order
from ti_betasurf.mesh.rays import Tracer
from ti_betasurf.mesh.remesh import flipped, relaxed, split, with_midpoints
from ti_betasurf.mesh.triangle_mesh import TriangleMesh
from ti_betasurf.mesh.vectors import columns, length
from ti_betasurf.refinement.albedo import AlbedoModel, VertexAlbedo
from ti_betasurf.refinement.depth_search import add_depth_search_term
from ti_betasurf.refinement.priors import CREASE, add_damping, add_smoothness_term
from ti_betasurf.refinement.silhouettes import SilhouetteTerm
from ti_betasurf.refinement.step import Step
from ti_betasurf.refinement.stereo_points import StereoPointsTerm, Trust
from ti_betasurf.refinement.strands import with_strands
from ti_betasurf.refinement.thickness import THINNEST, ThicknessConstraint
from ti_betasurf.scene.frame import Frame
from ti_betasurf.scene.srgb import from_srgb8, to_srgb8
from ti_betasurf.threads import together

LONGEST_MOVE, LONGEST_LEAP = 1.0, 3.0  # in a step without a search, and with one
# Reweighted steps fall short, and go on much as they went before.
OVERSHOOT, MOMENTUM, WARM_START = 1.3, 0.3, 0.4
THINNEST_STRAND = 1.5  # a thinner tube crumples, and is then cut up to make a solid
WELL_SHOWN = 0.3  # the confidence above which an edge is worth splitting
FLAT, PLAIN = 0.1, 0.016  # the change of normal, and of tone, along an edge that is not
SHORT = 0.7  # of the usual edge: a shorter one waits for the next level


class Weights(NamedTuple):
    """How far each cue is believed, against the smoothness term."""

    stereo: float  # more lets the pixels' aliasing roughen a fine surface
    shading: float  # more turns faint albedo into bumps
    thinnest: float = THINNEST
    discounts_sheen: bool = False  # which guards against large errors, but hides grey detail


FINE = Weights(stereo=0.25, shading=0.12)


class MeshRefiner:
    """`pixel` and `edge` are the usual lengths of a pixel and an edge, in the user's units.

    A relief has an `eye`. `points` are those that stereo has measured.

    The whole package measures in a unit that is a pixel, but kept between half an edge and the
    given mesh's whole one. Call `look` first, and again after any change but a `step`.
    """

    def __init__(
        self,
        given: Trimesh,
        illumination: Illumination,
        centre: np.ndarray,
        pixel: float,
        eye: np.ndarray | None = None,
        weights: Weights = FINE,
        points: Sequence[tuple[np.ndarray, Trust]] = (),
    ) -> None:
        used, faces = in_morton_order(given.vertices, given.faces)
        self._illumination, self._frame = illumination, Frame(centre, pixel)
        self._weights, self._points = weights, points
        self._mesh = TriangleMesh.of(self._frame.points(given.vertices[used]), faces)
        if eye is not None:
            self._mesh = replace(self._mesh, eye=columns(self._frame.points(eye)))
        self._albedo = VertexAlbedo.untested(
            columns(np.sqrt(from_srgb8(vertex_colours(given)[used])))
        )
        self._moves, self._is_strand = np.zeros((2, len(used)), np.float32)
        self.edge = pixel * float(np.median(self._mesh.edge_lengths))
        self._least_unit = min(pixel, self.edge)
        self._choose_unit()
        for _ in range(3):  # marching cubes leaves slivers
            self._mesh = flipped(relaxed(self._mesh))

    @property
    def face_count(self) -> int:
        return len(self._mesh.areas)

    def look(self) -> None:
        """Even the triangles out, cast rays to see what is shown and lit, and find the gloss."""
        images = self._illumination.images
        tables, tracer = together(
            lambda: images.tables(self._frame),
            lambda: Tracer(flipped(self._mesh)),
        )
        self._mesh = mesh = tracer.mesh
        viewpoints = tables.viewpoints if mesh.eye is None else []  # a relief is cut to shape
        thinnest = np.maximum(self._weights.thinnest, THINNEST_STRAND * self._is_strand)
        points = [(self._frame.points(x), trust) for x, trust in self._points if len(x)]
        self.lighting, self._rims, self._thickness_constraint, self._points_terms = together(
            lambda: self._illumination.look(tracer, self._frame),
            lambda: [SilhouetteTerm(tracer, x, images.mask_error) for x in viewpoints],
            lambda: ThicknessConstraint(tracer, thinnest),
            lambda: [StereoPointsTerm(mesh, *own) for own in points],
        )

    def step(
        self,
        stiffness: float,
        searches: bool = False,
        is_last: bool = False,
        crease: float = CREASE,
    ) -> None:
        mesh, step = self._mesh, Step(self._mesh)
        found = self._add_photographs_terms(step)
        if searches:
            add_depth_search_term(step, self.lighting)

        def add_blind_terms() -> None:  # which need no albedo
            add_smoothness_term(step, stiffness, crease)
            for term in self._points_terms:
                term.add_to(step)

        model, _ = together(lambda: AlbedoModel(mesh, found, self._albedo), add_blind_terms)

        def add_vertex_terms() -> None:  # while the shading asks only of faces
            for rim in self._rims:
                rim.add_to(step, self.lighting, model.albedo.lightness)
            add_damping(step, model.albedo.confidence)

        together(lambda: model.add_shading_term(step, self._weights.shading), add_vertex_terms)
        moves = step.solve(WARM_START * self._moves)
        moves = moves if is_last else OVERSHOOT * moves + MOMENTUM * self._moves
        limit = LONGEST_LEAP if searches else LONGEST_MOVE
        self._moves, self._albedo = moves.clip(-limit, limit), model.albedo
        self._thickness_constraint.keep_apart(self._moves, self._albedo.confidence)
        self._mesh = relaxed(mesh.moved(mesh.move_directions * self._moves))

    def add_strands(self) -> None:
        self._mesh = with_strands(self._mesh, self._illumination.images.photos(self._frame))
        self._albedo = self._albedo.padded(count := self._mesh.topology.vertex_count)
        self._is_strand = np.pad(
            self._is_strand, (0, count - len(self._is_strand)), constant_values=1
        )

    def subdivide(self) -> None:
        """Halve the well-shown edges that are not flat and plain. A relief stays a grid."""
        mesh, edges = self._mesh, self._mesh.topology.edges
        chosen = mesh.edge_lengths * self._frame.size > SHORT * self.edge
        chosen &= self._albedo.confidence[edges].min(axis=0) > WELL_SHOWN
        bend, change = (
            length(x.take(edges[0], axis=1) - x.take(edges[1], axis=1))
            for x in (mesh.vertex_normals, self._albedo.tone)
        )
        chosen &= np.hypot(bend / FLAT, change / PLAIN) > 1
        chosen |= mesh.eye is not None
        self._mesh = relaxed(flipped(split(mesh, chosen)))
        self._albedo = VertexAlbedo(
            *(with_midpoints(field, edges[:, chosen]) for field in self._albedo)
        )
        self._is_strand = with_midpoints(self._is_strand, edges[:, chosen])
        self._moves = np.zeros_like(self._albedo.confidence)
        self.edge /= 2
        self._choose_unit()

    def mesh(self) -> Trimesh:
        vertices = self._frame.inverse().points(self._mesh.vertices.T.astype(float))
        colours = to_srgb8(np.square(self._albedo.tone.T))
        mesh = Trimesh(vertices, self._mesh.topology.faces.T, vertex_colors=colours, process=False)
        mesh.vertex_attributes.update(self._albedo.evidence())
        return mesh

    def _add_photographs_terms(self, step: Step) -> Measurements:
        """Add the terms that each face's own observations make."""
        mesh, lighting, weights = self._mesh, self.lighting, self._weights
        noise = mesh.topology.mean_on_faces(self._albedo.noise)
        sheen = None if mesh.eye is not None else lighting.sheen * weights.discounts_sheen
        tilts = lighting.varies or lighting.is_glossy
        match = Match(SurfaceSamples.on_faces(mesh), lighting, noise, sheen=sheen, tilts=tilts)
        if sheen is not None:
            step.raise_faces(*weights.stereo * match.stereo())
        if tilts:
            step.tilt_faces(*match.photometric_stereo())
        return match.measurements()

    def _choose_unit(self) -> None:
        unit = max(self._least_unit, self.edge / 2)
        if unit != self._frame.size:
            self._mesh = self._mesh.scaled(self._frame.size / unit)
            self._frame = Frame(self._frame.centre, unit)
