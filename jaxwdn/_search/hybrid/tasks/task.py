"""One piece of a search, for one core: what it is given, and how it hands designs in."""

import math
import threading
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from jaxtyping import Bool, Float, Int

from hydraulics.compiling import compiled
from hydraulics.newton import Iterate
from jaxwdn._objective.objective import Objective
from jaxwdn._search.hybrid.space import Scored, Space
from jaxwdn._search.hybrid.tasks.archive import Archive
from jaxwdn._search.hybrid.tasks.working_set import WorkingSet, survey
from jaxwdn._search.hybrid.tuning import FRONT, TASKS
from jaxwdn._search.session import Session


class Stopped(Exception):
    """The search is over, and the task should end."""


@dataclass
class Task:
    """All that a task does follows from its random numbers and from `elite` and `tried`."""

    stage: str
    rng: np.random.Generator
    elite: tuple[Scored, ...]  # the best designs when the task was planned, best first
    tried: frozenset[bytes]  # starts that have been improved already
    space: Space
    objective: Objective  # on the task's own device, and of its working set if it has one
    session: Session
    offer: Callable[[Scored], None]  # hears of each design at once
    stop: threading.Event
    front: Archive = field(default_factory=lambda: Archive.empty(0))  # as far as this task knows,
    points: Archive = field(default_factory=lambda: Archive.empty(0))  # and what it has added
    # With a price on resilience, a cost includes what is lacking of 1, and EPANET is asked later.
    price: float = 0.0
    margin: float = 0.0  # metres to keep clear of every limit, once EPANET has rejected designs
    found: list[Scored] = field(default_factory=list)
    starts: list[Scored] = field(default_factory=list)
    district: Bool[np.ndarray, " variables"] | None = None  # all that it may change
    near: Iterate | None = None  # in a `warm` space, the solution that designs are solved from
    _cleared: float = TASKS.margin[1]  # the least slack that is taken on trust, for the front
    _working: WorkingSet | None = None

    @property
    def seconds_left(self) -> float:
        job = self.session.job
        return math.inf if job.time_limit is None else max(job.time_limit - job.seconds, 0.01)

    def call(self, function: Callable[..., Any], *arguments: Any) -> Any:
        """Runs `function` compiled."""
        self._check_stop()
        ready = compiled(function, self.objective.system.serial)
        # One thread compiles. A second would take as long, and slow down what else is compiling.
        with self.space.compiling.setdefault(function, threading.Lock()):
            if function not in self.space.compiled:
                result = ready(*arguments)
                self.space.compiled.add(function)
                return result
        return ready(*arguments)

    def survey(self, design: Int[np.ndarray, " variables"]) -> float:
        """The design's violation in all the loadings. The tightest join the working set."""
        self._working = self._working or WorkingSet(self.objective, self.space.slots)
        slack, violation = self.call(survey, self._working.whole, design[:, None].astype(np.int32))
        self.objective, self.near = self._working.after(np.asarray(slack)), None
        return float(violation)

    def count(self, evaluations: int) -> None:
        self._check_stop()
        self.session.count(self.stage, evaluations)
        self.session.report()

    def spans(
        self, first: int, stop: int, designs: int, longest: float = math.inf
    ) -> Iterator[np.ndarray]:
        """Splits steps of so many designs each into calls, and counts each once it is done."""
        each = max(1, int(min(longest, TASKS.call_work / (self.space.work * designs))))
        for start in range(first, stop, each):
            end = min(start + each, stop)
            yield np.array([start, end], np.int32)
            self.count((end - start) * designs)

    def best_of(
        self, designs: Int[np.ndarray, "variables designs"], solved: Float[np.ndarray, "3 designs"]
    ) -> Scored:
        """The cheapest that EPANET accepts or, failing that, the nearest to feasible.

        `solved` has each design's violation, cost of energy and least slack.
        """
        violations, costs, missed = solved[0], self.space.cost(designs) + solved[1], list[Scored]()
        doubtful = (solved[2] < TASKS.clear * self.margin) & bool(self.margin)
        order = np.lexsort((costs, doubtful, np.maximum(violations, TASKS.plausible)))
        if self.price:
            best = order[0]
            return Scored(float(violations[best]), float(costs[best]), designs[:, best].copy())
        for index in order[[place for place in TASKS.tries if place < len(order)]]:
            if missed and violations[index] > TASKS.plausible:
                break
            self._check_stop()
            design, cost = designs[:, index].copy(), float(costs[index])
            violation = self.survey(design) if self.space.screens else float(violations[index])
            if violation <= TASKS.plausible and self.session.confirm(self.stage, design):
                self.offer(accepted := self.space.scored(design[None], np.zeros(1))[0])
                return accepted
            missed.append(Scored(max(violation, TASKS.plausible), cost, design))
        nearest = min(missed, key=lambda each: each.violation)
        if nearest.violation <= TASKS.plausible and not doubtful[order[0]]:
            self._widen_margin()
        self.offer(nearest)
        return nearest

    def keep(
        self,
        designs: Int[np.ndarray, "designs variables"],
        resilience: np.ndarray,
        slack: np.ndarray,
    ) -> None:
        """Adds to the front those that extend it, given each one's least slack.

        EPANET judges the tightest, lest one that it would reject displace others that it accepts.
        """
        new = Archive(
            designs.astype(np.int16), self.space.cost(designs.T), resilience.astype(float)
        )
        joins = resilience > self.front.at(new.costs) + FRONT.resolution / 4
        while len(joining := np.flatnonzero(joins & (slack >= self.margin))):
            tightest = joining[slack[joining].argmin()]
            trusted = slack[tightest] >= self._cleared
            if trusted or self.session.confirm(self.stage, designs[tightest]):
                self._cleared, new = min(self._cleared, slack[tightest]), new.only(joining)
                self.front, self.points = self.front.joined(new), self.points.joined(new)
                return
            joins[tightest] = False
            self._widen_margin()

    def pick(self) -> Scored:
        """One of the elite, and more often a better one."""
        place = int(len(self.elite) * self.rng.random() ** 3)
        return self.elite[0 if self.space.by_district else place]

    def _widen_margin(self) -> None:
        self.margin = min(max(3 * self.margin, TASKS.margin[0]), TASKS.margin[1])

    def _check_stop(self) -> None:
        if self.stop.is_set():
            raise Stopped
