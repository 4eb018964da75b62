"""The kinds of task. Each makes new starts in its own way, and improves the best of them."""

from collections.abc import Callable

import jax
import numpy as np
from jax import lax
from jaxtyping import Array

from jaxwdn._search import swarm
from jaxwdn._search.hybrid import annealing, probe, starts
from jaxwdn._search.hybrid.descent import descend
from jaxwdn._search.hybrid.polish import polish, score
from jaxwdn._search.hybrid.space import Space
from jaxwdn._search.hybrid.task import Task
from jaxwdn._search.objective import Objective

# Of a batch's best starts, as many are rounded as this much work allows, if they are not alike.
_MOST_ROUNDED, _ROUNDING_WORK, _ALIKE = 6, 500_000, 0.05
_WORTH_POLISHING = 4  # the place in the elite to beat
_MOST_FOR_CHANCE = 200  # variables; among more, moves made by chance cannot rival the gradient
_SWEEPS, _ANNEALING_WORK = 50, 200_000  # steps for each variable; the most pipes one walker solves
_SPANS = 40  # the fewest, as each ends in a selection
_HEAT = (0.2, 0.7)  # over the usual cost of one size more or less
_SWARMS, _PARTICLES = 8, 64
_SWARM_WORK = 2e7  # pipes solved in one task
_ITERATIONS = (10, 500)
_HOPELESS = 0.05  # a swarm's leader that is dearer than the best by this share is dropped


def relax(task: Task) -> None:
    space, batch = task.space, starts.bred(task)
    wanted = np.clip(_ROUNDING_WORK // (space.work * space.variables), 1, _MOST_ROUNDED)
    for start in np.argsort(batch.value)[: np.isfinite(batch.value).sum()]:
        design = space.ladder.nearest(np.asarray(batch.bores[:, start]))
        apart = (np.mean(design != other.design) > _ALIKE for other in task.starts)
        if design.tobytes() not in task.tried and all(apart):
            task.starts.append(score(task, design))
        if len(task.starts) == wanted:
            break
    # One move at a time is no way to mend a large network, where the programme comes first.
    reached = [descend(task, start)[0] for start in task.starts] if wanted > 1 else task.starts
    task.found += reached
    fresh = [each for each in reached if each.key not in task.tried]
    # The programme is dear, and seldom lifts a locally best design far up the elite.
    if wanted > 1 and len(task.elite) > _WORTH_POLISHING:
        fresh = [each for each in fresh if each < task.elite[_WORTH_POLISHING]]
    if fresh:
        task.starts.append(min(fresh))
        polish(task, min(fresh))


def anneal(task: Task) -> None:
    """Rounds a whole batch of relaxations, and anneals them together."""
    space, rng, batch = task.space, task.rng, starts.relaxed(task)
    designs = np.stack([space.ladder.nearest(bores) for bores in batch.bores.T], axis=1)
    steps = max(_SPANS, min(_SWEEPS * space.variables, _ANNEALING_WORK // space.work))
    heat = np.exp(rng.uniform(*np.log(_HEAT))) * (space.usual_step(designs) or 1)
    schedule = annealing.Schedule(
        rng.integers(2**32, size=2, dtype=np.uint32),
        np.asarray(steps, np.int32),
        np.asarray(heat, task.objective.costs.dtype),
        space.resized(annealing.STRIDES),
    )
    state = annealing.init(schedule, designs, batch.duals)
    for span in task.spans(0, steps, space.chunk, steps // _SPANS):
        state = task.call(annealing.advance, task.objective, schedule, state, *span)
        jax.block_until_ready(state)

    designs = np.unique(np.concatenate([state.best, state.walkers.design], axis=1), axis=1)
    found = descend(task, task.best_of(designs, probe.violations(task, designs)))[0]
    task.found.append(found)
    if task.elite and found.beats(task.elite[0]):
        polish(task, found)


def refine(task: Task) -> None:
    """Grafts a district of one elite design onto another, or else resizes a few pipes."""
    space, rng, design = task.space, task.rng, task.pick().design.copy()
    donor = task.elite[rng.integers(len(task.elite))].design
    differ = np.flatnonzero(donor != design)
    if len(differ) > 2 and rng.random() < 0.5:
        held = space.around(
            rng.choice(differ), max(2, int(space.variables * rng.uniform(0.05, 0.5)))
        )
        held &= donor != design
        design[held] = donor[held]
    else:
        district = np.flatnonzero(space.around(rng.integers(space.variables), 8))
        kicked = rng.permutation(district)[: rng.integers(1, 4)]
        rank = space.rank[kicked, design[kicked]]
        step = rng.choice([-2, -1, 1, 2], len(kicked), p=[0.15, 0.35, 0.35, 0.15])
        rank = np.clip(np.abs(rank + step), 0, space.counts[kicked] - 1)
        design[kicked] = space.by_size[kicked, rank]
        held = np.isin(np.arange(space.variables), kicked)
    polish(task, score(task, design), held)


def fly(task: Task) -> None:
    """Some of the swarms start at random, and the others around an elite design."""
    space, rng, objective = task.space, task.rng, task.objective
    placed = np.full((_SWARMS, space.variables, _PARTICLES), -1, np.int32)
    for own in placed[: _SWARMS // 4 if task.elite else 0]:
        own[:] = np.where(starts.redrawn(task, _PARTICLES), -1, task.pick().design[:, None])
    keys = rng.integers(2**32, size=(_SWARMS, 2), dtype=np.uint32)
    swarms = task.call(_scatter, objective, keys, placed)

    iterations = int(np.clip(_SWARM_WORK / (space.work * _SWARMS * _PARTICLES), *_ITERATIONS))
    for steps in task.spans(0, iterations, _SWARMS * _PARTICLES):
        swarms = jax.block_until_ready(task.call(_iterate, objective, swarms, *steps))

    leaders = np.unique(np.asarray(swarms.G), axis=0).T
    violations = probe.violations(task, leaders)
    scored = [task.best_of(leaders[:, [i]], violations[[i]]) for i in range(len(violations))]
    known = {each.key for each in task.elite}
    scored = sorted(each for each in scored if each.key not in known)
    best = min([*scored, *task.elite])
    for leader in scored[: 3 if task.elite else 1]:
        if not best.beats(leader, _HOPELESS):
            task.found.append(descend(task, leader)[0])


STAGES: dict[str, Callable[[Task], None]] = {
    "relaxation": relax,
    "annealing": anneal,
    "swarm": fly,
    "refinement": refine,
}


def stages_for(space: Space) -> tuple[str, ...]:
    left_out = ("annealing", "swarm") if space.variables > _MOST_FOR_CHANCE else ()
    return tuple(stage for stage in STAGES if stage not in left_out)


def _scatter(objective: Objective, keys: Array, placed: Array) -> swarm.Swarm:
    return swarm.init(objective, keys, _PARTICLES, placed)


def _iterate(objective: Objective, swarms: swarm.Swarm, first: Array, stop: Array) -> swarm.Swarm:
    parameters = swarm.Parameters(particles=_PARTICLES)
    return lax.fori_loop(first, stop, lambda _, now: swarm.step(objective, parameters, now), swarms)
