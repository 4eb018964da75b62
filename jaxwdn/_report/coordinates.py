"""A place on the map for every node, also where the file gives none."""

import functools

import numpy as np
from jaxtyping import Bool, Float
from scipy import sparse
from scipy.sparse import csgraph
from scipy.sparse.linalg import spsolve

from jaxwdn._epanet.model import Model

Points = Float[np.ndarray, "nodes 2"]

PAIRS = 200_000  # node-to-pivot distances kept, which bounds the time on large networks
SWEEPS = 60


@functools.lru_cache(maxsize=1)
def node_places(model: Model) -> tuple[Points, bool]:
    """Each node's x and y, and whether they are the file's own rather than a schematic."""
    network = model.network
    ends = (np.ones(network.link_count), (network.start, network.end))
    graph = sparse.csr_array(ends, shape=(network.node_count,) * 2)
    graph = ((graph + graph.T) > 0).astype(float)
    places = np.array(
        [model.document.coordinates.get(node, (np.nan, np.nan)) for node in model.nodes]
    )
    known = np.isfinite(places).all(axis=1)
    if 2 * len(np.unique(places[known], axis=0)) <= len(places):
        return _schematic(graph), False
    return (places if known.all() else _fill_in(graph, places, known)), True


def _fill_in(graph: sparse.csr_array, places: Points, known: Bool[np.ndarray, " nodes"]) -> Points:
    """Put each missing node amid its neighbours, nudged so that a dead end stays visible."""
    missing = np.flatnonzero(~known)
    pull = 1e-6  # towards the centre, for a part of the network that has no coordinates at all
    system = csgraph.laplacian(graph).tocsr()[missing][:, missing]
    system = system + pull * sparse.eye_array(len(missing))
    anchors = graph[missing][:, known] @ places[known] + pull * places[known].mean(axis=0)
    turn = 2.4 * np.arange(len(missing))  # the golden angle, so that no two nudges coincide
    nudge = 0.03 * np.ptp(places[known], axis=0).max() * np.c_[np.cos(turn), np.sin(turn)]
    filled = places.copy()
    filled[missing] = spsolve(system.tocsc(), anchors).reshape(-1, 2) + nudge
    return filled


def _schematic(graph: sparse.csr_array) -> Points:
    """Draw nodes as far apart as they are links apart: pivot MDS, then stress majorisation."""
    nodes = graph.shape[0]
    pivots = np.linspace(0, nodes - 1, min(nodes, max(10, PAIRS // nodes))).astype(int)
    hops = csgraph.shortest_path(graph, unweighted=True, indices=pivots).T
    hops[np.isinf(hops)] = hops[np.isfinite(hops)].max() + 2

    squares = hops**2
    centred = squares - squares.mean(axis=0) - squares.mean(axis=1, keepdims=True) + squares.mean()
    axes = np.linalg.eigh(centred.T @ centred)[1][:, -2:]
    projected = centred @ axes
    # Points are complex numbers from here on. The jitter parts nodes that the pivots see as one.
    z = projected[:, 1] + 1j * projected[:, 0]
    z *= hops.max() / max(np.ptp(z.real), 1e-9)
    z += 0.2 * np.exp(2.4j * np.arange(nodes))

    near, far = graph.nonzero()
    one = np.r_[near, np.repeat(np.arange(nodes), len(pivots))]
    other = np.r_[far, np.tile(pivots, nodes)]
    apart = np.r_[np.ones(len(near)), hops.ravel()]
    weight = np.where(apart > 0, 1 / np.maximum(apart, 1) ** 2, 0)
    for _ in range(SWEEPS):
        gap = z[one] - z[other]
        wish = weight * (z[other] + apart * gap / np.maximum(abs(gap), 1e-9))
        z = (np.bincount(one, wish.real) + 1j * np.bincount(one, wish.imag)) / np.bincount(
            one, weight
        )
    return np.c_[z.real, z.imag]
