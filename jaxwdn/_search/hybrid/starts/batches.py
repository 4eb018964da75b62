"""Runs a batch of relaxations for a task, in calls that are short enough to be stopped."""

from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Float

from hydraulics.newton import Iterate
from jaxwdn._model.terms import ENERGY
from jaxwdn._search.hybrid.interpolation import Interpolation
from jaxwdn._search.hybrid.starts import relaxation
from jaxwdn._search.hybrid.starts.relaxation import Plan, Relaxation
from jaxwdn._search.hybrid.tasks.task import Task

Starts = Float[np.ndarray, "variables starts"]
_SHARPNESS = (3.0, 100.0)  # the range that a task's is drawn from
# Energy's gradient is rough, and can lead astray. Starts and tasks take these shares of it in turn.
_ENERGY_SEEN = np.array([0.0, 1.0, 0.4])
_LIFTING = (16, 6)  # spans of further steps, and the steps in each


class Batch(NamedTuple):
    """Relaxations at the end of their steps."""

    log_diameters: Starts
    value: Float[np.ndarray, " starts"]  # infinite where a start has failed
    plan: Plan
    state: Relaxation  # still on its device

    @property
    def best(self) -> Float[np.ndarray, " variables"]:
        return self.log_diameters[:, self.value.argmin()]


def draw_plan(task: Task, starts: int, steps: int, prices: np.ndarray | None = None) -> Plan:
    """`prices` of resilience, one for each start, replace the task's."""
    space, terms = task.space, task.objective.terms
    real = space.interpolation.at.dtype
    seen = {
        t.name: np.ones(starts, real) for t in (terms.terms if terms else ()) if not t.is_constraint
    }
    if ENERGY in seen:
        seen[ENERGY] = _ENERGY_SEEN.take(task.number + np.arange(starts), mode="wrap").astype(real)
    price = task.price if prices is None else prices
    return Plan(
        np.array(steps, np.int32),
        np.array(np.exp(task.rng.uniform(*np.log(_SHARPNESS))), real),
        (~space.is_equipment & (True if task.district is None else task.district))[:, None],
        np.full(starts, price / space.interpolation.dearest, real),
        seen,
    )


def first_iterate(task: Task, x: Starts) -> Iterate | None:
    if not task.objective.loadings.instants:
        return None
    x = x.astype(task.space.interpolation.at.dtype)
    return task.call(relaxation.first_iterate, task.objective, task.interpolation, x, hasty=True)


def begun(task: Task, x: Starts) -> Relaxation:
    x = x.astype(task.space.interpolation.at.dtype)
    return task.placed(relaxation.begin(x, first_iterate(task, x), task.objective.limits))


def advanced(
    task: Task,
    plan: Plan,
    state: Relaxation,
    shares: tuple[float, float],
    priced: Interpolation | None = None,
) -> Relaxation:
    """Between two `shares` of the steps."""
    problem = task.objective, priced or task.interpolation, plan
    first, stop = (int(share * plan.steps) for share in shares)
    for span in task.spans(first, stop, len(state.value)):
        state = jax.block_until_ready(_steps(task, problem, state, span))
    return state


def _steps(task: Task, problem: tuple, state: Relaxation, span: np.ndarray) -> Relaxation:
    # A period's gradient is the slowest of all to compile, and one start has no lanes to vectorise.
    hasty = task.objective.loadings.periods is not None and len(state.value) == 1
    return task.call(relaxation.advance, *problem, state, span, hasty=hasty)


def ended(plan: Plan, state: Relaxation) -> Batch:
    x, value = jax.device_get((state.log_diameters, state.value))
    return Batch(x, np.where(np.isfinite(value), value, np.inf), plan, state)


def lifted(task: Task, batch: Batch) -> Starts:
    """The best start, and what it becomes as it is lifted towards a feasible design."""
    state, path, (spans, each) = batch.state, [batch.best], _LIFTING
    problem, first = (task.objective, task.interpolation, batch.plan), int(batch.plan.steps) + 1
    for span in task.spans(first, first + spans * each, len(batch.value), each):
        state = _steps(task, problem, state, span)
        path.append(np.asarray(state.log_diameters)[:, batch.value.argmin()])
    return np.stack(path, axis=1)
