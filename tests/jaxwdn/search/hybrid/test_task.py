"""What one task solves and keeps, with a made-up session."""

import threading
from types import SimpleNamespace

import jax
import numpy as np
import pytest

import jaxwdn
from jaxwdn._search.hybrid.improve.crossing import cross
from jaxwdn._search.hybrid.improve.effects import effects_on, solve_all
from jaxwdn._search.hybrid.space import Space
from jaxwdn._search.hybrid.starts import sampling
from jaxwdn._search.hybrid.starts.batches import Pace, begun, lifted
from jaxwdn._search.hybrid.tasks.archive import Archive
from jaxwdn._search.hybrid.tasks.task import Stopped, Task
from jaxwdn._search.hybrid.tuning import REROUTING
from tests.support.networks import TOWER
from tests.support.studies import example

PRICES = [{"diameter": size, "cost": size} for size in (100, 200)]


def task_on(problem, confirm=None):
    space = Space(
        example(problem) if isinstance(problem, str) else problem, jax.devices(), serial=True
    )
    session = SimpleNamespace(count=lambda *_: None, report=lambda: None, confirm=confirm)
    known = np.random.default_rng(0), (), frozenset()
    task = Task("", *known, space, space.objective, session, id, threading.Event())
    task.front = task.points = Archive.empty(space.variables)
    return task


def largest(space):
    return space.by_size[np.arange(space.variables), space.counts - 1]


@pytest.mark.parametrize("float64", [False, True])
def test_effects_from_the_designs_own_solution_are_those_from_rest(monkeypatch, float64):
    monkeypatch.setattr("jaxwdn._objective.objective._HIGHEST_SINGLE_HEAD", 0 if float64 else 1e6)
    warm, cold = task_on("town"), task_on("town")
    warm.space.warm, tolerance = True, cold.objective.tolerance
    with jax.enable_x64(float64):
        ours, theirs = (effects_on(task, largest(task.space)) for task in (warm, cold))
    assert warm.near is not None and cold.near is None
    assert ours.variable.tolist() == theirs.variable.tolist()
    most = float(np.abs(theirs.on_slack).max())
    assert most > 1
    # An effect is the difference of two solves, so four solves' errors add up.
    allowed = 4 * (tolerance.head + tolerance.relative_head * most)
    assert ours.on_slack == pytest.approx(theirs.on_slack, abs=allowed)


def test_lifting_mends_a_rounded_start_and_only_widens():
    task = task_on("hanoi")
    batch = sampling.relax_from(task, None, 0, Pace(400, 3.0))
    narrowed = np.maximum(batch.log_diameters - 0.15, task.space.interpolation.at[:, :1])
    state = batch.state._replace(log_diameters=jax.device_put(narrowed, jax.devices()[0]))
    path = lifted(task, batch._replace(log_diameters=narrowed, state=state))
    designs = np.stack([*map(task.space.interpolation.nearest, path)], axis=1)
    violations, costs = solve_all(task, designs)[0], task.space.cost(designs)
    assert violations[0] > 1 and violations[-1] == 0
    assert (np.diff(path, axis=0) >= 0).all()
    assert costs[-1] == costs[-2] < 0.7 * task.space.cost(largest(task.space))


def test_rerouting_leaves_a_route_while_it_is_dear_and_ends_at_true_costs(monkeypatch):
    task = task_on("new-york")
    task.space.starts, nearest = 1, task.space.interpolation.nearest
    first = sampling.relax_from(task, None, 0, Pace(600, 8.0))
    prohibitive = REROUTING._replace(pipes=(1, 2), surcharge=(1e3, 1e3), until=0.9)
    monkeypatch.setattr(sampling, "REROUTING", prohibitive)
    others = [sampling.rerouted(task, first) for _ in range(6)]
    laid = task.space.optional(nearest(first.best))
    assert any((laid & ~task.space.optional(nearest(each.best))).any() for each in others)
    assert max(each.value for each in others) < 3 * first.value


def test_crossing_takes_the_cheaper_patches_that_stay_feasible():
    task = task_on("hanoi", confirm=lambda *_: True)
    space, pipes = task.space, [9, 21, 31]  # a main, and two pipes that carry little
    one, other = largest(space), largest(space)
    other[pipes] = space.by_size[pipes, [0, -2, -2]]
    patches = space.patches(np.isin(np.arange(34), pipes))
    assert [own.tolist() for own in patches] == [[9], [21], [31]]
    crossed = cross(task, *space.scored(np.array([one, other]), np.array([0, 1.0])))
    assert np.flatnonzero(crossed.design != one).tolist() == [21, 31]


def test_a_periods_first_state_is_placed_as_later_ones_are_so_that_advance_compiles_once(tmp_path):
    (path := tmp_path / "net.inp").write_text(TOWER)
    problem = jaxwdn.Problem(
        path, [{"pipes": "all", "catalogue": PRICES}], {"min_pressure": 1}, [{"duration": 24}]
    )
    task = task_on(problem._formulation)
    x = np.zeros((task.space.variables, task.space.starts))
    assert all(each.committed for each in jax.tree.leaves(begun(task, x, Pace(9, 3.0), 0)))


def test_a_shortlist_is_solved_first():
    task = task_on("town")
    space, task.space.chunk = task.space, 2
    design = largest(space)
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
    task.space.formulation = SimpleNamespace(energy=True)

    def call(*arguments):
        plans.append(arguments[-1])
        raise Stopped

    task.call = call
    with pytest.raises(Stopped):
        sampling.relax_from(task, None, 0, sampling.drawn_pace(task), energy=1.0)
    assert task.objective.loadings > 1
    assert plans[0].reward * task.space.interpolation.dearest == pytest.approx(-1)
