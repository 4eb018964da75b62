"""The runs of one search, one after another, with their progress and their checkpoint."""

import threading

import numpy as np

from jaxwdn._confirm.judge import Judge
from jaxwdn._devices import agree
from jaxwdn._problem.model import Statement
from jaxwdn._search.checkpoint import Checkpoint
from jaxwdn._search.hybrid import exchange
from jaxwdn._search.hybrid.board import Board, Scored
from jaxwdn._search.hybrid.memory import Memory
from jaxwdn._search.hybrid.run import run
from jaxwdn._search.hybrid.space import Space
from jaxwdn._search.hybrid.stages import stages_for
from jaxwdn._search.job import Job, Outcome, Progress, Run


def search(statement: Statement, job: Job) -> Outcome:
    """Runs share a time limit equally."""
    with Judge(statement) as judge:
        series = _Series(statement, job, judge)
        for index in range(job.runs):
            if index and agree([job.over])[0]:
                break
            series.carry_on(index)
        series.save()
        return series.outcome()


class _Series:
    def __init__(self, statement: Statement, job: Job, judge: Judge) -> None:
        self._statement, self._job, self._judge = statement, job, judge
        self._checkpoint = Checkpoint(job, statement, "hybrid", {"runs": job.runs})
        saved = self._checkpoint.load()
        self._space = Space(statement, job.devices[0].platform)
        self._memories: list[Memory] = []
        self._boards: list[Board] = []
        self._history: list[Progress] = []
        self._earlier_evaluations = self._evaluations = 0
        self._lock = threading.Lock()
        if saved is not None:
            self._restore(saved)

    def carry_on(self, index: int) -> None:
        job, space = self._job, self._space
        if index == len(self._memories):
            # Until something better is found, there is at least this to hand in.
            largest = space.by_size[np.arange(space.variables), space.counts - 1]
            cost, board = float(space.cost(largest)), self._begin(Memory(stages_for(space)))
            if not board.confirm("compiling", largest, cost):
                board.note("compiling", Scored(np.inf, cost, largest))
        memory, board, deadline = self._memories[index], self._boards[index], np.inf
        if job.time_limit is not None:
            deadline = job.seconds + (job.time_limit - job.seconds) / (job.runs - index)

        def over() -> bool:
            if self._checkpoint.due:
                self.save()
            # Compiling may take all of the first run's share, and it should still have a try.
            return job.over or (job.seconds > deadline and memory.tasks > 0)

        run(space, index, memory, board, over)
        for best in exchange.gather(space, [board.best]):
            board.note("search", best)

    def save(self) -> None:
        arrays = {"evaluations": np.array(self._earlier_evaluations + self._evaluations)}
        kept = [[board.best, *memory.elite] for board, memory in self._runs()]
        arrays["run"] = np.repeat(np.arange(len(kept)), [len(own) for own in kept])
        arrays["design"] = np.array([each.design for own in kept for each in own], np.int32)
        arrays["violation"] = np.array([each.violation for own in kept for each in own])
        arrays["tasks"] = np.array([memory.counts for memory in self._memories])
        self._checkpoint.save(arrays)

    def outcome(self) -> Outcome:
        statement, runs, verdicts = self._statement, [], []
        ran_its_time = self._job.time_limit is not None and not self._job.interrupt.is_set()
        for board, memory in self._runs():
            choices = board.best.design[statement.variable]
            verdicts.append(verdict := self._judge(choices))
            finished = memory.exhausted or ran_its_time
            cost = statement.cost(choices)
            runs.append(
                Run(choices, cost, verdict.feasible, memory.to_best, memory.tasks, finished)
            )
        best = min(range(len(runs)), key=lambda i: (not runs[i].feasible, self._boards[i].best))
        evaluations = self._earlier_evaluations + exchange.total(self._evaluations)
        return Outcome(tuple(runs), runs[best], verdicts[best], evaluations, tuple(self._history))

    def _runs(self) -> list[tuple[Board, Memory]]:
        return list(zip(self._boards, self._memories, strict=True))

    def _begin(self, memory: Memory) -> Board:
        self._memories.append(memory)
        self._boards.append(Board(self._statement, self._job, self._judge, self._report))
        return self._boards[-1]

    def _restore(self, saved: dict[str, np.ndarray]) -> None:
        space = self._space
        try:
            self._earlier_evaluations = int(saved["evaluations"])
            for index, counts in enumerate(saved["tasks"].tolist()):
                own = saved["run"] == index
                kept = space.scored(saved["design"][own], saved["violation"][own])
                memory = Memory(stages_for(space), *counts)
                memory.admit(kept if memory.tasks else [])
                self._begin(memory).note("resuming", kept[0])
        except (KeyError, IndexError, TypeError, ValueError) as error:
            raise self._checkpoint.refusal("this checkpoint is damaged") from error

    def _report(self, stage: str, evaluations: int, best: Scored | None) -> None:
        with self._lock:
            self._evaluations += evaluations
            total = self._earlier_evaluations + self._evaluations
            cost = self._history[-1].cost if self._history else None
            if best is not None and not best.violation:
                new = best.cost + self._statement.fixed_cost
                if cost is None or new < cost:
                    self._history.append(Progress(stage, self._job.seconds, total, cost := new))
            self._job.on_progress(Progress(stage, self._job.seconds, total, cost))
