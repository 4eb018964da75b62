"""Solves changes to pipes and regions, and makes together those that pay at the front's slope."""

import numpy as np
from jaxtyping import Int

from jaxwdn._search.hybrid.front.breeding import BROOD, GENERATIONS
from jaxwdn._search.hybrid.front.harvest import harvest_of, offer
from jaxwdn._search.hybrid.parts import Strategy
from jaxwdn._search.hybrid.tasks.task import Task

_WORK_SHARE = 0.4  # of a breeding task's, since these designs take longer to make
_MOST_CHANGED = 600  # variables, in one climb
_REGIONS, _WIDEST = 256, 12  # changed as a whole, of up to so many pipes from their centre
_NEARLY_PAYING = 24  # changes that are combined too, though none pays alone
_PRICE_SPREAD = 0.4  # of its logarithm


def climb(task: Task, strategy: Strategy) -> None:
    assert strategy.front is not None
    space, rng, harvest, spent = task.space, task.rng, harvest_of(task), 0
    resized = space.resized((-1, 1))
    most_spent = min(strategy.front.work / task.work, BROOD[1] * GENERATIONS) * _WORK_SHARE
    while harvest.front.size and spent < most_spent:
        point = harvest.pick(rng, 1)
        design, price = harvest.front.designs[point[0]], harvest.front.slope(point)[0]
        variable = rng.permutation(space.variables)[:_MOST_CHANGED].repeat(2)
        singles, each = np.tile(design, (len(variable), 1)), np.arange(len(variable))
        singles[each, variable] = resized[variable, design[variable], each % 2]
        changed = np.vstack([singles, _regional(task, design)])
        distinct = np.unique(changed[(changed != design).any(axis=1)].view(f"V{design.nbytes}"))
        changed = np.vstack([distinct.view(design.dtype).reshape(-1, len(design)), design])
        cost, (violation, _, _, resilience) = offer(task, changed)
        prices = price * np.exp(rng.normal(0, _PRICE_SPREAD, (space.chunk, 1)))
        gain = prices * (resilience[:-1] - resilience[-1]) - (cost[:-1] - cost[-1])
        gain[:, violation[:-1] != 0] = -np.inf
        offer(task, together := _combined(rng, design, changed, gain))
        spent += len(changed) + len(together)


def _combined(
    rng: np.random.Generator, design: np.ndarray, changed: np.ndarray, gain: np.ndarray
) -> Int[np.ndarray, "designs variables"]:
    """Each takes a few of the best changes, or many; chance keeps them from all clashing."""
    paying = np.flatnonzero((gain > 0).any(axis=0))
    paying = np.union1d(paying, np.argsort(-gain.mean(axis=0))[:_NEARLY_PAYING])
    noisy = gain[:, paying] * np.exp(rng.normal(0, 0.7, (len(gain), len(paying))))
    most = 2 * np.exp(rng.uniform(0, np.log(1 + (gain > 0).sum(axis=1))))
    order = paying[np.argsort(-noisy, axis=1)]
    together, steps = np.tile(design, (len(gain), 1)), changed - design
    for place in reversed(range(min(int(most.max()) + 1, order.shape[1]))):
        rows = np.flatnonzero(place < most)
        step = steps[order[rows, place]]
        together[rows] = np.where(step, design + step, together[rows])
    return together


def _regional(task: Task, design: np.ndarray) -> Int[np.ndarray, "designs variables"]:
    """In each, a region takes one size. Half of the regions had one size already."""
    space, rng, count = task.space, task.rng, min(_REGIONS, 4 * task.space.variables)
    every = np.arange(space.variables)
    rank, centre = space.rank[every, design], rng.integers(space.variables, size=count)
    alike, radius = rng.random(count) < 0.5, np.exp(rng.uniform(0, np.log(_WIDEST), count))
    inside, allowed = every[:, None] == centre, (rank[:, None] == rank[centre]) | ~alike
    for step in range(_WIDEST):
        touched = np.logical_or.reduce(inside[space.geography.neighbours.T])
        inside |= touched & allowed & (step < radius * (1 + alike))
    size = rank[centre] + np.where(alike, rng.choice([-1, 1], count), 0)
    options = space.by_size[every[:, None], size.clip(0, space.counts[:, None] - 1)]
    return np.where(inside, options, design[:, None]).T.astype(design.dtype)
