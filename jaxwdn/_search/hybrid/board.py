"""The best design so far of one run, which every task reports to at once."""

import threading
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from jaxtyping import Int

from jaxwdn._confirm.judge import Judge
from jaxwdn._problem.model import Statement
from jaxwdn._search.job import Job


@dataclass(frozen=True, eq=False)
class Scored:
    violation: float  # 0 only if EPANET has accepted the design
    cost: float  # without the fixed cost
    design: Int[np.ndarray, " variables"]

    @property
    def key(self) -> bytes:
        return self.design.astype(np.int32).tobytes()

    def __lt__(self, other: "Scored") -> bool:
        return (self.violation, self.cost, self.key) < (other.violation, other.cost, other.key)

    def beats(self, other: "Scored", share: float = 1e-9) -> bool:
        """Whether it is better by more than `share`."""
        if self.violation or other.violation:
            return self.violation < other.violation * (1 - max(share, 1e-4))
        return self.cost < other.cost * (1 - share)


class Board:
    """`report(stage, evaluations, improved)` hears of new evaluations and of each new best."""

    def __init__(
        self,
        statement: Statement,
        job: Job,
        judge: Judge,
        report: Callable[[str, int, Scored | None], None],
    ) -> None:
        self.job, self._statement, self._judge, self._report = job, statement, judge, report
        self.best = Scored(np.inf, np.inf, np.zeros(0, int))
        self._lock = threading.Lock()

    def count(self, stage: str, evaluations: int) -> None:
        self._report(stage, evaluations, None)

    def confirm(self, stage: str, design: np.ndarray, cost: float) -> bool:
        feasible = self._judge(design[self._statement.variable]).feasible
        if feasible:
            self.note(stage, Scored(0.0, cost, design))
        return feasible

    def note(self, stage: str, scored: Scored) -> None:
        with self._lock:
            if scored < self.best:
                self.best = scored
                self._report(stage, 0, scored)
