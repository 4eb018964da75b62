"""How much of a network a task may change."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from jaxtyping import Bool

from jaxwdn._search.hybrid.rounding import Rounding, widened
from jaxwdn._search.hybrid.space import Design, Scored
from jaxwdn._search.hybrid.starts.batches import Batch
from jaxwdn._search.hybrid.starts.origins import REDRAWN
from jaxwdn._search.hybrid.starts.restarts import Relaxations
from jaxwdn._search.hybrid.tasks.task import Task

DISTRICT = 300  # variables


@dataclass(frozen=True)
class Whole:
    def __str__(self) -> str:
        return "the whole network"

    def narrow(self, task: Task) -> tuple[Relaxations, Rounding] | None:
        """If it confines the task, the parts to use there."""
        return None

    def around(self, task: Task, parent: Scored) -> None:
        """May confine the task to a part of this design."""

    def focus(self, task: Task, batch: Batch, start: Scored) -> None:
        """May confine the improving of a start that was relaxed as a whole."""

    def merged(self, task: Task, found: list[Scored], elite: Sequence[Scored]) -> list[Scored]:
        """What else follows from a task's designs, now that the elite has moved on."""
        return []


@dataclass(frozen=True)
class Districts(Whole):
    """Once there is a feasible design, each task works on one district of the best."""

    starts: Relaxations
    rounding: Rounding

    def __str__(self) -> str:
        return f"districts of {DISTRICT}"

    def narrow(self, task: Task) -> tuple[Relaxations, Rounding] | None:
        task.elite = task.elite[:1]
        if task.elite:
            self.around(task, task.elite[0])
        return None if task.district is None else (self.starts, self.rounding)

    def around(self, task: Task, parent: Scored) -> None:
        if not parent.violation:
            task.district = a_district(task, parent.design, 1)[:, 0]

    def focus(self, task: Task, batch: Batch, start: Scored) -> None:
        """Most of a city has no reason to grow."""
        if task.district is None:
            grown = widened(task.space, batch.best) | (task.space.spent(start.design) > 0)
            task.district = grown | task.space.is_equipment

    def merged(self, task: Task, found: list[Scored], elite: Sequence[Scored]) -> list[Scored]:
        """Makes the task's changes in the best design, which others have improved elsewhere."""
        if not (task.elite and found):
            return []
        parent, child, best = task.elite[0], min(found), elite[0]
        if child.violation or not child.beats(parent):
            return []
        design = np.where(child.design != parent.design, child.design, best.design)
        merged = task.space.scored(design, 0)
        hopeful = merged.beats(min(child, best))
        return [merged] if hopeful and task.session.confirm(task.stage, design) else []


def a_district(task: Task, design: Design, _: int) -> Bool[np.ndarray, "variables 1"]:
    """Around a place where there is money to save. Mains count as near from further off."""
    space, spent = task.space, task.space.spent(design)
    centre = task.rng.choice(space.variables, p=spent / spent.sum() if spent.any() else None)
    nearest = space.geography.by_distance(centre)
    mains = nearest[spent[nearest] > 0][: DISTRICT // 2]
    others = np.setdiff1d(nearest, mains, assume_unique=True)[: DISTRICT - len(mains)]
    return np.isin(np.arange(space.variables), np.r_[mains, others])[:, None]


def some_of_district(task: Task, _: Design, starts: int) -> Bool[np.ndarray, "variables starts"]:
    assert task.district is not None
    shares = 2 * task.rng.uniform(*REDRAWN, starts)
    return task.district[:, None] & (task.rng.random((task.space.variables, starts)) < shares)
