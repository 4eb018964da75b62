"""Runs a batch of relaxations for a task, in calls that are short enough to be stopped."""

from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Float, Int

from hydraulics.newton import Iterate
from jaxwdn._search.hybrid.interpolation import Interpolation
from jaxwdn._search.hybrid.starts.relaxation import Plan, Relaxation
from jaxwdn._search.hybrid.starts.sharding import relaxer
from jaxwdn._search.hybrid.tasks.task import Task
from jaxwdn._search.hybrid.tuning import RELAXATION, Pair


class Pace(NamedTuple):
    steps: int
    sharpness: float


class Batch(NamedTuple):
    """Relaxations at the end of their steps."""

    log_diameters: Float[np.ndarray, "variables starts"]
    value: Float[np.ndarray, " starts"]  # infinite where a start has failed
    energy: Float[np.ndarray, " starts"]
    pace: Pace
    state: Relaxation  # still on its devices

    @property
    def best(self) -> Float[np.ndarray, " variables"]:
        return self.log_diameters[:, self.value.argmin()]


def begun(
    task: Task, x: Float[np.ndarray, "variables starts"], pace: Pace, reward: np.ndarray | float
) -> Relaxation:
    space, real = task.space, task.space.interpolation.at.dtype
    init, _, *problem = relaxer(space, task.objective)
    rewards = np.full(space.starts, reward / space.interpolation.dearest, real)
    steps, sharpness = np.asarray(pace.steps, np.int32), np.asarray(pace.sharpness, real)
    free = ~space.is_equipment & (True if task.district is None else task.district)
    free, plan = np.broadcast_to(free[:, None], x.shape), Plan(steps, sharpness, rewards)
    return task.call(init, *problem, x.astype(real), free, plan)


def advanced(
    task: Task, state: Relaxation, pace: Pace, shares: Pair, priced: Interpolation | None = None
) -> Relaxation:
    """Between two `shares` of the steps."""
    _, advance, *problem = relaxer(task.space, task.objective, priced)
    first, stop = (int(share * pace.steps) for share in shares)
    for span in task.spans(first, stop, task.space.starts):
        state = jax.block_until_ready(task.call(advance, *problem, state, *span))
    return state


def ended(state: Relaxation, pace: Pace, energy: float | None = None) -> Batch:
    x, value, spent = jax.device_get((state.log_diameters, state.value, state.energy))
    value = value + spent * (energy != 0)
    return Batch(x, np.where(np.isfinite(value), value, np.inf), spent, pace, state)


def lifted(task: Task, batch: Batch) -> list[Float[np.ndarray, " variables"]]:
    """The best start, and what it becomes as it is lifted towards a feasible design."""
    _, advance, *problem = relaxer(task.space, task.objective)
    state, path, (spans, each) = batch.state, [batch.best], RELAXATION.lifting
    first = batch.pace.steps + 1
    for span in task.spans(first, first + spans * each, task.space.starts, each):
        state = task.call(advance, *problem, state, *span)
        path.append(np.asarray(state.log_diameters)[:, batch.value.argmin()])
    return path


def first_solution(task: Task, design: Int[np.ndarray, " variables"]) -> Iterate | None:
    """The solver's first step, by instant."""
    x = task.space.log_diameters[np.arange(len(design)), design, None].repeat(task.space.starts, 1)
    iterate = begun(task, x, Pace(1, 1), 0).duals[0].iterate
    return jax.tree.map(lambda each: np.asarray(each)[..., :1], iterate)
