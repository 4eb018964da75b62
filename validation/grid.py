"""A random street grid of any size, with mains sized for the flows that they carry."""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Float, Int
from scipy.sparse import coo_array
from scipy.sparse.csgraph import dijkstra

SOURCE_HEAD = 100.0
_SIZES = np.array([100, 150, 200, 250, 300, 400, 500, 600, 800, 1000, 1400, 2000]) / 1000
_PIPES_PER_JUNCTION = 1.25  # as in most towns
_JUNCTIONS_PER_SOURCE = 1500


@dataclass(frozen=True, eq=False)
class Grid:
    """In SI. The first pipes form a forest that runs from the inlets; the others close loops."""

    position: Float[np.ndarray, "junctions 2"]
    elevation: Float[np.ndarray, " junctions"]
    demand: Float[np.ndarray, " junctions"]
    head: Float[np.ndarray, " junctions"]  # roughly
    inlets: Int[np.ndarray, " inlets"]  # the junctions that a reservoir feeds
    ends: Int[np.ndarray, "pipes 2"]
    length: Float[np.ndarray, " pipes"]
    diameter: Float[np.ndarray, " pipes"]

    @property
    def branches(self) -> int:
        return len(self.demand) - len(self.inlets)


def size_for(flow: float) -> float:
    """The smallest size that carries a flow at 0.8 m/s."""
    return float(_SIZES[np.searchsorted(_SIZES[:-1], np.sqrt(4 * flow / (0.8 * np.pi)))])


def random_grid(pipes: int, rng: np.random.Generator) -> Grid:
    """`pipes` counts one more pipe for each inlet, which is left to the caller."""
    count = max(1, round(pipes / _PIPES_PER_JUNCTION))
    while len(streets := _streets(count)) + _inlet_count(count) < pipes:
        count += 1
    width = int(np.ceil(np.sqrt(count)))
    position = 150.0 * (
        np.stack(np.divmod(np.arange(count), width), 1) + rng.random((count, 2)) / 2
    )
    inlets = rng.choice(count, _inlet_count(count), replace=False)
    graph = coo_array((rng.uniform(1, 3, len(streets)), tuple(streets.T)), shape=(count, count))
    distance, parent, _ = dijkstra(
        graph, directed=False, indices=inlets, min_only=True, return_predecessors=True
    )

    outwards = np.argsort(distance)[len(inlets) :]
    spare = streets[(parent[streets] != streets[:, ::-1]).all(axis=1)]
    loops = rng.permuted(rng.permutation(spare)[: pipes - count], axis=1)
    ends = np.concatenate([np.stack([parent[outwards], outwards], 1), loops])
    length = np.linalg.norm(position[ends[:, 0]] - position[ends[:, 1]], axis=1)

    demand = rng.uniform(0.2, 1.8, count) * max(0.5e-3, 0.1 / count)
    carried = demand.copy()
    for junction in outwards[::-1]:
        carried[parent[junction]] += carried[junction]
    diameter = np.array([*map(size_for, carried[outwards]), *rng.choice(_SIZES[:2], len(loops))])
    head = np.full(count, SOURCE_HEAD)
    for pipe, junction in enumerate(outwards):
        loss = 10.67 * length[pipe] * (carried[junction] / 120) ** 1.852 / diameter[pipe] ** 4.871
        head[junction] = head[parent[junction]] - loss
    elevation = head - rng.uniform(35, 60, count)
    return Grid(position, elevation, demand, head, inlets, ends, length, diameter)


def _inlet_count(junctions: int) -> int:
    return 1 + junctions // _JUNCTIONS_PER_SOURCE


def _streets(count: int) -> Int[np.ndarray, "streets 2"]:
    width, corners = int(np.ceil(np.sqrt(count))), np.arange(count, dtype=np.int32)
    across = np.stack([corners, corners + 1], 1)[(corners + 1) % width > 0]
    streets = np.concatenate([across, np.stack([corners, corners + width], 1)])
    return streets[streets[:, 1] < count]
