"""Crosses neighbours on the front, and resizes short runs of pipes."""

import numpy as np

from jaxwdn._search.hybrid.front.harvest import harvest_of, offer
from jaxwdn._search.hybrid.geography import NEIGHBOURS
from jaxwdn._search.hybrid.parts import Strategy
from jaxwdn._search.hybrid.tasks.task import Task

GENERATIONS, BROOD = 8, (256, 16_384)  # in a task, and the bounds on the designs in each
_MUTATIONS = (0.9, 0.6, 0.3, 0.1)  # the chance of each
_MOVES = (-2, -1, -1, -1, 1, 1, 1, 2)  # in sizes
_RUN_ENDS, _LONGEST_RUN = 0.55, 8  # the chance that a run of pipes ends after each


def breed(task: Task, strategy: Strategy) -> None:
    assert strategy.front is not None
    rng, harvest = task.rng, harvest_of(task)
    count = int(np.clip(strategy.front.work / task.work / GENERATIONS, *BROOD))
    for _ in range(GENERATIONS * bool(harvest.front.size)):
        front, points = harvest.front, harvest.pick(rng, count)
        apart = np.exp(rng.uniform(0, np.log(front.size / 4 + 2), count)).astype(int)
        mates = front.designs[
            np.clip(points + rng.choice([-1, 1], count) * apart, 0, front.size - 1)
        ]
        designs, share = front.designs[points], 256 * rng.uniform(-0.7, 0.7, (count, 1)).clip(0)
        chance = rng.integers(256, size=designs.shape, dtype=np.uint8)
        designs += (mates - designs) * (chance < share.astype(np.uint8))
        for mutating in _MUTATIONS:
            _resize_runs(task, designs, mates, np.flatnonzero(rng.random(count) < mutating))
        offer(task, designs)


def _resize_runs(task: Task, designs: np.ndarray, mates: np.ndarray, rows: np.ndarray) -> None:
    """A run takes one size, or each of its pipes moves by as much, or it follows the mate."""
    space, rng, count = task.space, task.rng, len(rows)
    variable, move = rng.integers(space.variables, size=count), rng.choice(_MOVES, count)
    size = space.rank[variable, designs[rows, variable]] + move
    length, kind = rng.geometric(_RUN_ENDS, count), rng.integers(3, size=count)
    runs = np.stack([rows, variable, move, size, length, kind])
    for step in range(_LONGEST_RUN):
        rows, variable, move, size, length, kind = runs = runs[:, length > step]
        rank = np.where(kind == 0, size, space.rank[variable, designs[rows, variable]] + move)
        option = space.by_size[variable, rank.clip(0, space.counts[variable] - 1)]
        follows = (kind == 2) & (length > 2)
        designs[rows, variable] = np.where(follows, mates[rows, variable], option)
        variable[:] = space.geography.neighbours[variable, rng.integers(NEIGHBOURS, size=len(rows))]
