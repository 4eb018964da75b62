"""What a run has learnt from its finished tasks, and what it should do next."""

from collections.abc import Sequence

import numpy as np

from jaxwdn._search.hybrid.board import Scored

_ELITE = 16
# Designs that differ in fewer than this share of the variables count as one, the better.
_ALIKE = 0.03
_KEPT_CREDIT = 0.9  # of a stage's, after each of its tasks
_LEAST_CREDIT = 0.15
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
        starters = [stage for stage in self.stages if stage != "refinement"]
        if not self.elite or index < len(starters):
            return starters[index % len(starters)]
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
            apart = _ALIKE * len(each.design)
            if all(np.sum(each.design != other.design) > apart for other in elite):
                elite.append(each)
        self.elite = tuple(elite[:_ELITE])
