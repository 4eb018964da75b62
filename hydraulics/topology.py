"""Splits a network into the part that must be iterated on and the part that follows from it.

The flow in a branch is fixed by the demands beyond it, and the flows in a run of pipes in series
differ only by the demands between them. So the unknowns are one flow for each such run, a *chain*,
and one head for each junction where chains meet, a *hub*. Every other junction hangs from a hub or
a source by one *tree pipe*. The last pipe of a chain, which no junction hangs from, is its *chord*.
"""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Bool, Int, UInt32

from hydraulics.network import Network


@dataclass(frozen=True, eq=False)
class Topology:
    """The solver's own order of nodes and pipes, as indices into the network's."""

    hubs: Int[np.ndarray, " hubs"]
    # Chords first, then the chains' tree pipes, then the branches'. A tree pipe comes after the
    # one that it hangs from.
    pipes: Int[np.ndarray, " pipes"]
    # The node that a pipe is walked from and to. A tree pipe is walked to the junction it holds.
    near: Int[np.ndarray, " pipes"]
    far: Int[np.ndarray, " pipes"]
    chain: Int[np.ndarray, " looped"]  # of each pipe outside the branches
    origin: Int[np.ndarray, " chains"]  # the hub or source that a chain leaves


def split(
    network: Network,
    alone: Int[np.ndarray, " alone"],
    pinned: Bool[np.ndarray, " nodes"],
    absent: Bool[np.ndarray, " links"],
) -> Topology:
    """The pipes in `alone` become the last chains, one each. The nodes in `pinned` stay hubs."""
    start, end = network.start.tolist(), network.end.tolist()
    plain = network.is_pipe.copy()
    plain[alone] = False
    is_hub = pinned.copy()
    is_hub[network.junction_count :] = True
    is_hub[network.start[~plain]] = is_hub[network.end[~plain]] = True

    touching: list[list[int]] = [[] for _ in range(network.node_count)]
    for pipe in np.flatnonzero(plain & ~absent).tolist():
        touching[start[pipe]].append(pipe)
        touching[end[pipe]].append(pipe)

    def detach(node: int) -> tuple[int, int]:
        """Takes a pipe off a node, and returns it with its other end."""
        pipe = touching[node].pop()
        other = start[pipe] + end[pipe] - node
        touching[other].remove(pipe)
        return pipe, other

    branches = []
    hanging = np.zeros(network.node_count, bool)
    for node in range(network.junction_count):
        while not is_hub[node] and len(touching[node]) == 1:
            pipe, parent = detach(node)
            branches.append((pipe, parent, node))
            hanging[node] = True
            node = parent
    is_hub |= ~hanging & np.array([len(pipes) != 2 for pipes in touching])

    chords: list[tuple[int, int, int]] = []
    series, chain, origin = [], [], []
    # Whatever is left once the hubs are done is a ring on its own, and gets a hub.
    for hub in np.argsort(~is_hub, kind="stable").tolist():
        while touching[hub]:
            is_hub[hub] = True
            node, (pipe, beyond) = hub, detach(hub)
            while not is_hub[beyond]:
                series.append((pipe, node, beyond))
                chain.append(len(chords))
                node, (pipe, beyond) = beyond, detach(beyond)
            chords.append((pipe, node, beyond))
            origin.append(hub)
    chords += [(pipe, start[pipe], end[pipe]) for pipe in alone.tolist()]
    origin += network.start[alone].tolist()

    pipes, near, far = np.array(chords + series + branches[::-1], int).reshape(-1, 3).T
    return Topology(
        hubs=np.flatnonzero(is_hub[: network.junction_count]),
        pipes=pipes,
        near=near,
        far=far,
        chain=np.array([*range(len(chords)), *chain], int),
        origin=np.array(origin, int),
    )


def members(group: Int[np.ndarray, " items"], groups: int) -> UInt32[np.ndarray, "groups most"]:
    """Each group's items in their order, padded with the number of items."""
    order = np.argsort(group, kind="stable")
    place = np.arange(len(group)) - np.searchsorted(group[order], group[order])
    table = np.full((groups, place.max(initial=0) + 1), len(group), np.uint32)
    table[group[order], place] = order
    return table
