"""The search for a plan of works: its tangents, its programme and its revisions."""

import dataclasses
import itertools
import math
from types import SimpleNamespace

import numpy as np
import pytest

import jaxwdn
from jaxwdn._assessment import findings
from jaxwdn._confirm.judge import Judge
from jaxwdn._model.projects import projects_of
from jaxwdn._search.hybrid import strategy
from jaxwdn._search.hybrid.elite import Elite
from jaxwdn._search.hybrid.interpolation import RESISTANCE_ORDER
from jaxwdn._search.hybrid.planning.dips import below_floor
from jaxwdn._search.hybrid.planning.programme import Changes, best_step
from jaxwdn._search.hybrid.planning.revisions import revised
from jaxwdn._search.hybrid.planning.watch import Tangents, Watch
from jaxwdn._search.hybrid.space import Scored
from jaxwdn._search.hybrid.tasks.scoring import least_slacks
from tests.support.hybrid import task_on
from tests.support.networks import TOWER

PIPES = ["Pa", "Pb", "Pc", "Pe", "Pg"]
PRICES = [{"diameter": size, "cost": size / 4} for size in (100, 200)]
DAY = {"name": "day", "duration": "24:00", "repeat": 2, "min_tank_level": "10%"}
FIRE = {"name": "fire", "during": "day", "time": "19:00", "min_pressure": "30 m"}
# The tower runs dry behind the pump's main, which has become narrow.
NETWORK = TOWER.replace("Pa Out Ja 420 250", "Pa Out Ja 420 125")


@pytest.fixture(scope="module")
def problem(tmp_path_factory):
    (network := tmp_path_factory.mktemp("plan") / "net.inp").write_text(NETWORK)
    decision = {"pipes": PIPES, "catalogue": PRICES, "actions": ["keep", "duplicate"]}
    loadings = [DAY, FIRE | {"fire": {"flow": "60 L/s", "at": ["Jb", "Jc", "Jd"]}}]
    limits, works = {"min_pressure": "25 m"}, {"site_cost": 20_000}
    return jaxwdn.Problem(network, [decision], limits, loadings, works=works)


@pytest.fixture(scope="module")
def every():
    return np.array([*itertools.product(range(3), repeat=len(PIPES))])


@pytest.fixture
def task(problem):
    task = task_on(problem._formulation)
    task.session.job = SimpleNamespace(time_limit=None)
    return task


def test_the_planner_reaches_the_optimum_from_a_tank_that_runs_dry(problem, every, monkeypatch):
    monkeypatch.setattr(strategy, "_LOCAL_SEARCH", 0)
    with Judge(problem._formulation) as judge:
        assert "min_tank_level" in {m.key for m in judge(every[0]).margins if m.slack < 0}
        least = min(verdict.cost for verdict in map(judge, every) if verdict.feasible)
    result = jaxwdn.design(problem)
    assert result.to_dict()["strategy"]["name"] == "plan"
    assert result.feasible
    assert result.cost == pytest.approx(least)


def test_a_given_plan_is_improved_as_a_plan(problem, every, monkeypatch):
    monkeypatch.setattr(strategy, "_LOCAL_SEARCH", 0)
    monkeypatch.setattr(Elite, "next_stage", lambda *_: "tangents")  # which finds no design
    result = jaxwdn.design(problem, start=every[-1])
    assert result.feasible
    assert result._record.outcome.history[-1].stage == "plan from the start"


def test_an_empty_tank_has_a_slope_and_the_same_designs_are_feasible(task, every):
    watch, some = Watch(task), every[::4]
    sunk = np.array([watch.solve(design).slacks.min(axis=1) for design in some])
    true = np.array([least_slacks(task, design) for design in some])
    holds = true.min(axis=1) >= 0
    assert 0 < holds.sum() < len(holds)
    assert ((sunk.min(axis=1) >= 0) == holds).all()
    trial = watch.simulated(watch.solve(every[0]))
    tangents = watch.tangents(trial)
    assert trial.dips[0].slack < -0.45  # the limit's height above the floor
    assert tangents.slope[tangents.is_dip][0].argmax() == PIPES.index("Pa")


def test_the_fires_tangents_foretell_a_change_through_the_tanks_level(task):
    watch, design = Watch(task), np.array([2, 1, 1, 1, 1])
    tangents = watch.tangents(before := watch.simulated(watch.solve(design)))
    rows = tangents.heeded[before.slacks.flat[tangents.heeded] < 1e5]
    fires = rows < 3 * before.slacks.shape[1]
    changes = Changes.of(task.space, design, (np.arange(3) == 2) & (design < 2)[:, None])
    told = changes.effects(tangents, -RESISTANCE_ORDER)[: len(rows)][fires]
    for variable, effect in zip(changes.variable, told.T, strict=True):
        after = watch.solve(np.where(np.arange(len(design)) == variable, 2, design))
        found = (after.slacks - before.slacks).flat[rows[fires]]
        most = np.abs(found).argmax()
        assert 0.3 < effect[most] / found[most] < 1.1


@pytest.mark.parametrize("seed", range(6))
def test_a_step_is_the_cheapest_that_meets_the_tangents_with_its_sites(task, every, seed):
    rng, space, works = np.random.default_rng(seed), task.space, task.space.formulation.works
    design, slope = every[rng.integers(len(every))], rng.exponential(20, (3, len(PIPES)))
    slope *= rng.random(slope.shape) < 0.5
    tangents = Tangents(design, np.zeros(3), slope, np.zeros(3, bool), np.arange(3))
    wider = space.placed(every) - space.placed(design)
    effects = np.expm1(-RESISTANCE_ORDER * wider) / -RESISTANCE_ORDER @ slope.T
    slack = 0.1 - effects[rng.integers(len(every))]
    costs = space.price(every.T) + np.array([*map(works.cost, every)])
    changes = Changes.of(space, design, space.offered)
    step = best_step(task, tangents._replace(slack=slack), changes, 1e9, math.inf)
    (index,) = np.flatnonzero((every == step.design).all(axis=1))
    meets = (slack + effects >= 0).all(axis=1)
    assert meets[index]
    assert costs[index] == pytest.approx(costs[meets].min())


def test_revisions_drop_shorten_extend_and_join_projects(task):
    parent = np.array([2, 0, 0, 2, 2])
    task = dataclasses.replace(task, elite=(Scored(0, 0, parent),))
    designs = (revised(task, parent)[0] for _ in range(300))
    formulation = task.space.formulation
    found = {tuple(p.decisions for p in projects_of(formulation, each)) for each in designs}
    assert {((3, 4),), ((0,), (4,)), ((0, 1), (3, 4)), ((0, 2, 3, 4),)} <= found


def test_time_spent_empty_counts_as_depth():
    levels = below_floor(np.arange(7.0), np.array([2.0, 1, 0, 0, 0, 1, 0.5]), 0)
    assert levels.tolist() == [2, 1, -0.5, -0.5, -0.5, 1, 0.5]


def test_epanet_is_spared_only_the_fires_that_hold_with_ease(task, monkeypatch):
    formulation, design, solved = task.space.formulation, np.array([2, 0, 0, 0, 2]), []
    whole = findings.deficiencies_of(formulation, design, lambda: False)
    usual = findings.in_loading
    monkeypatch.setattr(findings, "_HOLDING", 1)
    monkeypatch.setattr(findings, "in_loading", lambda *job: solved.append(job) or usual(*job))
    some = findings.deficiencies_of(
        formulation, design, lambda: False, lambda choices: least_slacks(task, choices)
    )
    assert [each.key for each in some] == [each.key for each in whole] != []
    assert len(solved) < len(formulation.cases)
