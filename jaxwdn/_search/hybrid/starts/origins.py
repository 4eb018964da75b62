"""Where a fresh start lies, and which pipes of a parent are drawn afresh."""

import numpy as np
from jaxtyping import Bool

from jaxwdn._search.hybrid.space import Design
from jaxwdn._search.hybrid.starts.batches import Starts
from jaxwdn._search.hybrid.tasks.task import Task

REDRAWN = (0.05, 0.3)  # the range of the share of a parent's pipes
_SCATTER = 0.25  # the spread of log-diameters about the drawn ones
_EVEN_SHARE, _EVEN_SCATTER = 0.7, 0.03


def anywhere(task: Task, starts: int) -> Starts:
    low, high = task.space.interpolation.ends
    return low + (high - low) * task.rng.random((task.space.variables, starts))


def near_drawn(task: Task, starts: int) -> Starts:
    space = task.space
    return space.placed(space.drawn)[:, None] + task.rng.normal(
        0, _SCATTER, (space.variables, starts)
    )


def even(task: Task, starts: int) -> Starts:
    """Most have one size throughout, which resilience favours."""
    (low, high), rng = task.space.interpolation.ends, task.rng
    level = rng.random(starts) + rng.normal(0, _EVEN_SCATTER, (len(low), starts))
    is_even = rng.random(starts) < _EVEN_SHARE
    return np.where(is_even, low + (high - low) * level, anywhere(task, starts))


def some(task: Task, _: Design, starts: int) -> Bool[np.ndarray, "variables starts"]:
    """For each start, a share of the variables: neighbours in some, and scattered in others."""
    space, rng = task.space, task.rng
    shares = rng.uniform(*REDRAWN, starts)
    chosen = rng.random((space.variables, starts)) < shares
    for start in range(0, min(starts, 256), 2):
        count = max(2, int(shares[start] * space.variables))
        chosen[:, start] = space.geography.around(rng.integers(space.variables), count)
    return chosen
