"""Prasad and Park's network resilience (2004), on NumPy or JAX arrays with a last axis of designs.

The power that sources and pumps supply is either lost in pipes and valves or delivered, so it need
not be measured apart.
"""

from typing import Any, NamedTuple

import numpy as np

from hydraulics.network import Kind, Network
from hydraulics.topology import members


class Layout(NamedTuple):
    """Nodes and links may be in any order, as long as it is that of the heads and flows."""

    meeting: Any  # (most, nodes): the pipes at each node, padded with one past the last link
    start: Any
    end: Any
    dissipates: Any  # (links, 1): false for pumps
    ground: Any  # (nodes, 1)
    emitter: Any  # (nodes, 1), or None if there are none
    exponent: Any

    @staticmethod
    def of(network: Network, like: np.ndarray, nodes: np.ndarray, links: np.ndarray) -> "Layout":
        """`like` gives the drawn link that each link or duplicate runs along."""
        row, pipes = np.argsort(nodes), np.flatnonzero(network.is_pipe[like])
        ends = row[np.r_[network.start[like][pipes], network.end[like][pipes]]]
        meeting = np.r_[pipes, pipes, len(like)][members(ends, len(nodes))].T
        sources = (0, len(nodes) - network.junction_count)
        return Layout(
            meeting.astype(np.uint32),
            start=row[network.start[like[links]]].astype(np.uint32),
            end=row[network.end[like[links]]].astype(np.uint32),
            dissipates=network.kind[like[links], None] != Kind.PUMP,
            ground=np.pad(network.elevation, sources)[nodes, None],
            emitter=np.pad(network.emitter, sources)[nodes, None]
            if network.emitter.any()
            else None,
            exponent=np.array(network.emitter_exponent),
        )

    def uniformity(self, diameter: Any, is_open: Any, order: int = 0) -> Any:
        """Both have a row for each link and then one of zeros. A closed pipe's diameter is 0.

        With an `order`, a smooth mean that leans that far towards the largest stands in for it.
        """
        sizes, count = diameter[self.meeting], is_open[self.meeting].sum(axis=0)
        largest = sizes.max(axis=0)
        if order:
            weights = (sizes / (largest + 1e-9)) ** order + 1e-9
            largest = (weights * sizes).sum(axis=0) / weights.sum(axis=0)
        return (sizes.sum(axis=0) + 1e-9) / (count * largest + 1e-9)

    def resilience(self, uniformity: Any, demand: Any, least: Any, heads: Any, flows: Any) -> Any:
        """`least` is the pressure that each node needs."""
        pressure = heads - self.ground
        if self.emitter is not None:
            demand = demand + self.emitter * pressure.clip(1e-12) ** self.exponent
        surplus = demand.clip(0) * (pressure - least)
        lost = abs(flows * (heads[self.start] - heads[self.end])) * self.dissipates
        supplied = surplus.sum(axis=0) + lost.sum(axis=0) + 1e-20
        at_rest = ~(demand > 0).any(axis=0)  # it lacks nothing, so it counts as 1
        return (uniformity * surplus).sum(axis=0) / supplied + at_rest
