"""A phased plan: searched for within its limits, and then confirmed phase by phase."""

import math
import os
import threading
import time
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np
from jaxtyping import Int

from jaxwdn._assessment.findings import Deficiency
from jaxwdn._model.formulation import Formulation
from jaxwdn._model.projects import Project
from jaxwdn._phasing.order import Order, StopError, members
from jaxwdn._phasing.states import States

# With no time limit, the states that follow the greedy orders: so much work, within these bounds.
_WORK, _FEWEST_STATES, _MOST_STATES = 3e7, 128, 4096


@dataclass(frozen=True, eq=False)
class Phase:
    budget: float
    projects: list[int]  # numbered from 1
    cost: float
    spent: float  # in this phase and those before
    choices: Int[np.ndarray, " decisions"]
    left: list[Deficiency]


@dataclass(frozen=True, eq=False)
class Plan:
    formulation: Formulation
    projects: list[Project]
    first: list[int]  # the projects that cannot wait
    before: list[Deficiency]  # with only those built
    phases: list[Phase]
    states: int  # that were solved
    exact: bool
    beats_greedy: bool  # or equals it
    stopped: bool

    @property
    def unbuilt(self) -> list[int]:
        built = {number for phase in self.phases for number in phase.projects}
        return sorted({*range(1, len(self.projects) + 1)} - built)


def make_plan(
    states: States, budgets: Sequence[float], deadline: float, interrupt: threading.Event
) -> Plan:
    """`deadline` is on the clock of `time.monotonic`, and infinite for none."""
    began, searching = time.monotonic(), False

    def stop() -> bool:
        return searching and (interrupt.is_set() or time.monotonic() > deadline)

    with ThreadPoolExecutor(min(os.cpu_count() or 1, 4)) as pool:
        costs = [project.cost for project in states.projects]
        order = Order(costs, states.first, budgets, lambda asked: states.scores(asked, pool, stop))
        # Those two states tell how long it will take to confirm the phases.
        deadline -= (time.monotonic() - began) * (len(budgets) + 1) / 2
        searching = True
        try:
            most = int(np.clip(_WORK / states.work, _FEWEST_STATES, _MOST_STATES))
            order.search(most, timed=math.isfinite(deadline))
        except StopError:
            pass
        except KeyboardInterrupt:
            interrupt.set()
        stopped = stop() and not order.exact
    chain = [0, *order.best()]
    left = {state: states.confirmed(state) for state in {states.first, *chain[1:]}}
    phases = []
    for budget, earlier, state in zip(budgets, chain, chain[1:], strict=False):
        new = state & ~earlier
        figures = states.cost(new), states.cost(state), states.choices(state), left[state]
        phases.append(Phase(budget, _numbers(new), *figures))
    found = _numbers(states.first), left[states.first], phases, order.tried
    return Plan(
        states.formulation, states.projects, *found, order.exact, order.greedy_done, stopped
    )


def _numbers(state: int) -> list[int]:
    return [project + 1 for project in members(state)]
