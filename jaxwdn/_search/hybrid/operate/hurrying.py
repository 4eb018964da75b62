"""Gives up on the few designs that would hold up a whole batch.

Among schedules and triggers tried by chance, some chatter or never settle, and take many times the
work of the rest. They are seldom of use, and count as unsolved.
"""

from dataclasses import replace

import numpy as np

from jaxwdn._search.hybrid.tasks.task import Task

_TRIALS = 50  # of one solve, which is what EPANET is usually allowed


def hurried(task: Task, stragglers: float = 0.0) -> Task:
    """It runs the same compiled programs. `stragglers` is as in `Scenario`."""
    loadings = task.objective.loadings
    assert loadings.periods is not None
    given = loadings.periods.given
    limits = {"most_trials": _TRIALS, "stragglers": stragglers}
    limits = {k: np.full_like(getattr(given, k), limit) for k, limit in limits.items()}
    periods = loadings.periods._replace(given=replace(given, **task.placed(limits)))
    objective = replace(task.objective, loadings=replace(loadings, periods=periods))
    return replace(task, objective=objective)
