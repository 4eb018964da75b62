"""When a run stops, and when a relaxation counts energy, with made-up results."""

from types import SimpleNamespace

import numpy as np
import pytest

from jaxwdn._search.hybrid.space import Scored
from jaxwdn._search.hybrid.starts import sampling
from jaxwdn._search.hybrid.tasks.elite import Elite


@pytest.mark.parametrize(
    ("second", "cost", "alone", "stops"),
    [
        ("swarm", 5, True, True),
        ("relaxation", 5, True, False),
        ("swarm", 6, True, False),
        ("swarm", 5, False, False),
    ],
)
def test_only_unaided_agreement_between_kinds_ends_a_run_early(second, cost, alone, stops):
    elite = Elite(("relaxation", "swarm"))
    elite.learn("relaxation", [Scored(0, 5, np.full(30, 5))], [], True)
    for _ in range(3):
        elite.learn(second, [Scored(0, cost, np.full(30, cost))], [], alone)
    assert elite.exhausted == stops
    elite.learn("swarm", [Scored(0, 4, np.full(30, 4))], [], True)
    assert not elite.exhausted


@pytest.mark.parametrize(("with_energy", "kept"), [(149.5, 100), (140, 140)])
def test_lone_starts_follow_energy_only_for_a_clear_saving(monkeypatch, with_energy, kept):
    def batch(value):
        return SimpleNamespace(value=np.array([value]), energy=np.array([50]))

    monkeypatch.setattr(sampling, "_next", lambda *given: batch({1: with_energy}[given[2]]))
    monkeypatch.setattr(sampling, "_chain", lambda _, first, __: [first])
    space = SimpleNamespace(formulation=SimpleNamespace(energy=True), lone=True)
    monkeypatch.setattr(sampling, "drawn_pace", lambda _: None)
    monkeypatch.setattr(sampling, "relax_from", lambda *_, energy: batch({0: 100}[energy]))
    task = SimpleNamespace(space=space, rng=None, elite=())
    assert sampling.iterated(task, sampling.relaxed(task))[0].value == [kept]
