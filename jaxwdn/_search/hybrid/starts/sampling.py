"""Where a task's starts come from: chance, a parent with some pipes redrawn, and relaxation."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jaxtyping import Bool, Float

from hydraulics.compiling import AnyArray
from jaxwdn._search.hybrid.starts import relaxation
from jaxwdn._search.hybrid.starts.relaxation import Relaxation
from jaxwdn._search.hybrid.starts.sharding import relaxer
from jaxwdn._search.hybrid.tasks.task import Task
from jaxwdn._search.hybrid.tuning import FRONT, PERIODS, RELAXATION, SAMPLING, SIZE


def drawn_pace(task: Task) -> tuple[int, float]:
    """The steps and the sharpness of a batch."""
    space, sharpness = task.space, np.exp(task.rng.uniform(*np.log(SAMPLING.sharpness)))
    if space.starts > 1 or space.lasts or space.by_district or space.screens:
        return PERIODS.steps if space.lasts else RELAXATION.steps, sharpness
    # A relaxation forgets much of its start, but a hurried one ends somewhere else.
    return int(np.exp(task.rng.uniform(*np.log(SAMPLING.lone_steps)))), sharpness


def relaxed(task: Task, energy: float | None = None) -> Relaxation:
    """A batch at the end of its steps, on the host."""
    space, rng = task.space, task.rng
    pace = drawn_pace(task)
    if not task.elite or (rng.random() < SAMPLING.fresh_share and task.district is None):
        return relax_from(task, None, 0, pace, energy=energy)
    parent = space.log_diameters[np.arange(space.variables), task.pick().design]
    return relax_from(task, parent, rng.uniform(*SAMPLING.after_elite), pace, energy=energy)


def iterated(task: Task, at_first: Callable[[Relaxation], object] | None = None) -> Relaxation:
    """As `relaxed`, and then from each batch's best for as long as that gains much.

    In a large network no start is right everywhere, and a batch is cheaper than a local search.
    """
    # The coarse model's energy is noisy, so it takes over from capital only for a clear gain.
    energy = 0.0 if task.space.statement.energy and task.space.starts == 1 else None
    batch = relaxed(task, energy)
    if at_first:
        at_first(batch)
    batch = _chain(task, batch, energy)
    if energy is None:
        return batch
    seeing = _next(task, batch, 1.0)
    clear = seeing.value < (batch.value + batch.energy) * (1 - PERIODS.energy_noise)
    return _chain(task, seeing, 1.0) if clear.all() else batch


def _next(task: Task, batch: Relaxation, energy: float | None) -> Relaxation:
    parent = batch.log_diameters[:, batch.value.argmin()]
    skipped = SAMPLING.after_relaxed[task.space.by_district]
    return relax_from(task, parent, skipped, batch.plan[:2], energy=energy)


def _chain(task: Task, batch: Relaxation, energy: float | None) -> Relaxation:
    space = task.space
    idle, patience, most = 0, 1, SAMPLING.most_batches
    if task.price:
        most = FRONT.most_batches
    elif space.starts == 1 and task.district is None:
        most = int(np.clip(SAMPLING.lone_work // space.work, most, SAMPLING.most_lone))
        patience = most // 2 if space.by_district else SAMPLING.patience
    floor = float(space.interpolation.cost[:, 0].sum()) * space.by_district
    reserved = task.seconds_left * SAMPLING.reserved
    for count in range(most - 1):
        best = batch.value.argmin()
        value = float(batch.value[best])
        if space.screens and count < SIZE.settling:  # values under other loadings do not compare
            task.survey(space.interpolation.nearest(np.asarray(batch.log_diameters[:, best])))
            value = np.inf
        after = _next(task, batch, energy)
        if after.value.min() < value:
            batch = after
        gained = batch.value.min() - floor < (value - floor) * (1 - SAMPLING.worth_another)
        idle = 0 if gained else idle + 1
        if idle == patience or task.seconds_left < reserved:
            break
    return batch


def redrawn(task: Task, starts: int) -> Bool[np.ndarray, "variables starts"]:
    """For each start, a share of the variables: scattered in some, and a district in others."""
    space, rng = task.space, task.rng
    shares = rng.uniform(*SAMPLING.redrawn, starts)
    if task.district is not None:
        return task.district[:, None] & (rng.random((space.variables, starts)) < 2 * shares)
    chosen = rng.random((space.variables, starts)) < shares
    for start in range(0, min(starts, 256), 2):
        count = max(2, int(shares[start] * space.variables))
        chosen[:, start] = space.around(rng.integers(space.variables), count)
    return chosen


def relax_from(
    task: Task,
    parent: Float[AnyArray, "variables *starts"] | None,
    skipped: float,
    pace: tuple[Any, Any],
    prices: np.ndarray | None = None,
    energy: float | None = None,
) -> Relaxation:
    """`prices` of resilience replace the task's. `energy` is the share of its gradient seen."""
    space = task.space
    reward = (task.price if prices is None else prices) / task.objective.loadings
    low, high = space.interpolation.at[:, :1], space.interpolation.at[:, -1:]
    x = low + (high - low) * task.rng.random((space.variables, space.starts))
    if space.lasts:  # far from a design that works, tanks run dry and give no gradient
        drawn = space.log_diameters[np.arange(space.variables), space.drawn]
        x = (drawn[:, None] + task.rng.normal(0, PERIODS.scatter, x.shape)).clip(low, high)
    if space.statement.energy:  # its gradient can lead astray, so some starts see less
        reward = -(task.rng.choice(PERIODS.energy_seen, space.starts) if energy is None else energy)
    elif np.any(reward > 0):  # resilience favours pipes of one size
        level = task.rng.random(space.starts)
        even = low + (high - low) * (level + task.rng.normal(0, 0.03, x.shape)).clip(0, 1)
        x = np.where(task.rng.random(space.starts) < FRONT.even_starts, even, x)
    if space.is_equipment.any():
        options = task.rng.integers(space.counts[:, None], size=x.shape)
        x = np.where(space.is_equipment[:, None], options, x)
    if parent is not None:
        if space.by_district and task.district is None:
            chosen = space.district(
                space.interpolation.nearest(np.asarray(parent).ravel()), task.rng
            )[:, None]
        else:
            chosen = redrawn(task, space.starts)
        x = np.clip(np.where(chosen, x, parent.reshape(len(x), -1)), low, high)

    init, advance, *problem = relaxer(space, task.objective)
    steps, sharpness = pace
    rewards = np.full(space.starts, reward / space.interpolation.dearest, low.dtype)
    plan = relaxation.Plan(np.asarray(steps, np.int32), np.asarray(sharpness, low.dtype), rewards)
    free = ~space.is_equipment & (True if task.district is None else task.district)
    free = np.broadcast_to(free[:, None], x.shape)
    state = task.call(init, *problem, x.astype(low.dtype), free, plan)
    for span in task.spans(int(skipped * steps), int(steps), space.starts):
        state = jax.block_until_ready(task.call(advance, *problem, state, *span))
    batch = jax.device_get(state)
    value = batch.value + batch.energy * (energy != 0)
    return batch._replace(value=np.where(np.isfinite(value), value, np.inf))
