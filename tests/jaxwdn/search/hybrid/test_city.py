"""A small network that is searched as a city is."""

import jaxwdn
from jaxwdn._search.hybrid import rounding, scope, strategy


def test_a_search_by_districts_crosses_its_restarts_and_comes_near_the_least_cost(monkeypatch):
    monkeypatch.setattr(strategy, "_CITY", 10)
    monkeypatch.setattr(scope, "DISTRICT", 12)
    monkeypatch.setattr("jaxwdn._search.hybrid.tasks.elite._PATIENCE", (8, 8))
    crossed, cross = [], rounding.cross

    def watched(task, one, other):
        crossed.append((min(one, other), found := cross(task, one, other)))
        return found

    monkeypatch.setattr(rounding, "cross", watched)
    result = jaxwdn.design(jaxwdn.load("hanoi"))
    assert result.to_dict()["strategy"]["scope"] == "districts of 12"
    assert result.feasible and result.cost < 1.01 * 6_081_127
    assert len(crossed) >= 7
    assert not any(parent < child for parent, child in crossed)
