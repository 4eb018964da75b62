"""The batched local search: the best move of up to three variables, each really solved.

From an infeasible design, the same moves are its repair.
"""

import numpy as np
from jaxtyping import Int

from jaxwdn._search.hybrid import probe, programme
from jaxwdn._search.hybrid.board import Scored
from jaxwdn._search.hybrid.probe import Effects
from jaxwdn._search.hybrid.sieve import sift
from jaxwdn._search.hybrid.task import Task

_MOST_MOVES = 8
_MOST_SOLVED = 512
_DOUBT = 0.01  # metres by which a predicted breach may turn out not to be one
_LIMITS = 60
_CHANGES = 511


def descend(task: Task, start: Scored) -> tuple[Scored, Effects | None]:
    """The design reached, and its effects if they are known."""
    now = start
    for _ in range(_MOST_MOVES):
        effects = probe.effects_on(task, now.design)
        if effects is None:
            break
        moves = _promising_moves(task, effects, repairing=now.violation > 0)
        if not len(moves):
            return now, effects
        designs = effects.after(moves)
        margin = task.margin
        found = task.best_of(designs, probe.violations(task, designs))
        if found.beats(now):
            now = found
        elif task.margin == margin:
            return now, effects
    return now, None


def _promising_moves(task: Task, effects: Effects, repairing: bool) -> Int[np.ndarray, "moves 3"]:
    outline = programme.outline(effects, 3, task.seconds_left)
    tightest = np.argsort(effects.slack)[:_LIMITS]
    rows = np.concatenate([outline.limits, np.setdiff1d(tightest, outline.limits, True)])[:_LIMITS]
    changes = outline.changes[:_CHANGES]
    some = effects.only(changes)._replace(slack=effects.slack[rows])
    some = some._replace(on_slack=some.on_slack[rows])

    # Where no move mends every breach, those that mend the most will do.
    breach = -some.slack.min(initial=0)
    allowances = [0, _DOUBT, *([breach / 4, breach / 2, 0.95 * breach] if repairing else [])]
    moves = np.zeros((0, 3), int)
    for allowance in allowances:
        if len(moves) < _MOST_SOLVED // 2:
            more = sift(some, allowance, np.inf if repairing else 0)
            # The cheapest predictions are the likeliest to be wrong, so others get a chance too.
            cheapest, others = more[: _MOST_SOLVED // 4], more[_MOST_SOLVED // 4 :]
            moves = np.concatenate([moves, cheapest, task.rng.permutation(others)])
    return changes[np.unique(moves[:_MOST_SOLVED], axis=0)]
