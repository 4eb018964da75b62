"""Where a task's starts come from: chance, a parent with some pipes redrawn, and relaxation."""

import numpy as np
from jaxtyping import Bool, Float

from jaxwdn._search.hybrid.starts.batches import Batch, Pace, advanced, begun, ended
from jaxwdn._search.hybrid.tasks.task import Task
from jaxwdn._search.hybrid.tuning import FRONT, PERIODS, RELAXATION, REROUTING, SAMPLING, SIZE


def drawn_pace(task: Task) -> Pace:
    space, sharpness = task.space, np.exp(task.rng.uniform(*np.log(SAMPLING.sharpness)))
    if not space.lone or space.lasts or space.by_district or space.screens:
        return Pace(PERIODS.steps if space.lasts else RELAXATION.steps, sharpness)
    # A relaxation forgets much of its start, but a hurried one ends somewhere else.
    return Pace(int(np.exp(task.rng.uniform(*np.log(SAMPLING.lone_steps)))), sharpness)


def relaxed(task: Task) -> Batch:
    space, rng = task.space, task.rng
    pace, energy = drawn_pace(task), _first_energy(task)
    if not task.elite or (rng.random() < SAMPLING.fresh_share and task.district is None):
        return relax_from(task, None, 0, pace, energy=energy)
    parent = space.log_diameters[np.arange(space.variables), task.pick().design]
    return relax_from(task, parent, rng.uniform(*SAMPLING.after_elite), pace, energy=energy)


def iterated(task: Task, batch: Batch) -> list[Batch]:
    """Relaxes again from each batch's best, for as long as that gains much. The best comes first.

    In a large network no start is right everywhere, and a batch is cheaper than a local search.
    """
    chain = _chain(task, batch, energy := _first_energy(task))
    if energy is None:
        return chain
    seeing = _next(task, batch := chain[0], 1.0)
    clear = seeing.value < (batch.value + batch.energy) * (1 - PERIODS.energy_noise)
    return _chain(task, seeing, 1.0) if clear.all() else chain


def _first_energy(task: Task) -> float | None:
    """The coarse model's energy is noisy, so a lone start heeds it only for a clear gain."""
    return 0.0 if task.space.formulation.energy and task.space.lone else None


def _next(task: Task, batch: Batch, energy: float | None) -> Batch:
    skipped = SAMPLING.after_relaxed[task.space.by_district]
    return relax_from(task, batch.best, skipped, batch.pace, energy=energy)


def rerouted(task: Task, batch: Batch) -> Batch:
    """Goes on from a lone start, some of whose optional pipes are dearer for a while.

    Otherwise it would return to the routes that it has. It keeps its multipliers, since every
    route would close in the time that new ones take to grow.
    """
    space, rng, pace = task.space, task.rng, batch.pace._replace(steps=REROUTING.steps)
    design, factor = space.interpolation.nearest(batch.best), np.ones(space.variables)
    laid = space.optional(design)
    nearest = space.by_distance(rng.choice(np.flatnonzero(laid)) if laid.any() else 0)
    dearer = nearest[laid[nearest]][: rng.integers(*REROUTING.pipes)]
    factor[dearer] = np.exp(rng.uniform(*np.log(REROUTING.surcharge)))
    state = begun(task, batch.log_diameters, pace, 0)._replace(duals=batch.state.duals)
    shares = rng.uniform(*REROUTING.skipped), REROUTING.until
    state = advanced(task, state, pace, shares, space.interpolation.surcharged(factor))
    return ended(advanced(task, state, pace, (REROUTING.until, 1)), pace)


def _chain(task: Task, first: Batch, energy: float | None) -> list[Batch]:
    space, chain = task.space, [first]
    plain = space.lone and not (space.lasts or space.screens or task.price)
    routed = plain and space.optional(space.interpolation.nearest(first.best)).any()
    idle, patience, most = 0, 1, SAMPLING.most_batches
    if task.price:
        most = FRONT.most_batches
    elif space.lone and task.district is None:
        most = int(np.clip(SAMPLING.lone_work // space.work, most, SAMPLING.most_lone))
        patience = most // 2 if space.by_district or routed else SAMPLING.patience
    floor = float(space.interpolation.cost[:, 0].sum()) * space.by_district
    reserved = task.seconds_left * SAMPLING.reserved
    kept = SAMPLING.most_crossed if space.by_district and not space.lasts else 1
    for count in range(most - 1):
        batch, value = chain[0], float(chain[0].value.min())
        settling = space.screens and count < SIZE.settling
        if settling:  # values under other loadings do not compare
            task.survey(space.interpolation.nearest(batch.best))
            value = np.inf
        rerouting = routed and (not space.by_district or task.rng.random() < SAMPLING.dropping)
        after = rerouted(task, batch) if rerouting else _next(task, batch, energy)
        rivals = [] if settling and np.isfinite(after.value).any() else chain
        chain = sorted([*rivals, after], key=lambda each: each.value.min())[:kept]
        gained = chain[0].value.min() - floor < (value - floor) * (1 - SAMPLING.worth_another)
        idle = 0 if gained else idle + 1
        if idle == patience or task.seconds_left < reserved:
            break
    return chain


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
    parent: Float[np.ndarray, "variables *starts"] | None,
    skipped: float,
    pace: Pace,
    prices: np.ndarray | None = None,
    energy: float | None = None,
) -> Batch:
    """`prices` of resilience replace the task's. `energy` is the share of its gradient seen."""
    space = task.space
    reward = (task.price if prices is None else prices) / task.objective.loadings
    low, high = space.interpolation.at[:, :1], space.interpolation.at[:, -1:]
    x = low + (high - low) * task.rng.random((space.variables, space.starts))
    if space.lasts:  # far from a design that works, tanks run dry and give no gradient
        drawn = space.log_diameters[np.arange(space.variables), space.drawn]
        x = (drawn[:, None] + task.rng.normal(0, PERIODS.scatter, x.shape)).clip(low, high)
    if space.formulation.energy:  # its gradient can lead astray, so some starts see less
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
            chosen = space.district(space.interpolation.nearest(parent.ravel()), task.rng)[:, None]
        else:
            chosen = redrawn(task, space.starts)
        x = np.clip(np.where(chosen, x, parent.reshape(len(x), -1)), low, high)

    return ended(advanced(task, begun(task, x, pace, reward), pace, (skipped, 1)), pace, energy)
