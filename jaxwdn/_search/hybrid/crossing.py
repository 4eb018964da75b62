"""Two designs of a city differ in separate patches, and each may be the cheaper in some of them."""

import numpy as np

from jaxwdn._search.hybrid.space import Scored
from jaxwdn._search.hybrid.tasks.scoring import best_of, solve_all
from jaxwdn._search.hybrid.tasks.task import Task


def cross(task: Task, one: Scored, other: Scored) -> Scored:
    """The better design, with as many of the other's cheaper patches as stay feasible."""
    space, (best, donor) = task.space, sorted([one, other])
    if best.violation:
        return best
    saving = space.spent(best.design) - space.spent(donor.design)
    patches = space.geography.patches(best.design != donor.design)
    patches = sorted(patches, key=lambda patch: -saving[patch].sum())[: space.chunk]
    if not (patches := [patch for patch in patches if saving[patch].sum() > 0]):
        return best
    taken = np.zeros((space.variables, len(patches)), bool)
    for column, patch in enumerate(patches):
        taken[patch, column] = True
    alone = np.where(taken, donor.design[:, None], best.design[:, None])
    taken = taken[:, solve_all(task, alone).violation == 0]
    if not taken.size:
        return best
    together = np.where(taken.cumsum(axis=1), donor.design[:, None], best.design[:, None])
    return min(best, best_of(task, together))
