"""The kinds of task that push the front out. Points that are near each other seed one another."""

from collections.abc import Callable
from dataclasses import replace

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from jaxwdn._objective.objective import Objective, Positions
from jaxwdn._search.hybrid import stages as least_cost
from jaxwdn._search.hybrid.space import Scored
from jaxwdn._search.hybrid.starts import sampling
from jaxwdn._search.hybrid.tasks.archive import Archive
from jaxwdn._search.hybrid.tasks.task import Task
from jaxwdn._search.hybrid.tuning import FRONT, SAMPLING

Designs = Int[np.ndarray, "designs variables"]


def sweep(task: Task) -> None:
    """Relaxations, each of which puts a price of its own on resilience."""
    space, rng, front = task.space, task.rng, task.front
    dearest, fresh = float(space.interpolation.dearest), rng.random() < FRONT.fresh_share
    if space.lone:  # rounding would breach a limit, and there is no batch to choose from
        price = dearest * np.exp(rng.uniform(*np.log(FRONT.lone_prices)))
        _at_price(task, least_cost.relax, price, ())
        return
    # A new kind of design starts out worse than the polished ones, so it is first improved apart.
    apart = fresh and front.size > 1 and task.session.job.budget is None
    centre, task.front = _pick(task, 1) if apart else None, task.points if apart else front
    lowest = FRONT.prices[0] * max(space.costs.min(axis=1).sum(), 0.02 * dearest)
    prices = np.exp(rng.uniform(np.log(lowest), np.log(FRONT.prices[1] * dearest), space.starts))
    parents, skipped = None, 0.0
    if centre is not None:
        prices = _price(front, centre) * np.exp(rng.normal(0, 0.3, space.starts))
    elif front.size > 1 and not fresh:
        points, skipped = _pick(task, space.starts), rng.uniform(*SAMPLING.after_elite)
        parents = space.log_diameters[np.arange(space.variables), task.front.designs[points]].T
        prices = _price(task.front, points)
    batch = sampling.relax_from(task, parents, skipped, sampling.drawn_pace(task), prices)
    raised = [own + rise for own in batch.log_diameters.T for rise in FRONT.rises]
    offer(task, np.array([*map(space.interpolation.nearest, raised)]))
    if apart:
        climb(task)


def polish(task: Task) -> None:
    """A task of the least-cost search, with the price that resilience has at a point.

    Unlike the others, it mends designs that breach a limit, and trades slack between pipes.
    """
    front, rng = task.front, task.rng
    (point,), aim = _pick(task, 1), rng.random() if task.session.job.budget is None else 1
    factor, relaxes = np.exp(rng.normal(0, FRONT.price_spread / 2)), rng.random() < FRONT.relaxing
    if aim < FRONT.beyond_share:  # the front may go on, ever more slowly, with other designs
        point, factor, relaxes = front.size - 1, np.exp(rng.uniform(*np.log(FRONT.beyond))), True
    elif aim < FRONT.beyond_share + FRONT.cheap_share:
        point = np.searchsorted(front.along, 2 * rng.random() ** 2).clip(max=front.size - 1)
    price = factor * _price(front, np.array([point]))[0]
    spread = rng.normal(0, 2 + FRONT.near * front.size, FRONT.parents).astype(int)
    near = front.only(np.unique(np.clip(point + spread, 0, front.size - 1)))
    values = near.costs + price * (1 - near.resiliences)
    elite = tuple(sorted(map(Scored, 0 * values, values, near.designs.astype(int))))
    relaxes &= not task.space.is_equipment.all()
    _at_price(task, least_cost.relax if relaxes else least_cost.refine, price, elite)


def _at_price(
    task: Task, stage: Callable[[Task], None], price: float, elite: tuple[Scored, ...]
) -> None:
    stage(priced := replace(task, elite=elite, tried=frozenset(), price=price, found=[], starts=[]))
    task.front, task.points = priced.front, priced.points


def breed(task: Task) -> None:
    """Crosses neighbours on the front, and resizes short runs of pipes."""
    rng = task.rng
    count = int(np.clip(_designs_a_task(task) / FRONT.generations, *FRONT.brood))
    for _ in range(FRONT.generations * bool(task.front.size)):
        front, points = task.front, _pick(task, count)
        designs = front.designs[points]
        apart = rng.choice([-1, 1], count) * np.exp(
            rng.uniform(0, np.log(front.size / 4 + 2), count)
        )
        mates = front.designs[np.clip(points + apart.astype(int), 0, front.size - 1)]
        share = (256 * rng.uniform(-0.7, 0.7, (count, 1))).clip(0).astype(np.uint8)
        designs += (mates - designs) * (
            rng.integers(256, size=designs.shape, dtype=np.uint8) < share
        )
        for chance in FRONT.mutations:
            _resize_runs(task, designs, mates, np.flatnonzero(rng.random(count) < chance))
        offer(task, designs)


def _resize_runs(task: Task, designs: Designs, mates: Designs, rows: np.ndarray) -> None:
    """A run takes one size, or each of its pipes moves by as much, or it follows the mate."""
    space, rng, count = task.space, task.rng, len(rows)
    variable, stride = rng.integers(space.variables, size=count), rng.choice(FRONT.strides, count)
    size = space.rank[variable, designs[rows, variable]] + stride
    length, kind = rng.geometric(FRONT.run_ends, count), rng.integers(3, size=count)
    runs = np.stack([rows, variable, stride, size, length, kind])
    for step in range(FRONT.longest_run):
        rows, variable, stride, size, length, kind = runs = runs[:, length > step]
        rank = np.where(kind == 0, size, space.rank[variable, designs[rows, variable]] + stride)
        option = space.by_size[variable, rank.clip(0, space.counts[variable] - 1)]
        designs[rows, variable] = np.where(
            (kind == 2) & (length > 2), mates[rows, variable], option
        )
        variable[:] = space.neighbours[variable, rng.integers(6, size=len(rows))]


def climb(task: Task) -> None:
    """Solves changes to pipes and regions, and makes together those that pay at the margin."""
    space, rng, spent = task.space, task.rng, 0
    resized = space.resized((-1, 1))
    most_spent = min(_designs_a_task(task), FRONT.brood[1] * FRONT.generations) * FRONT.climbed
    while task.front.size and spent < most_spent:
        (point,) = _pick(task, 1)
        design, price = task.front.designs[point], _price(task.front, np.array([point]))[0]
        variable = rng.permutation(space.variables)[: FRONT.most_changed].repeat(2)
        singles, each = np.tile(design, (len(variable), 1)), np.arange(len(variable))
        singles[each, variable] = resized[variable, design[variable], each % 2]
        changed = np.vstack([singles, _regional(task, design)])
        changed = changed[(changed != design).any(axis=1)]
        distinct = np.unique(changed.view(f"V{design.nbytes}"))
        changed = np.vstack([distinct.view(design.dtype).reshape(-1, len(design)), design])
        cost, resilience, breach = offer(task, changed)
        prices = price * np.exp(rng.normal(0, FRONT.price_spread, (space.chunk, 1)))
        gain = prices * (resilience[:-1] - resilience[-1]) - (cost[:-1] - cost[-1])
        gain[:, ~(breach[:-1] == 0)] = -np.inf
        # Each design takes a few of the best changes, or many; chance keeps them from all clashing.
        paying = np.flatnonzero((gain > 0).any(axis=0))
        paying = np.union1d(paying, np.argsort(-gain.mean(axis=0))[: FRONT.nearly_paying])
        noisy = gain[:, paying] * np.exp(rng.normal(0, 0.7, (len(gain), len(paying))))
        most = 2 * np.exp(rng.uniform(0, np.log(1 + (gain > 0).sum(axis=1))))
        order = paying[np.argsort(-noisy, axis=1)]
        together, steps = np.tile(design, (len(gain), 1)), changed - design
        for place in reversed(range(min(int(most.max()) + 1, order.shape[1]))):
            rows = np.flatnonzero(place < most)
            step = steps[order[rows, place]]
            together[rows] = np.where(step, design + step, together[rows])
        offer(task, together)
        spent += len(changed) + len(together)


def _regional(task: Task, design: np.ndarray) -> Designs:
    """In each, a region takes one size. Half of the regions had one size already."""
    space, rng, count = task.space, task.rng, min(FRONT.regions, 4 * task.space.variables)
    every = np.arange(space.variables)
    rank, centre = space.rank[every, design], rng.integers(space.variables, size=count)
    alike, radius = rng.random(count) < 0.5, np.exp(rng.uniform(0, np.log(FRONT.widest), count))
    inside, allowed = every[:, None] == centre, (rank[:, None] == rank[centre]) | ~alike
    for step in range(FRONT.widest):
        touched = np.logical_or.reduce(inside[space.neighbours.T])
        inside |= touched & allowed & (step < radius * (1 + alike))
    size = rank[centre] + np.where(alike, rng.choice([-1, 1], count), 0)
    options = space.by_size[every[:, None], size.clip(0, space.counts[:, None] - 1)]
    return np.where(inside, options, design[:, None]).T.astype(design.dtype)


STAGES: dict[str, Callable[[Task], None]] = {
    "sweep": sweep,
    "polishing": polish,
    "climbing": climb,
    "breeding": breed,
}


def offer(task: Task, designs: Designs) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Solves designs and keeps those that join the front. Gives cost, resilience and violation."""
    chunk, parts = task.space.chunk, []
    padded = np.pad(designs, ((0, -len(designs) % chunk), (0, 0)), "edge").astype(np.int16)
    for part in padded.reshape(-1, chunk, designs.shape[1]):
        parts.append(task.call(measure_chunk, task.objective, part))
    cost, resilience, violation, slack = np.hstack(parts)[:, : len(designs)].astype(float)
    task.count(len(designs))
    # `keep` prices designs exactly, which takes too long for a whole brood.
    hopeful = (violation == 0) & (resilience > task.front.at(cost * (1 - 1e-6)))
    task.keep(designs[hopeful], resilience[hopeful], slack[hopeful])
    return cost, resilience, violation


def measure_chunk(objective: Objective, designs: Positions) -> Array:
    found = objective.evaluate(lax.optimization_barrier(designs.T.astype(np.int32)))
    assert found.resilience is not None
    return jnp.stack([found.cost, found.resilience, found.violation, found.slacks.min(axis=(0, 1))])


def _designs_a_task(task: Task) -> float:
    return FRONT.work[task.space.starts == 1] / task.space.work


def _pick(task: Task, count: int) -> Int[np.ndarray, " count"]:
    """Points of the front: near the budget if there is one, and else half of them beside gaps."""
    front, rng, budget = task.front, task.rng, task.session.job.budget
    if budget is not None:
        last = np.searchsorted(front.costs, budget - task.space.formulation.fixed_cost)
        spread = 2 + FRONT.near_budget * front.size
        return np.clip(rng.normal(last - 0.5, spread, count), 0, front.size - 1).astype(int)
    beside = np.searchsorted(front.along, rng.uniform(-0.04, 2.04, count)) - rng.integers(
        2, size=count
    )
    points = np.where(rng.random(count) < 0.5, beside, rng.integers(front.size, size=count))
    return points.clip(0, front.size - 1)


def _price(front: Archive, points: np.ndarray) -> Float[np.ndarray, " points"]:
    """What resilience costs at the margin there."""
    reach = 2 + front.size // 30
    low, high = (points - reach).clip(0), (points + reach).clip(max=front.size - 1)
    rise = front.resiliences[high] - front.resiliences[low]
    return np.where(rise > 0, front.costs[high] - front.costs[low], front.costs[high]) / rise.clip(
        1e-4
    )
