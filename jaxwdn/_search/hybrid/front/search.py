"""The hybrid search, with an archive beside its elite, and EPANET's word on each point."""

import dataclasses
import math
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from jaxwdn._devices import core_count
from jaxwdn._model.formulation import Formulation
from jaxwdn._search.hybrid.front import stages as front_stages
from jaxwdn._search.hybrid.search import Hybrid
from jaxwdn._search.hybrid.stages import STAGES, stages_for
from jaxwdn._search.hybrid.tasks.archive import Archive
from jaxwdn._search.hybrid.tasks.elite import Elite
from jaxwdn._search.hybrid.tuning import FRONT
from jaxwdn._search.job import Job, Outcome, Run
from jaxwdn._search.session import Session, run

_AFTER_INTERRUPT = 3.0  # seconds of confirming
_NEAR_BUDGET = 50  # designs


def search(formulation: Formulation, job: Job) -> tuple[Outcome, Archive]:
    """The archive has a choice for each decision, and EPANET's figures.

    The outcome is the cheapest design or, given a budget, the most resilient within it.
    """
    searches: list[_Tradeoff] = []

    def begin(session: Session) -> _Tradeoff:
        searches.append(_Tradeoff(session))
        return searches[0]

    return run(begin, formulation, job, "tradeoff", {}), searches[0].confirmed


class _Tradeoff(Hybrid):
    stages = STAGES | front_stages.STAGES

    def __init__(self, session: Session) -> None:
        super().__init__(session, resilient=True)
        self._elites.append(Elite(stages_for(self._space)))
        self._elites[0].front = self.confirmed = Archive.empty(self._space.variables)
        self._each = math.inf  # seconds to confirm a design

    @property
    def _front(self) -> Archive:
        assert self._elites[0].front is not None
        return self._elites[0].front

    def restore(self, state: dict[str, np.ndarray]) -> None:
        self._elites.clear()
        super().restore(state)
        self._elites[0].front = Archive.of_rows(state["front"])

    def state(self) -> dict[str, np.ndarray]:
        return super().state() | {"front": self._front.as_rows()}

    def work(self) -> Iterator[float]:
        for _ in range(3):  # the first call opens EPANET
            began = time.monotonic()
            self._judged(self._space.drawn)
            self._each = min(self._each, time.monotonic() - began)
        for _ in super().work():
            yield self._each * min(self._front.size, self._most())

    def runs(self) -> list[Run]:
        session, (cheapest,), front = self._session, super().runs(), self._front
        formulation, budget = session.formulation, session.job.budget
        if budget is not None:
            front = front.only(
                np.flatnonzero(front.costs + formulation.fixed_cost <= budget)[-_NEAR_BUDGET:]
            )
        designs = np.vstack([front.thinned(self._most()).designs, self._elites[0].incumbent.design])
        with ThreadPoolExecutor(core_count()) as pool:
            found = np.array([*pool.map(self._judged, designs)])
        choices = designs[:, formulation.variable]
        judged = Archive(
            choices, formulation.fixed_cost + formulation.table.cost_of(choices), found
        )
        self.confirmed = Archive.empty(choices.shape[1]).joined(judged.only(np.isfinite(found)))
        within = np.flatnonzero(self.confirmed.costs <= (budget or -math.inf))
        if not self.confirmed.size:
            return [cheapest]
        choices, cost, _ = self.confirmed.only(within.max(initial=0))
        best = {"choices": choices.astype(int), "cost": float(cost), "feasible": True}
        return [dataclasses.replace(cheapest, **best)]  # type: ignore[arg-type]

    def _judged(self, design: np.ndarray) -> float:
        verdict = self._session.judge(design[self._session.formulation.variable], resilient=True)
        return (
            verdict.resilience if verdict.feasible and verdict.resilience is not None else math.nan
        )

    def _most(self) -> int:
        job = self._session.job
        seconds = (
            _AFTER_INTERRUPT
            if job.interrupt.is_set()
            else FRONT.confirming * (job.time_limit or 600)
        )
        most = FRONT.most_confirmed if job.budget is None else _NEAR_BUDGET
        return int(np.clip(seconds / self._each, 10, most))
