"""A small network that is searched as a city is."""

import pytest

import jaxwdn
from jaxwdn._search.hybrid import space, stages


@pytest.mark.filterwarnings("ignore::jaxwdn.InputWarning")
def test_a_search_by_districts_crosses_its_chain_and_comes_near_the_least_cost(monkeypatch):
    monkeypatch.setattr(space, "SIZE", space.SIZE._replace(whole=10, district=12))
    monkeypatch.setattr(stages, "SAMPLING", stages.SAMPLING._replace(most_for_chance=10))
    crossed, cross = [], stages.cross

    def watched(task, one, other):
        crossed.append((min(one, other), found := cross(task, one, other)))
        return found

    monkeypatch.setattr(stages, "cross", watched)
    result = jaxwdn.design(jaxwdn.load("hanoi"))
    assert result.feasible and result.cost < 1.01 * 6_081_127
    assert len(crossed) >= 7
    assert not any(parent < child for parent, child in crossed)
