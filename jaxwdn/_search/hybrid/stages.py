"""The kinds of task. Each makes new starts in its own way, and improves the best of them."""

from collections.abc import Callable
from functools import partial, reduce

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float

from jaxwdn._objective.objective import Objective
from jaxwdn._search import swarm
from jaxwdn._search.branches import Branches
from jaxwdn._search.hybrid.improve.crossing import cross
from jaxwdn._search.hybrid.improve.effects import solve_all
from jaxwdn._search.hybrid.improve.local_search import descend
from jaxwdn._search.hybrid.improve.sequential import improve, score
from jaxwdn._search.hybrid.space import Space
from jaxwdn._search.hybrid.starts import annealing, sampling
from jaxwdn._search.hybrid.starts.batches import Batch, lifted
from jaxwdn._search.hybrid.tasks.task import Task
from jaxwdn._search.hybrid.tuning import ANNEALING, PERIODS, RELAXATION, SAMPLING, SWARM


def relax(task: Task) -> None:
    _choose_district(task)
    space, whole = task.space, task.space.slow and task.district is None
    batch = sampling.relaxed(task)
    if whole and not task.elite and not task.price:
        _round_up(task, batch)  # the first chain is long, and this already beats any rule of thumb
    batch, *others = sampling.iterated(task, batch)
    if whole:
        _round_up(task, batch)
    if whole and space.by_district and task.found:
        _finish_city(task, batch, others)
        return
    wanted = SAMPLING.rounding_work // (space.work * space.variables)
    wanted = int(np.clip(wanted, 1, SAMPLING.most_rounded))
    for start in np.argsort(batch.value)[: np.isfinite(batch.value).sum()]:
        design = space.interpolation.nearest(batch.log_diameters[:, start])
        apart = (np.mean(design != other.design) > SAMPLING.alike for other in task.starts)
        if design.tobytes() not in task.tried and all(apart):
            task.starts.append(score(task, design))
        if len(task.starts) == wanted:
            break
    # One move at a time is no way to mend a large network, where the programme comes first.
    reached = [descend(task, start)[0] for start in task.starts] if wanted > 1 else task.starts
    task.found += reached
    fresh = [each for each in reached if each.key not in task.tried]
    # The programme is dear, and seldom lifts a locally best design far up the elite.
    if wanted > 1 and len(task.elite) > SAMPLING.worth_improving:
        fresh = [each for each in fresh if each < task.elite[SAMPLING.worth_improving]]
    if fresh:
        task.starts.append(min(fresh))
        improve(task, min(fresh))


def _choose_district(task: Task) -> None:
    if task.space.by_district and task.elite and not task.elite[0].violation:
        task.district = task.space.district(task.elite[0].design, task.rng)


def _round_up(task: Task, batch: Batch) -> None:
    """Widens the best start by as little as makes it feasible: in places, or else all over."""
    if not np.isfinite(batch.value).any():
        return
    space, widened = task.space, _widened(task.space, batch.best)
    # A whole batch would have to be lifted for the sake of one start.
    path = lifted(task, batch) if space.lone or space.by_district else [batch.best]
    rises = SAMPLING.raised * np.linspace(0, 1, SAMPLING.rises)[1:] ** 2
    last = path[-1]
    # A period's coarse steps may show breaches that are not there, so lifting can go too far.
    path += [x + rise * widened for x in (path[0], last) for rise in rises]
    designs = np.stack([*map(space.interpolation.nearest, path)], axis=1)
    designs = designs[:, list({own.tobytes(): i for i, own in enumerate(designs.T)}.values())]
    found = task.best_of(designs, solve_all(task, designs))
    if found.violation:  # one that was widened all over in vain would be a poor parent
        found = score(task, space.interpolation.nearest(last))
    # The relaxation overlooks a breach that the trickle through its omitted pipes would mend.
    first = not (task.elite or task.found or task.price)
    if found.violation and first and not (space.by_district or space.lasts):
        found = descend(task, found, only_repair=True)[0]
    task.found.append(found)


def _widened(space: Space, x: Float[np.ndarray, " variables"]) -> Bool[np.ndarray, " variables"]:
    return (x > space.interpolation.at[:, 0] + RELAXATION.stride[1]) & ~space.is_equipment


def _finish_city(task: Task, batch: Batch, others: list[Batch]) -> None:
    """Puts the best patches of a chain together, improves that, and sizes its branches exactly."""
    space, formulation = task.space, task.space.formulation
    for other in others:
        _round_up(task, other)
    task.found = [start := reduce(partial(cross, task), sorted(task.found))]
    # Most of a city has no reason to grow.
    grown = _widened(space, batch.best) | (space.spent(start.design) > 0)
    task.district = grown | space.is_equipment
    found = improve(task, start)
    plain = not (space.lasts or formulation.equipment or task.price)
    if plain and len(formulation.cases) == 1 and not found.violation:
        pressures = task.session.judge(found.design[formulation.variable]).pressures
        resized = Branches(formulation, task.space.tables, pressures).resized(found.design)
        task.found.append(score(task, resized))


def anneal(task: Task) -> None:
    """Rounds a whole batch of relaxations, and anneals them together."""
    space, rng, batch = task.space, task.rng, sampling.relaxed(task)
    designs = np.stack([*map(space.interpolation.nearest, batch.log_diameters.T)], axis=1)
    steps = min(ANNEALING.sweeps * space.variables, ANNEALING.work // space.work)
    steps = max(steps, ANNEALING.spans)
    temperature = np.exp(rng.uniform(*np.log(ANNEALING.hottest))) * (space.usual_step(designs) or 1)
    cooling = annealing.Cooling(
        rng.integers(2**32, size=2, dtype=np.uint32),
        np.asarray(steps, np.int32),
        np.asarray(temperature, task.objective.costs.dtype),
        space.resized(ANNEALING.strides),
    )
    state = annealing.init(cooling, designs, jax.device_get(batch.state.duals[0]))
    # Placed as the results of `advance` are, which would otherwise compile twice.
    state = jax.device_put(state, jnp.asarray(task.objective.costs).sharding)
    for span in task.spans(0, steps, space.chunk, steps // ANNEALING.spans):
        state = task.call(annealing.advance, task.objective, cooling, state, *span)
        jax.block_until_ready(state)

    designs = np.unique(np.concatenate([state.best, state.population.design], axis=1), axis=1)
    found = descend(task, task.best_of(designs, solve_all(task, designs)))[0]
    task.found.append(found)
    if task.elite and found.beats(task.elite[0]):
        improve(task, found)


def refine(task: Task) -> None:
    """Grafts a district of one elite design onto another, or else resizes a few pipes."""
    if not task.elite:
        task.found.append(score(task, task.space.drawn))
        return
    _choose_district(task)
    if task.space.by_district:
        other = task.elite[task.rng.integers(len(task.elite))]
        improve(task, cross(task, task.elite[0], other))
        return
    space, rng, design = task.space, task.rng, task.pick().design.copy()
    donor = task.elite[rng.integers(len(task.elite))].design
    differ = np.flatnonzero(donor != design)
    if len(differ) > 2 and rng.random() < 0.5:
        held = space.around(
            rng.choice(differ), max(2, int(space.variables * rng.uniform(0.05, 0.5)))
        )
        held &= donor != design
        design[held] = donor[held]
    elif (laid := space.optional(design)).any() and rng.random() < SAMPLING.dropping:
        # A route pays or not as a whole, and no change to one of its pipes shows which.
        centre = rng.choice(np.flatnonzero(laid))
        held = laid & space.around(centre, int(rng.integers(*SAMPLING.dropped)))
        design[held] = space.costs[held].argmin(axis=1)
    else:
        district = np.flatnonzero(space.around(rng.integers(space.variables), 8))
        kicked = rng.permutation(district)[: rng.integers(1, 4)]
        rank = space.rank[kicked, design[kicked]]
        step = rng.choice([-2, -1, 1, 2], len(kicked), p=[0.15, 0.35, 0.35, 0.15])
        rank = np.clip(np.abs(rank + step), 0, space.counts[kicked] - 1)
        design[kicked] = space.by_size[kicked, rank]
        held = np.isin(np.arange(space.variables), kicked)
    improve(task, score(task, design), held)


def run_swarms(task: Task) -> None:
    """Some of the swarms start at random, and the others around an elite design."""
    space, rng, objective = task.space, task.rng, task.objective
    placed = np.full((SWARM.swarms, space.variables, SWARM.particles), -1, np.int32)
    for own in placed[: SWARM.swarms // 4 if task.elite else 0]:
        own[:] = np.where(sampling.redrawn(task, SWARM.particles), -1, task.pick().design[:, None])
    keys = rng.integers(2**32, size=(SWARM.swarms, 2), dtype=np.uint32)
    swarms = task.call(_scatter, objective, keys, placed)

    iterations = int(
        np.clip(SWARM.work / (space.work * SWARM.swarms * SWARM.particles), *SWARM.iterations)
    )
    for steps in task.spans(0, iterations, SWARM.swarms * SWARM.particles):
        swarms = jax.block_until_ready(task.call(_iterate, objective, swarms, *steps))

    leaders = np.unique(np.asarray(swarms.G), axis=0).T
    found = solve_all(task, leaders)
    scored = [task.best_of(leaders[:, [i]], found[:, [i]]) for i in range(leaders.shape[1])]
    known = {each.key for each in task.elite}
    scored = sorted(each for each in scored if each.key not in known)
    best = min([*scored, *task.elite])
    for leader in scored[: 3 if task.elite else 1]:
        if not best.beats(leader, SWARM.hopeless):
            task.found.append(descend(task, leader)[0])


STAGES: dict[str, Callable[[Task], None]] = {
    "relaxation": relax,
    "annealing": anneal,
    "swarm": run_swarms,
    "refinement": refine,
}


def stages_for(space: Space) -> tuple[str, ...]:
    most = PERIODS.most_for_chance if space.lasts else SAMPLING.most_for_chance
    left_out = ["annealing"] * (space.slow or bool(space.is_equipment.any()))
    if space.is_equipment.all():
        left_out += ["relaxation"]
    elif space.variables > most:
        left_out += ["annealing", "swarm"]
    return tuple(stage for stage in STAGES if stage not in left_out)


def _scatter(objective: Objective, keys: Array, placed: Array) -> swarm.Swarm:
    return swarm.init(objective, keys, SWARM.particles, placed)


def _iterate(objective: Objective, swarms: swarm.Swarm, first: Array, stop: Array) -> swarm.Swarm:
    parameters = swarm.Parameters(particles=SWARM.particles)
    return lax.fori_loop(first, stop, lambda _, now: swarm.step(objective, parameters, now), swarms)
