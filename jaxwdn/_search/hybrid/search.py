"""The runs of one hybrid search, one after another."""

import contextlib
from collections.abc import Iterator

import jax
import numpy as np

from jaxwdn._devices import agree, is_lead_process
from jaxwdn._model.formulation import Formulation
from jaxwdn._search.hybrid.space import Scored, Space
from jaxwdn._search.hybrid.stages import STAGES, stages_for
from jaxwdn._search.hybrid.tasks.elite import Elite
from jaxwdn._search.hybrid.tasks.scheduler import gather, schedule
from jaxwdn._search.job import Job, Outcome, Run
from jaxwdn._search.session import Session, run


def search(formulation: Formulation, job: Job) -> Outcome:
    """Runs share a time limit equally."""
    return run(Hybrid, formulation, job, "hybrid", {"runs": job.runs})


class Hybrid:
    stages = STAGES

    def __init__(self, session: Session, resilient: bool = False) -> None:
        own = [d for d in session.job.devices if d.process_index == jax.process_index()]
        self._session = session
        self._space = Space(
            session.formulation, own, own[0].platform == "cpu", session.energy_cost, resilient
        )
        self._elites: list[Elite] = []
        self._proved = session.proved and not resilient

    def restore(self, state: dict[str, np.ndarray]) -> None:
        self._session.count("resuming", int(state["evaluations"]) * is_lead_process())
        for index, counts in enumerate(state["tasks"].tolist()):
            own = state["run"] == index
            kept = self._space.scored(state["design"][own], state["violation"][own])
            self._elites.append(elite := Elite(stages_for(self._space), *counts))
            elite.admit(kept if elite.tasks else [])
            self._offer(elite, "resuming", kept[0])

    def state(self) -> dict[str, np.ndarray]:
        kept = [[elite.incumbent, *elite.designs] for elite in self._elites]
        return {
            "evaluations": np.array(self._session.evaluations),
            "run": np.repeat(np.arange(len(kept)), [len(own) for own in kept]),
            "design": np.array([each.design for own in kept for each in own], np.int32),
            "violation": np.array([each.violation for own in kept for each in own]),
            "tasks": np.array([elite.counts for elite in self._elites]),
        }

    def work(self) -> Iterator[float]:
        session, space, job = self._session, self._space, self._session.job
        for index in range(job.runs):
            if index == len(self._elites):
                self._elites.append(Elite(stages_for(space)))
            elite, deadline = self._elites[index], np.inf
            if job.time_limit is not None and index + 1 < job.runs:
                deadline = job.seconds + (job.time_limit - job.seconds) / (job.runs - index)
            if elite.tasks:  # it is resumed, and may have no time left
                yield 0.0
                if session.over:
                    return
            with contextlib.closing(schedule(session, space, self.stages, index, elite)) as tasks:
                if not self._proved:
                    next(tasks)  # they compile while EPANET tries the first designs
                first = session.first()
                elite.offer(space.scored(first.design[None], np.array([first.violation]))[0])
                for _ in () if self._proved else tasks:
                    yield 0.0
                    # Compiling may take all of the first run's share, and it should have a try.
                    if session.over or agree([job.seconds > deadline and elite.tasks > 0])[0]:
                        break
            for best in gather(space, [elite.incumbent]):
                self._offer(elite, "search", best)
            if session.over:
                return

    def runs(self) -> list[Run]:
        formulation, job, runs = self._session.formulation, self._session.job, []
        ran_its_time = job.time_limit is not None and not job.interrupt.is_set()
        for elite in self._elites:
            choices, violation = (
                elite.incumbent.design[formulation.variable],
                elite.incumbent.violation,
            )
            standing = (
                elite.to_best,
                elite.tasks,
                elite.exhausted or ran_its_time or self._proved,
                violation,
            )
            runs.append(
                Run(choices, self._session.cost(elite.incumbent.design), not violation, *standing)
            )
        return runs

    def _offer(self, elite: Elite, stage: str, scored: Scored) -> None:
        elite.offer(scored)
        if not scored.violation:
            self._session.note(stage, scored.design)
