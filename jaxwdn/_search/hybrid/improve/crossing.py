"""Two designs of a city differ in separate patches, and each may be the cheaper in some of them."""

import numpy as np

from jaxwdn._search.hybrid.improve.effects import solve_all
from jaxwdn._search.hybrid.space import Scored
from jaxwdn._search.hybrid.tasks.task import Task


def cross(task: Task, one: Scored, other: Scored) -> Scored:
    """The better design, with as many of the other's cheaper patches as stay feasible."""
    space, (best, donor) = task.space, sorted([one, other])
    saving = space.spent(best.design) - space.spent(donor.design)
    patches = [own for own in space.patches(best.design != donor.design) if saving[own].sum() > 0]
    patches = sorted(patches, key=lambda own: -saving[own].sum())[: space.chunk]
    if best.violation or not patches:
        return best
    taken = np.zeros((space.variables, len(patches)), bool)
    for column, own in enumerate(patches):
        taken[own, column] = True
    alone = np.where(taken, donor.design[:, None], best.design[:, None])
    taken = taken[:, solve_all(task, alone)[0] == 0]
    if not taken.size:
        return best
    together = np.where(taken.cumsum(axis=1), donor.design[:, None], best.design[:, None])
    return min(best, task.best_of(together, solve_all(task, together)))
