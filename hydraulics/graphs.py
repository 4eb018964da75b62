"""What is joined to what. Importing SciPy's `csgraph` would take longer than checking a design."""

from collections import defaultdict

import numpy as np
from jaxtyping import Int

Ends = Int[np.ndarray, " links"]
PerNode = Int[np.ndarray, " nodes"]


def components(nodes: int, start: Ends, end: Ends) -> PerNode:
    """For each node, the lowest one that it is joined to."""
    root = np.arange(nodes)
    while (apart := start != end).any():
        start, end = start[apart], end[apart]
        np.minimum.at(root, np.maximum(start, end), np.minimum(start, end))
        while ((above := root[root]) != root).any():
            root = above
        start, end = root[start], root[end]
    return root


def breadth_first(nodes: int, start: Ends, end: Ends, root: int) -> tuple[np.ndarray, PerNode]:
    """The nodes in the order that they are reached, and each one's parent or else -1."""
    beside = _successors(np.r_[start, end], np.r_[end, start])
    order, parent = [root], [-1] * nodes
    for node in order:
        for other in beside[node]:
            if parent[other] < 0 and other != root:
                parent[other] = node
                order.append(other)
    return np.array(order), np.array(parent)


def strong_components(nodes: int, tail: Ends, tip: Ends) -> tuple[int, PerNode]:
    """The number of zones whose nodes can all reach each other, and each node's zone."""
    # Nearly all links run both ways, so Kosaraju's two passes are left with a few parts.
    both = np.isin(tail.astype(np.int64) * nodes + tip, tip.astype(np.int64) * nodes + tail)
    part = components(nodes, tail[both], tip[both])
    tail, tip = part[tail[~both]], part[tip[~both]]
    forward, backward = _successors(tail, tip), _successors(tip, tail)
    seen: set[int] = set()
    finished = [node for first in tail.tolist() for node in _depth_first(forward, first, seen)]
    seen.clear()
    leader = np.arange(nodes)
    for first in reversed(finished):
        leader[_depth_first(backward, first, seen)] = first
    leaders, zone = np.unique(leader[part], return_inverse=True)
    return len(leaders), zone


def _successors(tail: Ends, tip: Ends) -> dict[int, list[int]]:
    following = defaultdict(list)
    for node, other in zip(tail.tolist(), tip.tolist(), strict=True):
        following[node].append(other)
    return following


def _depth_first(following: dict[int, list[int]], first: int, seen: set[int]) -> list[int]:
    """The nodes not yet `seen` that `first` leads to, each after those that it leads to."""
    finished, path = [], [] if first in seen else [(first, iter(following[first]))]
    seen.add(first)
    while path:
        other = next((node for node in path[-1][1] if node not in seen), None)
        if other is None:
            finished.append(path.pop()[0])
        else:
            seen.add(other)
            path.append((other, iter(following[other])))
    return finished
