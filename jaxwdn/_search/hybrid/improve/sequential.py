"""Sequential integer programming, in turn with the local search, to a good design nearby."""

from dataclasses import dataclass

import numpy as np

from jaxwdn._search.hybrid.improve import programme
from jaxwdn._search.hybrid.improve.effects import effects_on
from jaxwdn._search.hybrid.improve.local_search import LocalSearch
from jaxwdn._search.hybrid.space import Scored
from jaxwdn._search.hybrid.tasks.scoring import score
from jaxwdn._search.hybrid.tasks.task import Task

_MOST_ROUNDS = 10
_FAILURES = 2  # that a leader is allowed; any other design is left after its first
_SPARE_CHANGES = 60  # offered to the integer programme, beyond those of the linear one


@dataclass(frozen=True)
class Improver(LocalSearch):
    boldness: float = 1 / 8  # the share of the variables that a first plan may change

    def __str__(self) -> str:
        said = ["integer programmes", "local search" if self.descends else "repair"]
        said += ["warm starts"] * self.warm
        return ", ".join(said)

    def improve(self, task: Task, best: Scored, held: np.ndarray | None = None) -> None:
        """The variables `held` keep their options in the first round, lest a kick be undone."""
        effects, whole = None, task.district is None
        variables = task.space.variables if task.district is None else int(task.district.sum())
        most, failures = max(20, int(variables * self.boldness)), 0
        for _ in range(_MOST_ROUNDS):
            effects = effects or effects_on(task, best.design)
            if effects is None:
                break
            free = effects if held is None else effects.only(~held[effects.variable])
            if not len(free.cost):
                break
            plan = programme.linear_plan(free, most, task.seconds_left)
            columns = plan.changes[: plan.taken + _SPARE_CHANGES]
            if failures:
                columns = task.rng.permutation(columns)[: max(1, len(columns) * 3 // 4)]
            chosen = programme.choose(free, plan.limits, columns, most, task.seconds_left)
            design = free.after(chosen[None])[:, 0]
            found, its_effects = self.descend(task, score(task, design))
            leading = whole and (not task.elite or min(best, found).beats(task.elite[0]))
            if found.beats(best):
                best, effects = found, its_effects
            else:
                failures += 1
                most = max(4, len(chosen) * 2 // 3)  # predictions hold better for fewer changes
                if not len(chosen) or failures > _FAILURES * leading:
                    break
            held = None
        task.found.append(best)
