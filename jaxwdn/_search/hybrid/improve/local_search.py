"""The batched local search: the best move of up to three variables, each really solved.

From an infeasible design, the same moves are its repair.
"""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Int

from jaxwdn._search.hybrid.improve import programme
from jaxwdn._search.hybrid.improve.effects import Effects, effects_on
from jaxwdn._search.hybrid.improve.neighbourhood import feasible_moves
from jaxwdn._search.hybrid.space import Scored
from jaxwdn._search.hybrid.tasks.scoring import best_of
from jaxwdn._search.hybrid.tasks.task import Task

_LONGEST_DESCENT = 8  # moves
_DOUBT = 0.01  # metres by which a predicted breach may turn out not to be one
_LIMITS = 60  # the tightest, which are all that a prediction heeds
_CHANGES = 511  # the most promising, from which moves are made up


@dataclass(frozen=True)
class LocalSearch:
    descends: (
        bool  # if not, it only repairs: where effects are dear, a programme makes more of them
    )
    most_moves: int = 512  # solved at a time
    warm: bool = False  # whether designs are solved from a nearby solution

    def descend(self, task: Task, now: Scored) -> tuple[Scored, Effects | None]:
        """The design reached, and its effects if they are known."""
        for _ in range(_LONGEST_DESCENT):
            if not (self.descends or now.violation):
                break
            effects = effects_on(task, now.design)
            if effects is None:
                break
            moves, margin = self._promising_moves(task, effects, now.violation > 0), task.margin
            found = best_of(task, effects.after(moves)) if len(moves) else now
            if found.beats(now):
                now = found
            elif task.margin == margin:
                return now, effects
        return now, None

    def _promising_moves(
        self, task: Task, effects: Effects, repairing: bool
    ) -> Int[np.ndarray, "moves 3"]:
        plan = programme.linear_plan(effects, 3, task.seconds_left)
        tightest = np.setdiff1d(np.argsort(effects.slack)[:_LIMITS], plan.limits, True)
        rows, changes = np.r_[plan.limits, tightest][:_LIMITS], plan.changes[:_CHANGES]
        some = effects.only(changes)
        some = some._replace(slack=some.slack[rows], on_slack=some.on_slack[rows])

        # Where no move mends every breach, those that mend the most will do.
        breach = -some.slack.min(initial=0)
        allowances = [0, _DOUBT, *([breach / 4, breach / 2, 0.95 * breach] if repairing else [])]
        moves, most = np.zeros((0, 3), int), self.most_moves
        for allowance in allowances:
            if len(moves) < most // 2:
                more = feasible_moves(some, allowance, np.inf if repairing else 0)
                # The cheapest predictions are the likeliest to be wrong, so others get a chance.
                cheapest, others = more[: most // 4], more[most // 4 :]
                moves = np.concatenate([moves, cheapest, task.rng.permutation(others)])
        return changes[np.unique(moves[:most], axis=0)]
