"""Tasks of the least-cost search, run with a price on resilience."""

from dataclasses import replace

import numpy as np

from jaxwdn._search.hybrid.front.climbing import climb
from jaxwdn._search.hybrid.front.harvest import harvest_of, offer
from jaxwdn._search.hybrid.parts import Strategy
from jaxwdn._search.hybrid.space import Scored
from jaxwdn._search.hybrid.stages import STAGES
from jaxwdn._search.hybrid.starts.batches import draw_plan
from jaxwdn._search.hybrid.starts.restarts import AFTER_ELITE
from jaxwdn._search.hybrid.tasks.task import Task

_PRICES = (0.1, 100.0)  # of resilience in a sweep: over the least cost, and over the dearest
_SINGLE_PRICES = (0.1, 10.0)  # over the dearest, for a single start
_PRICE_SPREAD = 0.25  # of its logarithm, about the front's slope
_FRESH_SHARE = 0.6  # of the sweeps, which have no parents
_RISES = (0.0, 0.03, 0.08, 0.15)  # of log-diameters, before rounding
_CHEAP_SHARE = 0.5  # of the polishing tasks, which lean to where limits bind
_BEYOND_SHARE, _BEYOND = (
    0.08,
    (5.0, 200.0),
)  # which aim past the dear end, at so many times its price
_PARENTS, _NEAR = 12, 0.02  # of a polishing task, within about this share of the points
_RELAXING = 0.4  # the share of those tasks that relax, where the others refine


def sweep(task: Task, strategy: Strategy) -> None:
    """Relaxations, each of which puts a price of its own on resilience."""
    assert strategy.front is not None
    space, rng, harvest, starts = task.space, task.rng, harvest_of(task), strategy.front.starts
    front, dearest = harvest.front, float(space.interpolation.dearest)
    lowest = _PRICES[0] * max(space.prices.min(axis=1).sum(), 0.02 * dearest)
    prices = np.exp(rng.uniform(np.log(lowest), np.log(_PRICES[1] * dearest), starts.count))
    fresh, parents, skipped = rng.random() < _FRESH_SHARE or front.size < 2, None, 0.0
    # A new kind of design starts out worse than the polished ones, so it is first improved apart.
    if apart := fresh and front.size > 1 and harvest.budget is None:
        spread = np.exp(rng.normal(0, _PRICE_SPREAD, starts.count))
        prices, harvest.front = front.slope(harvest.pick(rng, 1)) * spread, harvest.points
    elif not fresh:
        points, skipped = harvest.pick(rng, starts.count), rng.uniform(*AFTER_ELITE)
        parents, prices = space.placed(front.designs[points]).T, front.slope(points)
    batch = starts.run(task, draw_plan(task, starts.count, starts.steps, prices), parents, skipped)
    offer(task, space.interpolation.nearest(np.hstack([batch.log_diameters + r for r in _RISES])).T)
    if apart:
        climb(task, strategy)


def start_at_a_price(task: Task, strategy: Strategy) -> None:
    """The first finds the dear end. Other tasks fill gaps far sooner than they extend the front."""
    factor = _SINGLE_PRICES[1]
    if task.number:
        factor = np.exp(task.rng.uniform(*np.log(_SINGLE_PRICES)))
    _at_price(task, strategy, strategy.stages[0], factor * task.space.interpolation.dearest, ())


def polish(task: Task, strategy: Strategy) -> None:
    """At the price that resilience has at one point.

    Unlike the others, it mends designs that breach a limit, and trades slack between pipes.
    """
    harvest, rng = harvest_of(task), task.rng
    front, (point,) = harvest.front, harvest.pick(rng, 1)
    aim = rng.random() if harvest.budget is None else 1
    factor, relaxes = np.exp(rng.normal(0, _PRICE_SPREAD)), rng.random() < _RELAXING
    if aim < _BEYOND_SHARE:  # the front may go on, ever more slowly, with other designs
        point, factor, relaxes = front.size - 1, np.exp(rng.uniform(*np.log(_BEYOND))), True
    elif aim < _BEYOND_SHARE + _CHEAP_SHARE:
        point = np.searchsorted(front.along, 2 * rng.random() ** 2).clip(max=front.size - 1)
    price = factor * front.slope(np.array([point]))[0]
    spread = rng.normal(0, 2 + _NEAR * front.size, _PARENTS).astype(int)
    near = front.only(np.unique(np.clip(point + spread, 0, front.size - 1)))
    values = near.costs + price * (1 - near.resiliences)
    elite = tuple(sorted(map(Scored, 0 * values, values, near.designs.astype(int))))
    _at_price(task, strategy, strategy.stages[not relaxes], price, elite)


def _at_price(
    task: Task, strategy: Strategy, stage: str, price: float, elite: tuple[Scored, ...]
) -> None:
    assert strategy.front is not None
    priced = replace(task, elite=elite, tried=frozenset(), price=price, found=[], starts=[])
    STAGES[stage](priced, replace(strategy, starts=strategy.front.starts))
