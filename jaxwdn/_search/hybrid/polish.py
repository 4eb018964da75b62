"""From any design to a good one nearby: integer programmes in turn with the local search."""

import numpy as np
from jaxtyping import Int

from jaxwdn._search.hybrid import probe, programme
from jaxwdn._search.hybrid.board import Scored
from jaxwdn._search.hybrid.descent import descend
from jaxwdn._search.hybrid.task import Task

_MOST_ROUNDS = 10
_FAILURES_OF_A_LEADER = 2  # any other design is left after its first
_SPARE_CHANGES = 60  # offered to the integer programme, beyond those of the linear one


def score(task: Task, design: Int[np.ndarray, " variables"]) -> Scored:
    return task.best_of(design[:, None], probe.violations(task, design[:, None]))


def polish(task: Task, start: Scored, held: np.ndarray | None = None) -> None:
    """The variables `held` keep their options in the first round, so that a kick is not undone."""
    best, effects = start, None
    most, failures = max(20, task.space.variables // 8), 0
    for _ in range(_MOST_ROUNDS):
        effects = effects or probe.effects_on(task, best.design)
        if effects is None:
            break
        free = effects if held is None else effects.only(~held[effects.variable])
        if not len(free.cost):
            break
        outline = programme.outline(free, most, task.seconds_left)
        columns = outline.changes[: outline.taken + _SPARE_CHANGES]
        if failures:
            columns = task.rng.permutation(columns)[: max(1, len(columns) * 3 // 4)]
        chosen = programme.choose(free, outline.limits, columns, most, task.seconds_left)
        found, its_effects = descend(task, score(task, free.after(chosen[None])[:, 0]))
        if found.beats(best):
            best, effects = found, its_effects
        else:
            failures += 1
            # Predictions hold better for fewer changes.
            most = max(4, len(chosen) * 2 // 3)
            leading = not task.elite or best.beats(task.elite[0])
            if not len(chosen) or failures > _FAILURES_OF_A_LEADER * leading:
                break
        held = None
    task.found.append(best)
