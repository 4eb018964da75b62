"""A run's best and most varied designs, and which stages have lately found them."""

import threading
from collections.abc import Sequence

import numpy as np

from jaxwdn._search.hybrid.space import Scored
from jaxwdn._search.hybrid.tasks.archive import Archive
from jaxwdn._search.hybrid.tuning import FRONT, TASKS


class Elite:
    def __init__(
        self, stages: Sequence[str], tasks: int = 0, to_best: int = 0, to_notable: int = 0
    ) -> None:
        self.stages = tuple(stages)
        self.designs: tuple[Scored, ...] = ()
        # The best that any task has reported, even one that is still at work.
        self.incumbent, self._lock = Scored(np.inf, np.inf, np.zeros(0, int)), threading.Lock()
        self.front: Archive | None = None  # if resilience is sought
        self.tried: frozenset[bytes] = frozenset()
        self._idle, self._gained = 0, 0.0  # since the front last moved notably
        self._agreeing: list[str] = []  # the stages that have reached the best design alone
        self.credit = np.full(len(stages), 0.5)
        # How many tasks are done, and how many were at the last improvement and the last large one.
        # Agreement puts the last of these back, so that the run ends sooner.
        self.tasks, self.to_best, self.to_notable = tasks, to_best, to_notable

    @property
    def counts(self) -> tuple[int, int, int]:
        return self.tasks, self.to_best, self.to_notable

    @property
    def exhausted(self) -> bool:
        return self._at_least_cost and (self.front is None or self._idle >= FRONT.patience)

    @property
    def _at_least_cost(self) -> bool:
        variables = len(self.designs[0].design) if self.designs else 0
        lenience = 1 if self.front is None else FRONT.lenience
        return bool(self.tasks - self.to_notable >= lenience * np.clip(variables, *TASKS.patience))

    def extend(self, points: Archive) -> None:
        assert self.front is not None
        before, self.front = self.front, self.front.joined(points)
        costs = self.front.costs
        self._gained += (self.front.at(costs) - before.at(costs)).mean() if len(costs) else 0
        notable = self._gained > FRONT.notable
        self._idle, self._gained = (0, 0.0) if notable else (self._idle + 1, self._gained)

    def offer(self, scored: Scored) -> None:
        with self._lock:
            self.incumbent = min(self.incumbent, scored)

    def next_stage(self, index: int, rng: np.random.Generator, even: bool) -> str:
        """By chance: `even`, or in proportion to what each stage has lately earned."""
        if stage := self._front_stage(index):
            return stage
        if not self.designs:
            opening = [stage for stage in TASKS.opening if stage in self.stages]
            if index == 1 and self.front is None and set(opening) == {"relaxation"}:
                return "refinement"  # whose solver then compiles beside the relaxation
            return opening[index // (1 if self.front is None else 2) % len(opening)]
        weights = self.credit * (not even) + TASKS.least_credit
        return self.stages[rng.choice(len(weights), p=weights / weights.sum())]

    def _front_stage(self, index: int) -> str:
        """Empty on a turn of the least-cost search."""
        if self.front is None:
            return ""
        if not self.front.size:
            return "" if index % 2 else "sweep"
        if not self._at_least_cost and index % FRONT.least_cost == 1:
            return ""
        turn, within = divmod(index, 1 + FRONT.polishing)
        return "polishing" if within else FRONT.cycle[turn % len(FRONT.cycle)]

    def learn(
        self, stage: str, found: Sequence[Scored], starts: Sequence[Scored], alone: bool = False
    ) -> None:
        """A task that worked `alone` knew of no other's designs."""
        self.tasks += 1
        self.tried = self.tried.union(start.key for start in starts)
        before = self.designs
        self.admit(found)
        for each in found:
            self.offer(each)
        if self.designs and (not before or self.designs[0].beats(before[0])):
            self.to_best, self._agreeing = self.tasks, []
            if not before or self.designs[0].beats(before[0], TASKS.notable):
                self.to_notable = self.tasks
        if alone and self.front is None and found:
            self._weigh_agreement(stage, min(found))
        known = {each.key for each in before}
        places = [place for place, each in enumerate(self.designs) if each.key not in known]
        earned = 1 / (1 + places[0]) if places else 0
        if stage not in self.stages:
            return
        own = self.stages.index(stage)
        self.credit[own] = (
            TASKS.kept_credit * self.credit[own] + (1 - TASKS.kept_credit) * 3 * earned
        )

    def _weigh_agreement(self, stage: str, own: Scored) -> None:
        """When stages of different kinds reach one design unaided, a better one is unlikely."""
        if not own.violation and not self.designs[0].beats(own):
            self._agreeing.append(stage)
            if len(set(self._agreeing)) > 1:
                self.to_notable -= TASKS.agreement

    def admit(self, found: Sequence[Scored]) -> None:
        elite: list[Scored] = []
        for each in sorted([*self.designs, *found]):
            apart = TASKS.apart * len(elite) * len(each.design)
            if all(np.sum(each.design != other.design) > apart for other in elite):
                elite.append(each)
        self.designs = tuple(elite[: TASKS.elite])
