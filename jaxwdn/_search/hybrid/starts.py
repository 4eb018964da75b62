"""Where a task's starts come from: chance, a parent with some pipes redrawn, and relaxation."""

import jax
import numpy as np
from jaxtyping import ArrayLike, Bool, Float

from hydraulics.compiling import AnyArray
from jaxwdn._search.hybrid import relaxation
from jaxwdn._search.hybrid.task import Task

_FRESH_SHARE = 0.3  # of the tasks that start from nothing, once there is an elite
_SHARPNESS = (3.0, 100.0)
# The share of its steps that a relaxation skips: a later start keeps more of the parent.
_AFTER_ELITE, _AFTER_RELAXED = (0.1, 0.5), 0.05
_MOST_GENERATIONS, _WORTH_ANOTHER = 8, 1e-3


def relaxed(task: Task) -> relaxation.Relaxation:
    """A batch at the end of its steps, on the host."""
    space, rng = task.space, task.rng
    sharpness = np.exp(rng.uniform(*np.log(_SHARPNESS)))
    if not task.elite or rng.random() < _FRESH_SHARE:
        return _relax(task, None, 0, sharpness)
    parent = space.bores[np.arange(space.variables), task.pick().design]
    return _relax(task, parent, rng.uniform(*_AFTER_ELITE), sharpness)


def bred(task: Task) -> relaxation.Relaxation:
    """As `relaxed`, and then from each batch's best for as long as that gains much.

    In a large network no start is right everywhere, and another batch is cheaper than polishing.
    """
    batch = relaxed(task)
    for _ in range(_MOST_GENERATIONS - 1):
        best = batch.value.argmin()
        value = batch.value[best]
        after = _relax(task, batch.bores[:, best], _AFTER_RELAXED, batch.sharpness)
        if after.value.min() < value:
            batch = after
        if not batch.value.min() < value * (1 - _WORTH_ANOTHER):
            break
    return batch


def redrawn(task: Task, starts: int) -> Bool[np.ndarray, "variables starts"]:
    """For each start, 5 to 30% of the variables: scattered in some, and a district in others."""
    space, rng = task.space, task.rng
    shares = rng.uniform(0.05, 0.3, starts)
    chosen = rng.random((space.variables, starts)) < shares
    for start in range(0, min(starts, 256), 2):
        count = max(2, int(shares[start] * space.variables))
        chosen[:, start] = space.around(rng.integers(space.variables), count)
    return chosen


def _relax(
    task: Task, parent: Float[AnyArray, " variables"] | None, skipped: float, sharpness: ArrayLike
) -> relaxation.Relaxation:
    space = task.space
    low, high = space.ladder.bore[:, :1], space.ladder.bore[:, -1:]
    bores = low + (high - low) * task.rng.random((space.variables, space.chunk))
    if parent is not None:
        bores = np.clip(np.where(redrawn(task, space.chunk), bores, parent[:, None]), low, high)

    init, advance, *problem = task.relaxer
    state = task.call(init, *problem, *(np.asarray(each, low.dtype) for each in (bores, sharpness)))
    for span in task.spans(int(skipped * relaxation.STEPS), relaxation.STEPS, space.chunk):
        state = jax.block_until_ready(task.call(advance, *problem, state, *span))
    batch = jax.device_get(state)
    return batch._replace(value=np.where(np.isfinite(batch.value), batch.value, np.inf))
