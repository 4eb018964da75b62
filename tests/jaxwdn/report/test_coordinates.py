import numpy as np
import pytest
from scipy.spatial.distance import pdist

from jaxwdn._epanet.reader import read_network
from jaxwdn._report.coordinates import node_places


def grid(tmp_path, side, drawn=lambda row, column: False):
    cells = [(row, column) for row in range(side) for column in range(side)]
    lines = ["[JUNCTIONS]", *(f"{r}_{c} 0 1" for r, c in cells[1:]), "[RESERVOIRS]", "0_0 50"]
    lines += ["[PIPES]", *(f"v{r}_{c} {r}_{c} {r - 1}_{c} 9 9 99" for r, c in cells if r)]
    lines += [f"h{r}_{c} {r}_{c} {r}_{c - 1} 9 9 99" for r, c in cells if c]
    lines += ["[COORDINATES]", *(f"{r}_{c} {c} {r}" for r, c in cells if drawn(r, c))]
    (tmp_path / "grid.inp").write_text("\n".join(lines))
    return read_network(tmp_path / "grid.inp")


@pytest.mark.parametrize("side", [2, 6, 30])
def test_without_coordinates_pipes_are_even_and_nodes_apart(tmp_path, side):
    model = grid(tmp_path, side)
    places, to_scale = node_places(model)
    lengths = np.linalg.norm(places[model.network.start] - places[model.network.end], axis=1)
    assert not to_scale
    assert lengths.max() < 3 * np.median(lengths)
    assert pdist(places).min() > 0.3 * np.median(lengths)


def test_a_missing_node_goes_amid_its_neighbours_and_the_rest_stay(tmp_path):
    model = grid(tmp_path, 5, drawn=lambda row, column: (row, column) != (2, 3))
    places, to_scale = node_places(model)
    by_id = dict(zip(model.nodes, map(tuple, places), strict=True))
    assert to_scale
    assert by_id.pop("2_3") == pytest.approx((3, 2), abs=0.2)
    assert by_id == model.document.coordinates
