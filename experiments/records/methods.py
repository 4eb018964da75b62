"""The searches to compare: the hybrid, the hybrid with one part left out, and the paper's swarm."""

import contextlib
from collections.abc import Iterable, Iterator
from typing import Any
from unittest import mock

import numpy as np

from jaxwdn._model.formulation import Formulation
from jaxwdn._search import study
from jaxwdn._search.hybrid import stages
from jaxwdn._search.hybrid.improve import programme, sequential
from jaxwdn._search.hybrid.search import search
from jaxwdn._search.hybrid.space import Scored
from jaxwdn._search.hybrid.starts import sampling
from jaxwdn._search.hybrid.tasks.task import Task
from jaxwdn._search.hybrid.tuning import RELAXATION
from jaxwdn._search.job import Job, Outcome
from jaxwdn._search.swarm import Parameters

PARTS = (*stages.STAGES, "programme", "descent")
METHODS = ("hybrid", "paper", *(f"no-{part}" for part in PARTS))


def run(method: str, formulation: Formulation, job: Job) -> Outcome:
    if method == "paper":
        return study.search(formulation, job, Parameters())
    with _without(method.removeprefix("no-")):
        return search(formulation, job)


def compiled_apart(methods: Iterable[str]) -> list[str]:
    """The searches that compile all that `methods` need: a hybrid less a part shares its code."""
    return sorted({"paper" if method == "paper" else "hybrid" for method in methods})


@contextlib.contextmanager
def _without(part: str) -> Iterator[None]:
    with contextlib.ExitStack() as patches:
        patches.enter_context(mock.patch.dict(stages.STAGES))
        if part == "relaxation":  # its random starts are then rounded as they are
            patches.enter_context(
                mock.patch.object(sampling, "RELAXATION", RELAXATION._replace(steps=0))
            )
        else:
            stages.STAGES.pop(part, None)
        if part == "programme":
            nothing = np.zeros(0, int)
            patches.enter_context(mock.patch.object(programme, "choose", lambda *_: nothing))
        if part == "descent":
            for module in (sequential, stages):
                patches.enter_context(mock.patch.object(module, "descend", _stay))
        yield


def _stay(_: Task, start: Scored, *rest: Any, **named: Any) -> tuple[Scored, None]:
    return start, None
