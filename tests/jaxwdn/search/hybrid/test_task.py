"""What one task solves and keeps, with a made-up session."""

import threading
from types import SimpleNamespace

import jax
import numpy as np
import pytest

from jaxwdn._search.hybrid.improve.effects import effects_on
from jaxwdn._search.hybrid.space import Space
from jaxwdn._search.hybrid.starts import sampling
from jaxwdn._search.hybrid.tasks.archive import Archive
from jaxwdn._search.hybrid.tasks.task import Stopped, Task
from tests.support.studies import example


def task_on(name, confirm=None):
    space = Space(example(name), jax.devices(), serial=True)
    session = SimpleNamespace(count=lambda *_: None, report=lambda: None, confirm=confirm)
    known = np.random.default_rng(0), (), frozenset()
    task = Task("", *known, space, space.objective, session, id, threading.Event())
    task.front = task.points = Archive.empty(space.variables)
    return task


def test_effects_from_the_designs_own_solution_are_those_from_rest(monkeypatch):
    monkeypatch.setattr("jaxwdn._search.objective._HIGHEST_SINGLE_HEAD", 0)  # so, in float64
    warm, cold = task_on("town"), task_on("town")
    warm.space.by_district = True
    assert warm.space.cold is not None and cold.space.cold is None
    design = warm.space.by_size[np.arange(warm.space.variables), warm.space.counts - 1]
    with jax.enable_x64(True):
        ours, theirs = effects_on(warm, design), effects_on(cold, design)
    assert ours.variable.tolist() == theirs.variable.tolist()
    assert np.abs(theirs.on_slack).max() > 1
    assert ours.on_slack == pytest.approx(theirs.on_slack, abs=1e-4)


def test_a_shortlist_is_solved_first():
    task = task_on("town")
    space, task.space.chunk = task.space, 2
    design = space.by_size[np.arange(space.variables), space.counts - 1]
    shortlist = np.zeros(space.offered.shape, bool)
    shortlist[3, option := space.by_size[3, space.counts[3] - 2]] = True
    task.call = lambda _, objective, designs, *rest: (np.ones((1, 2)), np.zeros((2, 2)), None)
    effects = effects_on(task, design, shortlist)
    assert (effects.variable.tolist(), effects.option.tolist()) == ([3], [option])


def test_a_design_that_epanet_rejects_displaces_none_on_the_front():
    asked = []

    def confirm(_, design):
        asked.append(design[0])
        return design[0] > 1

    task = task_on("two-loop", confirm)
    designs = np.arange(5)[:, None].repeat(8, axis=1)
    task.keep(designs, np.array([0.9, 0.9, 0.2, 0.3, 0.4]), np.array([1e-4, 2e-4, 0.01, 0.02, 5]))
    assert task.front.designs[:, 0].tolist() == [2, 3, 4]
    assert asked == [0, 2]


def test_all_of_energys_gradient_counts_however_many_loadings_there_are():
    task, plans = task_on("town"), []
    task.space.statement = SimpleNamespace(energy=True)

    def call(*arguments):
        plans.append(arguments[-1])
        raise Stopped

    task.call = call
    with pytest.raises(Stopped):
        sampling.relaxed(task, energy=1.0)
    assert task.objective.loadings > 1
    assert plans[0].reward * task.space.interpolation.dearest == pytest.approx(-1)
