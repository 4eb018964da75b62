"""A small network that is searched as a city is."""

import jaxwdn
from jaxwdn._search.hybrid import scope, strategy


def test_a_search_by_districts_stays_within_each_and_comes_near_the_least_cost(monkeypatch):
    monkeypatch.setattr(strategy, "_CITY", 10)
    monkeypatch.setattr(scope, "DISTRICT", 12)
    monkeypatch.setattr("jaxwdn._search.hybrid.elite._PATIENCE", (8, 8))
    districts, merged = [], scope.Districts.merged

    def watched(self, task, found, elite):
        if task.elite and task.district is not None:
            districts.extend((each.design != task.elite[0].design, task.district) for each in found)
        return merged(self, task, found, elite)

    monkeypatch.setattr(scope.Districts, "merged", watched)
    result = jaxwdn.design(jaxwdn.load("hanoi"))
    assert result.to_dict()["strategy"]["scope"] == "districts of 12"
    assert result.feasible and result.cost < 1.01 * 6_081_127
    assert len(districts) >= 4 and not any((moved & ~within).any() for moved, within in districts)
