"""What a run has learnt from its finished tasks, and what it should do next."""

from collections.abc import Sequence

import numpy as np

from jaxwdn._search.hybrid.board import Scored

_OPENING = ("relaxation", "swarm", "annealing", "relaxation")  # they need no design to start from
_ELITE = 16
# For each place down the elite, a design must differ from all above it in this share more of its
# variables. So the best one's neighbours are kept, but cannot crowd out other kinds of design.
_APART = 0.015
_KEPT_CREDIT = 0.8  # of a stage's, after each of its tasks
_LEAST_CREDIT = 0.08
# A run without a time limit ends after a task per variable, within these, that gains no such share.
_PATIENCE, _NOTABLE = (12, 40), 1e-4


class Memory:
    def __init__(
        self, stages: Sequence[str], tasks: int = 0, to_best: int = 0, to_notable: int = 0
    ) -> None:
        self.stages = tuple(stages)
        self.elite: tuple[Scored, ...] = ()
        self.tried: frozenset[bytes] = frozenset()
        self.credit = np.full(len(stages), 0.5)
        # How many tasks are done, and how many were at the last improvement and the last large one.
        self.tasks, self.to_best, self.to_notable = tasks, to_best, to_notable

    @property
    def counts(self) -> tuple[int, int, int]:
        return self.tasks, self.to_best, self.to_notable

    @property
    def exhausted(self) -> bool:
        variables = len(self.elite[0].design) if self.elite else 0
        return bool(self.tasks - self.to_notable >= np.clip(variables, *_PATIENCE))

    def next_stage(self, index: int, rng: np.random.Generator) -> str:
        """By chance, in proportion to what each stage has lately earned."""
        if not self.elite:
            opening = [stage for stage in _OPENING if stage in self.stages]
            return opening[index % len(opening)]
        weights = self.credit + _LEAST_CREDIT
        return self.stages[rng.choice(len(weights), p=weights / weights.sum())]

    def learn(self, stage: str, found: Sequence[Scored], starts: Sequence[Scored]) -> None:
        self.tasks += 1
        self.tried = self.tried.union(start.key for start in starts)
        before = self.elite
        self.admit(found)
        if self.elite and (not before or self.elite[0].beats(before[0])):
            self.to_best = self.tasks
            if not before or self.elite[0].beats(before[0], _NOTABLE):
                self.to_notable = self.tasks
        known = {each.key for each in before}
        places = [place for place, each in enumerate(self.elite) if each.key not in known]
        earned = 1 / (1 + places[0]) if places else 0
        own = self.stages.index(stage)
        self.credit[own] = _KEPT_CREDIT * self.credit[own] + (1 - _KEPT_CREDIT) * 3 * earned

    def admit(self, found: Sequence[Scored]) -> None:
        elite: list[Scored] = []
        for each in sorted([*self.elite, *found]):
            apart = _APART * len(elite) * len(each.design)
            if all(np.sum(each.design != other.design) > apart for other in elite):
                elite.append(each)
        self.elite = tuple(elite[:_ELITE])
