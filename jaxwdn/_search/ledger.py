"""The results of a study's runs, each confirmed by EPANET."""

import time
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jaxwdn._confirm.verdict import Verdict
from jaxwdn._problem.model import Statement
from jaxwdn._search.job import Job, Outcome, Progress, Run
from jaxwdn._search.ranking import UNSCORED, is_feasible
from jaxwdn._search.swarm import Finds


class Entry(NamedTuple):
    """One run's result."""

    design: np.ndarray  # by variable
    rank: int  # by the solver
    feasible: bool  # by EPANET
    iterations_to_best: int
    iterations: int


class Ledger:
    """`particles` gives the size of a run's swarm from its index."""

    def __init__(
        self,
        statement: Statement,
        job: Job,
        judge: Callable[[np.ndarray], Verdict],
        particles: Callable[[int], int],
    ) -> None:
        self._statement, self._job, self._judge, self._particles = statement, job, judge, particles
        self.finished: dict[int, Entry] = {}
        self._open: dict[int, tuple[int, Finds]] = {}  # each run's iterations and finds
        self._accepted: dict[bytes, bool] = {}
        self._judging_seconds = 0.0
        self._evaluations = 0
        self._best_rank = 0  # of the best accepted design; zero ranks behind every feasible one
        self._history: list[Progress] = []

    @property
    def closing_seconds(self) -> float:
        """How long `outcome` would take now."""
        return (len(self._open) + 1) * self._judging_seconds / max(1, len(self._accepted))

    def note(self, run: int, iterations: int, finds: Finds, stopped: bool) -> None:
        earlier, _ = self._open.pop(run, (0, None))
        if stopped:
            self.close(run, self._entry(iterations, finds), counted=earlier)
        else:
            self._evaluations += (iterations - earlier) * self._particles(run)
            self._open[run] = iterations, finds

    def close(self, run: int, entry: Entry, counted: int = 0) -> None:
        self._evaluations += (entry.iterations - counted) * self._particles(run)
        self.finished[run] = entry
        self._mark(entry)

    def report(self) -> None:
        """Tell the job how the study stands. Only a design that EPANET accepts is a best."""
        if self._open:
            iterations, finds = min(self._open.values(), key=lambda held: held[1].rank[0])
            if finds.rank[0] < self._best_rank:
                self._mark(self._entry(iterations, finds))
        self._job.on_progress(self._progress(self._history[-1].cost if self._history else None))

    def outcome(self) -> Outcome:
        """Runs still under way are cut short here."""
        entries = self.finished | {run: self._entry(*held) for run, held in self._open.items()}
        runs = {index: self._run(index, entries[index]) for index in sorted(entries)}

        def merit(index: int) -> tuple[bool, float]:
            feasible = runs[index].feasible
            return not feasible, runs[index].cost if feasible else entries[index].rank

        leading = min(runs, key=merit)
        self._mark(entries[leading])
        best = runs[leading]
        verdict = self._judge(best.choices)
        return Outcome(tuple(runs.values()), best, verdict, self._evaluations, tuple(self._history))

    def _entry(self, iterations: int, finds: Finds) -> Entry:
        """The newest find that EPANET accepts or, failing that, the nearest to feasible."""
        designs, ranks, founds = map(np.asarray, finds)
        hopeful = is_feasible(ranks)
        hopeful[0] = ranks[0] != UNSCORED  # the solver may also err on the strict side
        age = next((age for age in np.flatnonzero(hopeful) if self._accepts(designs[age])), None)
        design, rank, found = (column[age or 0] for column in (designs, ranks, founds))
        return Entry(design.copy(), int(rank), age is not None, int(found), iterations)

    def _accepts(self, design: np.ndarray) -> bool:
        key = design.tobytes()
        if key not in self._accepted:
            began = time.monotonic()
            self._accepted[key] = self._judge(design[self._statement.variable]).feasible
            self._judging_seconds += time.monotonic() - began
        return self._accepted[key]

    def _mark(self, entry: Entry) -> None:
        if entry.feasible:
            self._best_rank = min(self._best_rank, entry.rank)
            cost = self._statement.cost(entry.design[self._statement.variable])
            lowest = self._history[-1].cost if self._history else None
            if lowest is None or cost < lowest:
                self._history.append(self._progress(cost))

    def _progress(self, cost: float | None) -> Progress:
        stage, done = "swarm", len(self.finished)
        if self._job.time_limit is not None:
            stage += f", {done} runs done" if done > 1 else ""
        elif self._job.runs > 1:
            stage += f", {done} of {self._job.runs} runs done"
        return Progress(stage, self._job.seconds, self._evaluations, cost)

    def _run(self, index: int, entry: Entry) -> Run:
        choices = entry.design[self._statement.variable].astype(int)
        cost, finished = self._statement.cost(choices), index in self.finished
        return Run(
            choices, cost, entry.feasible, entry.iterations_to_best, entry.iterations, finished
        )
