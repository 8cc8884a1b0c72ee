"""Ridding a field's surface of the small handles that no camera shows.

A region that grows node by node, and never meets itself, has no handles that its seed lacks. What
it cannot take in are the membranes that span them.
"""

from collections.abc import Callable
from itertools import product

import numpy as np
from scipy import ndimage
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

WIDEST_TUNNEL, THICKEST_BRIDGE = 4, 2  # radii, in voxels
LEAST_RAYS = 4  # through the nodes across a tunnel, over all views: fewer make a pinhole
FLIPPED = 0.3  # the distance that a node gets when it changes sides

# A node's 3×3×3 neighbourhood is the bits of one number.
STEPS = np.array([*product((-1, 0, 1), repeat=3)])
BITS = np.uint32(1) << np.arange(27, dtype=np.uint32)
SIX, EIGHTEEN = (BITS[np.isin(np.abs(STEPS).sum(axis=1), x)].sum(dtype="u4") for x in (1, (1, 2)))
AROUND = BITS[STEPS.any(axis=1)].sum(dtype="u4")
LOWER, UPPER = ([BITS[x].sum(dtype="u4") for x in side.T] for side in (STEPS < 1, STEPS > -1))

Evidence = Callable[[np.ndarray], np.ndarray]  # from (n, 3) grid coordinates to n counts


def remove_handles(field: np.ndarray, seen_through: Evidence, seen: Evidence) -> None:
    """Plug each narrow tunnel that is not seen through, and cut each thin bridge that is unseen.

    Marching cubes joins inside nodes that share a face of a cell (18-adjacency), and outside nodes
    that share an edge (6-adjacency). The field's outermost nodes must be outside.
    """
    plugs = _membranes(field > 0, WIDEST_TUNNEL, is_outside=True)
    field[_unshown(plugs, seen_through, LEAST_RAYS)] = -FLIPPED
    cuts = _membranes(field < 0, THICKEST_BRIDGE, is_outside=False)
    field[_unshown(cuts, seen, 1)] = FLIPPED


def _unshown(nodes: np.ndarray, evidence: Evidence, enough: int) -> tuple[np.ndarray, ...]:
    """An index of the membranes whose nodes together have too little evidence."""
    pairs = KDTree(nodes).query_pairs(1.8, output_type="ndarray").T
    links = coo_array((np.ones(pairs.shape[1], bool), pairs), shape=(len(nodes),) * 2)
    membrane = connected_components(links, directed=False)[1]
    return tuple(nodes[np.bincount(membrane, evidence(nodes))[membrane] < enough].T)


def _membranes(side: np.ndarray, radius: int, is_outside: bool) -> np.ndarray:
    """The nodes of one `side` that its largest core cannot grow into, deepest first.

    They include separate parts and cavities, which it never reaches.
    """
    margin = radius + 1
    side = np.pad(side, margin, constant_values=is_outside)
    layer, core = np.zeros(side.shape, np.int8), side
    for _ in range(radius):
        layer += core
        core = _eroded(core)
    cores, count = ndimage.label(core)
    if not count:
        return np.zeros((0, 3), np.intp)
    region = cores == (1 if is_outside else np.bincount(cores[core]).argmax())

    is_waiting = (side & ~region).ravel()
    nodes = np.flatnonzero(is_waiting)
    places = np.column_stack(np.unravel_index(nodes, side.shape))
    # Nodes of one parity are not neighbours, so can be tested all at once.
    parity = np.zeros(side.size, np.int8)
    parity[nodes] = places % 2 @ [1, 2, 4]
    offsets = STEPS @ np.array(side.strides)
    has_grown, depth, is_due = region.ravel(), layer.ravel(), is_waiting.copy()
    for level in range(radius, 0, -1):
        nodes = nodes[is_waiting[nodes]]
        open_to = nodes[depth[nodes] >= level]
        while len(due := open_to[is_due[open_to]]):
            parities = parity[due]
            for turn in range(8):
                some = due[parities == turn]
                is_due[some] = False
                around = some[:, None] + offsets
                joins = _touches_once(has_grown[around] @ BITS, is_outside)
                has_grown[some[joins]], is_waiting[some[joins]] = True, False
                is_due[around[joins]] = True
            open_to = open_to[is_waiting[open_to]]
    return np.column_stack(np.unravel_index(nodes[is_waiting[nodes]], side.shape)) - margin


def _eroded(nodes: np.ndarray) -> np.ndarray:
    """By the six neighbours. The outermost nodes stay as they are."""
    eroded, inner = nodes.copy(), (slice(1, -1),) * 3
    for axis, shifted in product(range(3), (slice(2, None), slice(-2))):
        eroded[inner] &= nodes[(*inner[:axis], shifted, *inner[axis + 1 :])]
    return eroded


def _touches_once(around: np.ndarray, is_outside: bool) -> np.ndarray:
    """Whether a node meets the region in one piece: Bertrand's topological number is 1."""
    spread = _spread_6 if is_outside else _spread_18
    near = around & (SIX if is_outside else EIGHTEEN)
    piece = near & -near
    for _ in range(2 if is_outside else 1):
        near = spread(near) & around & AROUND
    while ((wider := spread(piece) & near) != piece).any():
        piece = wider
    return (piece == near) & (near > 0)


def _along(bits: np.ndarray, axis: int) -> np.ndarray:
    shift = 3 ** (2 - axis)
    return bits | (bits & LOWER[axis]) << shift | (bits & UPPER[axis]) >> shift


def _spread_6(bits: np.ndarray) -> np.ndarray:
    return _along(bits, 0) | _along(bits, 1) | _along(bits, 2)


def _spread_18(bits: np.ndarray) -> np.ndarray:
    x = _along(bits, 0)
    return _along(x, 1) | _along(x | _along(bits, 1), 2)
