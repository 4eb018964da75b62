"""Which way water runs where there is only one way."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Int

from hydraulics.graphs import breadth_first
from hydraulics.network import Network
from jaxwdn._epanet.supply import only_paths


class Tree(NamedTuple):
    """The paths of fewest links from the sources."""

    order: Int[np.ndarray, " reached"]  # of the junctions, each after the one that feeds it
    link: Int[np.ndarray, " nodes"]  # that feeds each; -1 for a source, or out of reach
    parent: Int[np.ndarray, " nodes"]  # that link's other end

    @staticmethod
    def of(network: Network, links: Int[np.ndarray, " open"]) -> "Tree":
        root, ends = network.junction_count, (network.start[links], network.end[links])
        start, end = (np.minimum(each, root) for each in ends)
        order, above = breadth_first(root + 1, start, end, root)
        link, parent = np.full((2, network.node_count), -1)
        for near, far, node in ((end, start, ends[1]), (start, end, ends[0])):
            feeds = (above[far] == near) & (far != root)
            link[far[feeds]], parent[far[feeds]] = links[feeds], node[feeds]
        return Tree(order[1:], link, parent)


def branches(network: Network) -> tuple[Tree, Bool[np.ndarray, " links"]]:
    """The network's tree, and the links that are some junction's only path to a source."""
    every = np.arange(network.link_count)
    return Tree.of(network, every), np.isin(every, only_paths(network, every))


def inlets(network: Network) -> Int[np.ndarray, " links"]:
    """Where each link starts: in a branch on the source's side, however it is drawn."""
    tree, is_branch = branches(network)
    backwards = is_branch & (tree.link[network.start] == np.arange(network.link_count))
    return np.where(backwards, network.end, network.start)
