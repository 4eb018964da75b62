import numpy as np
import pytest
from scipy.sparse import coo_array, csgraph

from hydraulics.graphs import breadth_first, components, strong_components


def together(labels):
    return labels[:, None] == labels


@pytest.mark.parametrize("nodes", [1, 2, 7, 60])
def test_each_agrees_with_scipy(nodes):
    random = np.random.default_rng(nodes)
    for links in random.integers(0, 3 * nodes, 40):
        start, end = random.integers(nodes, size=(2, links))
        graph = coo_array((np.ones(links), (start, end)), shape=(nodes, nodes)).tocsr()
        _, weak = csgraph.connected_components(graph, directed=False)
        assert np.array_equal(together(components(nodes, start, end)), together(weak))

        expected, strong = csgraph.connected_components(graph, connection="strong")
        count, zone = strong_components(nodes, start, end)
        assert count == expected == zone.max() + 1
        assert np.array_equal(together(zone), together(strong))

        steps = csgraph.shortest_path(graph, directed=False, unweighted=True, indices=0)
        order, parent = breadth_first(nodes, start, end, 0)
        assert sorted(order) == np.flatnonzero(np.isfinite(steps)).tolist()
        assert (np.diff(steps[order]) >= 0).all() and (np.delete(parent, order[1:]) == -1).all()
        for node in order[1:]:
            assert steps[parent[node]] == steps[node] - 1 and (graph + graph.T)[node, parent[node]]
