"""Changes to whole projects, which no step on tangents would make."""

import numpy as np
from jaxtyping import Bool

from jaxwdn._search.hybrid.space import Design
from jaxwdn._search.hybrid.tasks.task import Task

Variables = Bool[np.ndarray, " variables"]
_LONGEST = 24  # pipes in a stretch of a project
_NEAR = 60  # variables, among which a route ends
_DETOURS = 0.5  # the spread of the logarithm of a price, as a route sees it


def afresh(task: Task) -> Design:
    """The drawn network. An omitted pipe has no tangent, so each is laid."""
    space = task.space
    laid = space.resized([1])[np.arange(space.variables), space.drawn, 0]
    design = np.where(space.omits(space.drawn), laid, space.drawn)
    if task.number:
        design = np.where(space.is_equipment, task.rng.integers(space.counts), design)
    return design


def revised(task: Task, parent: Design) -> tuple[Design, Variables]:
    """The new design, and what is to be held for a while."""
    if not task.space.spent(parent).any():
        return afresh(task), np.zeros(len(parent), bool)
    kinds = [_dropped, _dropped, _dropped, _rerouted, _resized, _grafted, _refitted]
    while True:
        kind = kinds[task.rng.integers(len(kinds))]
        design = kind(task, parent)
        if (design != parent).any():
            return design, design != parent


def _stretch(task: Task, design: Design) -> Variables:
    """Part or all of a project, more often where it is dear."""
    space, rng = task.space, task.rng
    weights, variable = space.spent(design), space.formulation.variable
    centre = rng.choice(space.variables, p=weights / weights.sum())
    labels = np.full(space.variables, -1)
    labels[variable] = space.sites.labels(design[variable])
    nearest = space.geography.by_distance(centre)
    members = nearest[(labels[nearest] == labels[centre]) & (weights[nearest] > 0)]
    count = int((_LONGEST + 1) ** rng.random() ** 2)
    return np.isin(np.arange(space.variables), np.r_[centre, members[members != centre]][:count])


def _dropped(task: Task, parent: Design) -> Design:
    space = task.space
    design = np.where(_stretch(task, parent), space.prices.argmin(axis=1), parent)
    # Another pipe may have to take the place of one that is now omitted.
    if (space.omits(design) & ~space.omits(parent)).any():
        laid = space.resized([2])[np.arange(space.variables), parent, 0]
        design = np.where(space.omits(parent), laid, design)
    return design


def _resized(task: Task, parent: Design) -> Design:
    space = task.space
    x = space.placed(parent) + task.rng.choice([-0.25, 0.25])
    return np.where(_stretch(task, parent), space.interpolation.nearest(x), parent)


def _rerouted(task: Task, parent: Design) -> Design:
    """Carries some work on to a place nearby, which may be another project."""
    space, rng = task.space, task.rng
    start = rng.choice(np.flatnonzero(_stretch(task, parent)))
    end = rng.choice(space.geography.by_distance(start)[:_NEAR])
    nodes = (space.geography.ends[rng.integers(2), each] for each in (start, end))
    return _with_route(task, parent, space.placed(parent)[start], *nodes)


def _with_route(task: Task, parent: Design, width: float, start: int, end: int) -> Design:
    """Widens a cheap way between two nodes to this log-diameter."""
    space = task.space
    wide = space.interpolation.nearest(np.maximum(space.placed(parent), width))
    wide = np.where(space.is_equipment, parent, wide)
    extra = (space.spent(wide) - space.spent(parent)).clip(0)
    extra *= task.rng.lognormal(0, _DETOURS, len(extra))
    return np.where(space.geography.route(start, end, extra), wide, parent)


def _grafted(task: Task, parent: Design) -> Design:
    """What another of the elite has in one district."""
    donor = task.elite[task.rng.integers(len(task.elite))].design
    if (donor == parent).all():
        return parent
    centre = task.rng.choice(np.flatnonzero(donor != parent))
    count = int(task.space.variables * task.rng.uniform(0.05, 0.5)) + 1
    return np.where(task.space.geography.around(centre, count), donor, parent)


def _refitted(task: Task, parent: Design) -> Design:
    """Another option for a tank, pump or valve."""
    design = parent.copy()
    for each in task.rng.permutation(np.flatnonzero(task.space.is_equipment))[:1]:
        design[each] = task.rng.integers(task.space.counts[each])
    return design
