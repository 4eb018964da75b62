"""Sequential integer programming, in turn with the local search, to a good design nearby."""

import numpy as np
from jaxtyping import Int

from jaxwdn._search.hybrid.improve import programme
from jaxwdn._search.hybrid.improve.effects import Effects, Shortlist, effects_on, solve_all
from jaxwdn._search.hybrid.improve.local_search import descend
from jaxwdn._search.hybrid.space import Scored
from jaxwdn._search.hybrid.tasks.task import Task
from jaxwdn._search.hybrid.tuning import IMPROVEMENT


def score(task: Task, design: Int[np.ndarray, " variables"]) -> Scored:
    return task.best_of(design[:, None], solve_all(task, design[:, None]))


def improve(task: Task, start: Scored, held: np.ndarray | None = None) -> Scored:
    """The variables `held` keep their options in the first round, so that a kick is not undone."""
    best, effects = start, None
    variables = task.space.variables if task.district is None else int(task.district.sum())
    most, failures = max(20, variables // (3 if task.space.by_district else 8)), 0
    for _ in range(IMPROVEMENT.most_rounds):
        effects = effects or effects_on(task, best.design)
        if effects is None:
            break
        free = effects if held is None else effects.only(~held[effects.variable])
        if not len(free.cost):
            break
        plan = programme.linear_plan(free, most, task.seconds_left)
        columns = plan.changes[: plan.taken + IMPROVEMENT.spare_changes]
        if failures:
            columns = task.rng.permutation(columns)[: max(1, len(columns) * 3 // 4)]
        chosen = programme.choose(free, plan.limits, columns, most, task.seconds_left)
        design = free.after(chosen[None])[:, 0]
        shortlist = _shortlist(task, free, plan, design) if task.space.slow else None
        found, its_effects = descend(task, score(task, design), shortlist)
        whole = task.district is None
        leading = whole and (not task.elite or min(best, found).beats(task.elite[0]))
        if found.beats(best):
            slight = not found.beats(best, IMPROVEMENT.notable)
            best, effects = found, its_effects
            if slight and whole and task.space.slow and (task.price or not leading):
                break
        else:
            failures += 1
            # Predictions hold better for fewer changes.
            most = max(4, len(chosen) * 2 // 3)
            if not len(chosen) or failures > IMPROVEMENT.failures * leading:
                break
        held = None
    task.found.append(best)
    return best


def _shortlist(
    task: Task, effects: Effects, plan: programme.LinearPlan, design: np.ndarray
) -> Shortlist:
    """For mending a plan: the changes that nearly joined it, and any near to those that did."""
    promising = effects.only(plan.changes[: plan.taken + IMPROVEMENT.shortlisted])
    rank, every = task.space.rank, np.arange(len(design))
    listed = np.abs(rank - rank[every, design, None]) <= 1
    listed[design == promising.design] = False
    listed[promising.variable, promising.option] = listed[every, promising.design] = True
    return listed
