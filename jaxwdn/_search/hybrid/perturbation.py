"""Changes to a design of the elite that no single move would make."""

import numpy as np
from jaxtyping import Bool

from jaxwdn._model.projects import projects_of
from jaxwdn._search.hybrid.space import Design
from jaxwdn._search.hybrid.tasks.task import Task

_GRAFTING, _GRAFTED = 0.5, (0.05, 0.5)  # the chance, and the range of the share of the variables
_DROPPING, _DROPPED = 0.6, (1, 16)  # the chance, and among how many neighbours
_ABANDONING = 0.5  # the chance of dropping a whole project, where sites have a cost
_KICKED, _AMONG = (1, 4), 8  # how many variables are resized, among so many neighbours
_KICKS = (-2, -1, -1, 1, 1, 2)  # in sizes, by even chance


def perturbed(task: Task, drops_projects: bool) -> tuple[Design, Bool[np.ndarray, " variables"]]:
    """The new design, and where it was changed."""
    space, rng, parent = task.space, task.rng, task.pick().design
    design = parent.copy()
    around, donor = space.geography.around, task.elite[rng.integers(len(task.elite))].design
    if (differ := donor != design).sum() > 2 and rng.random() < _GRAFTING:
        count = max(2, int(space.variables * rng.uniform(*_GRAFTED)))
        held = differ & around(rng.choice(np.flatnonzero(differ)), count)
        design[held] = donor[held]
    elif drops_projects and rng.random() < _ABANDONING and (projects := _droppable(task, design)):
        # A site's cost is saved only with its last pipe.
        held = projects[rng.integers(len(projects))]
        is_free = space.spent(space.drawn) == 0
        design[held] = np.where(is_free, space.drawn, space.prices.argmin(axis=1))[held]
    elif (laid := space.optional(design)).any() and rng.random() < _DROPPING:
        # A route pays or not as a whole, and no change to one of its pipes shows which.
        held = laid & around(rng.choice(np.flatnonzero(laid)), int(rng.integers(*_DROPPED)))
        design[held] = space.prices[held].argmin(axis=1)
    else:
        near = np.flatnonzero(around(rng.integers(space.built), _AMONG) & ~space.is_operation)
        kicked = rng.permutation(near)[: rng.integers(*_KICKED)]
        moves = rng.integers(len(_KICKS), size=len(kicked))
        design[kicked] = space.resized(_KICKS)[kicked, design[kicked], moves]
        held = np.isin(np.arange(space.variables), kicked)
    held &= True if task.district is None else task.district
    return np.where(held, design, parent), held


def _droppable(task: Task, design: Design) -> list[Bool[np.ndarray, " variables"]]:
    """What need not be built of each project."""
    space, formulation = task.space, task.space.formulation
    optional = space.optional(design) & (True if task.district is None else task.district)
    found = (
        optional & np.isin(np.arange(space.variables), formulation.variable[list(each.decisions)])
        for each in projects_of(formulation, design[formulation.variable])
    )
    return [each for each in found if each.any()]
