"""Improves how a design's pumps run: a population takes moves, and the best of each round stay.

A breach has a price, which adapts so that the population follows the edge of what is feasible.
"""

import numpy as np

from jaxwdn._search.hybrid.operate.hurrying import hurried
from jaxwdn._search.hybrid.operate.moves import Moves
from jaxwdn._search.hybrid.space import Designs
from jaxwdn._search.hybrid.tasks.scoring import solve_all
from jaxwdn._search.hybrid.tasks.task import Task

_WORK, _ROUNDS = 1e7, (30, 200)  # pipes solved; and bounds on the rounds that they allow
_STRAGGLERS = 0.15
_PARENTS = 0.15  # as a share of a round's designs
_FEASIBLE, _ADAPTING = 0.4, 1.2  # the share of the parents that should be, and the price's step
_NOISE = (0.01, 0.001)  # in their ranking at first and at last, as a share of the energy


def evolved(task: Task, start: Designs) -> Designs:
    """The parents at the end, and the cheapest designs on the way that missed no limit."""
    rng, chunk = task.rng, task.space.chunk
    moves, size = Moves(task.space.formulation, rng), int(chunk * _PARENTS)
    designs, (cost, breach) = start, _solved(task, start)
    task = hurried(task, _STRAGGLERS)
    best, price = [start[:, 0]], 1.0
    scale, least = abs(cost[breach.argmin()]) or 1.0, np.inf
    for noise in np.geomspace(*_NOISE, int(np.clip(_WORK // (task.work * chunk), *_ROUNDS))):
        children = designs[:, rng.integers(len(cost), size=chunk)]
        children[moves.variables] = moves.made(children[moves.variables])
        designs = np.hstack([designs, children])
        cost, breach = np.hstack([(cost, breach), _solved(task, children)])
        if (met := np.where(breach == 0, cost, np.inf)).min() < least:
            least, best = met.min(), [*best[1 - size :], designs[:, met.argmin()]]
        # Of designs that run alike the newest stays, so idle settings drift.
        distinct = len(cost) - 1 - np.unique((cost + 1j * breach)[::-1], return_index=True)[1]
        value = cost / scale + price * breach + noise * rng.gumbel(size=len(cost))
        kept = distinct[np.argsort(value[distinct])[:size]]
        designs, cost, breach = designs[:, kept], cost[kept], breach[kept]
        price *= _ADAPTING if np.mean(breach == 0) < _FEASIBLE else 1 / _ADAPTING
    return np.hstack([np.stack(best, axis=1), designs])


def _solved(task: Task, designs: Designs) -> np.ndarray:
    solved = solve_all(task, designs)
    breach = np.maximum(np.sqrt(solved.violation), task.margin - solved.least_slack)
    return np.stack([solved.beyond_price, np.nan_to_num(breach, nan=1e30, posinf=1e30)])
