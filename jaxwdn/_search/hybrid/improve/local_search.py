"""The batched local search: the best move of up to three variables, each really solved.

From an infeasible design, the same moves are its repair.
"""

import numpy as np
from jaxtyping import Int

from jaxwdn._search.hybrid.improve import programme
from jaxwdn._search.hybrid.improve.effects import Effects, Shortlist, effects_on, solve_all
from jaxwdn._search.hybrid.improve.neighbourhood import feasible_moves
from jaxwdn._search.hybrid.space import Scored
from jaxwdn._search.hybrid.tasks.task import Task
from jaxwdn._search.hybrid.tuning import LOCAL_SEARCH


def descend(
    task: Task, start: Scored, shortlist: Shortlist | None = None, only_repair: bool = False
) -> tuple[Scored, Effects | None]:
    """The design reached, and all its effects if they are known. A `shortlist` limits its moves."""
    now, space = start, task.space
    # Where effects are dear, the programme makes far more of them.
    only_repair |= space.by_district or space.work * space.variables > LOCAL_SEARCH.dear
    for _ in range(LOCAL_SEARCH.most_moves):
        if only_repair and not now.violation:
            break
        effects = effects_on(task, now.design, shortlist)
        if effects is None:
            break
        moves = _promising_moves(task, effects, repairing=now.violation > 0)
        known = effects if shortlist is None else None
        if not len(moves):
            return now, known
        designs = effects.after(moves)
        margin = task.margin
        found = task.best_of(designs, solve_all(task, designs))
        if found.beats(now):
            now = found
        elif task.margin == margin:
            return now, known
    return now, None


def _promising_moves(task: Task, effects: Effects, repairing: bool) -> Int[np.ndarray, "moves 3"]:
    plan = programme.linear_plan(effects, 3, task.seconds_left)
    tightest = np.argsort(effects.slack)[: LOCAL_SEARCH.limits]
    rows = np.concatenate([plan.limits, np.setdiff1d(tightest, plan.limits, True)])[
        : LOCAL_SEARCH.limits
    ]
    changes = plan.changes[: LOCAL_SEARCH.changes]
    some = effects.only(changes)._replace(slack=effects.slack[rows])
    some = some._replace(on_slack=some.on_slack[rows])

    # Where no move mends every breach, those that mend the most will do.
    breach = -some.slack.min(initial=0)
    allowances = [
        0,
        LOCAL_SEARCH.doubt,
        *([breach / 4, breach / 2, 0.95 * breach] if repairing else []),
    ]
    moves, most = np.zeros((0, 3), int), LOCAL_SEARCH.most_solved[task.space.by_district]
    for allowance in allowances:
        if len(moves) < most // 2:
            more = feasible_moves(some, allowance, np.inf if repairing else 0)
            # The cheapest predictions are the likeliest to be wrong, so others get a chance too.
            cheapest, others = more[: most // 4], more[most // 4 :]
            moves = np.concatenate([moves, cheapest, task.rng.permutation(others)])
    return changes[np.unique(moves[:most], axis=0)]
