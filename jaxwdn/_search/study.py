"""A study: many independent runs of the swarm, which take turns in the devices' slots.

The devices run compiled chunks of iterations. Between chunks, stopped runs give their slots to
waiting ones; while the next chunk runs, EPANET judges them and a checkpoint is saved.
"""

import itertools
import math
import time
from concurrent import futures

import numpy as np

from jaxwdn._confirm.judge import Judge
from jaxwdn._devices import agree, core_count
from jaxwdn._problem.model import Statement
from jaxwdn._search import study_archive
from jaxwdn._search.checkpoint import Checkpoint
from jaxwdn._search.job import Job, Outcome
from jaxwdn._search.ledger import Entry, Ledger
from jaxwdn._search.settings import checked
from jaxwdn._search.slots import Slots, slots_for
from jaxwdn._search.swarm import Parameters, Swarm

_CHUNK_SECONDS = 0.1  # how late an interrupt or the time limit may be noticed
_LONGEST_CHUNK = 128  # iterations; a stopped run holds its slot until the chunk ends


def search(statement: Statement, job: Job, parameters: Parameters) -> Outcome:
    """Make `job.runs` runs or, with a time limit, as many as it allows, fewer or more.

    A parameter may be an array. Run i then takes its entry i, modulo its length.
    """
    parameters = checked(parameters)
    settings = {name: values.tolist() for name, values in vars(parameters).items()}
    method = "paper" if parameters.regenerate.all() else "standard"
    checkpoint = Checkpoint(job, statement, method, settings)
    saved = checkpoint.load()
    try:
        finished, suspended = study_archive.unpack(saved) if saved else ({}, {})
    except LookupError as error:
        raise checkpoint.refusal("this checkpoint is damaged") from error
    begun = len(finished) + len(suspended)
    most, least = agree([begun, -begun])
    if most != -least:  # they would wait for each other for ever
        raise checkpoint.refusal("the processes do not all see this checkpoint on a shared disk")

    teams = slots_for(statement, job, parameters, _teams(job))
    with Judge(statement) as judge:
        sizes = parameters.particles.tolist()
        ledger = Ledger(statement, job, judge, lambda run: sizes[run % len(sizes)])
        # Runs beyond those asked for stay out of the result, but in the checkpoint.
        asked = job.runs if job.time_limit is None else math.inf
        for run, entry in finished.items():
            if run < asked:
                ledger.close(run, entry)
        for run, swarm in suspended.items():
            if run < asked:
                ledger.note(run, int(swarm.iteration), swarm.finds, stopped=False)
        _Schedule(job, teams, ledger, checkpoint, finished, suspended).complete()
        return ledger.outcome()


class _Schedule:
    """Every process of a cluster makes the same decisions here, in the same order."""

    def __init__(
        self,
        job: Job,
        teams: list[Slots],
        ledger: Ledger,
        checkpoint: Checkpoint,
        finished_earlier: dict[int, Entry],
        suspended: dict[int, Swarm],
    ) -> None:
        self._job, self._teams, self._ledger = job, teams, ledger
        self._checkpoint, self._suspended = checkpoint, suspended
        self._finished_earlier = finished_earlier
        self._next_run = 0
        self._iterations = 1

    def complete(self) -> None:
        with futures.ThreadPoolExecutor(len(self._teams)) as pool:
            busy: dict[futures.Future[tuple[Swarm, float]], Slots] = {}

            def dispatch() -> None:
                idle = [team for team in self._teams if team not in busy.values()]
                self._admit(idle)
                for team in idle:
                    if len(team.taken):
                        busy[pool.submit(_timed, team, self._iterations)] = team

            dispatch()
            over = False
            while busy:
                done = next(futures.as_completed(busy))
                swarms, seconds = done.result()
                standings = busy.pop(done).accept(swarms)
                over, due = self._decide(over, seconds)
                if not over:
                    dispatch()
                for standing in standings:
                    self._ledger.note(*standing)
                self._ledger.report()
                if due:
                    self._save()
                if not (over or busy):
                    dispatch()  # the runs just closed may have made room for further ones
        self._save()

    def _admit(self, teams: list[Slots]) -> None:
        """Deal waiting runs out to the free slots, evenly so that no core idles."""
        allowed = self._job.runs
        if self._job.time_limit is not None:
            # Further runs join gradually, so that a short limit still sees the first ones finish.
            lanes = len(self._teams) * len(self._job.devices)
            allowed = max(allowed, lanes + 2 * len(self._ledger.finished))
        waiting = (r for r in range(self._next_run, allowed) if r not in self._ledger.finished)
        free = sum(team.runs.size - len(team.taken) for team in teams)
        dealt: dict[Slots, list[int]] = {team: [] for team in teams}
        for run in itertools.islice(waiting, free):
            dealt[min(teams, key=lambda team: len(team.taken) + len(dealt[team]))].append(run)
            self._next_run = run + 1
        for team, runs in dealt.items():
            team.admit(runs, self._job.seed, self._suspended)

    def _decide(self, over: bool, seconds: float) -> tuple[bool, bool]:
        """Size the next chunk from the last, and say whether to stop and whether to save."""
        job = self._job
        if job.time_limit is not None:
            over |= job.seconds + seconds / 2 + self._ledger.closing_seconds >= job.time_limit
        growth = min(4.0, _CHUNK_SECONDS / max(seconds, 1e-6))
        iterations = int(np.clip(self._iterations * growth, 1, _LONGEST_CHUNK))
        stop, due, self._iterations = agree([over or job.over, self._checkpoint.due, iterations])
        return bool(stop), bool(due)

    def _save(self) -> None:
        if self._job.checkpoint is not None:
            under_way = dict(self._suspended)
            for team in self._teams:
                under_way |= team.under_way()
            finished = self._finished_earlier | self._ledger.finished
            self._checkpoint.save(study_archive.pack(finished, under_way))


def _timed(team: Slots, iterations: int) -> tuple[Swarm, float]:
    began = time.monotonic()
    return team.advanced(iterations), time.monotonic() - began


def _teams(job: Job) -> int:
    """Threads on one CPU device overlap, so each core can advance a set of slots of its own."""
    alone = len(job.devices) == 1 and job.devices[0].platform == "cpu"
    return core_count() if alone else 1
