"""EPANET's verdict on a design: every loading, at the file's own accuracy and at a tight one."""

import dataclasses
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Self

import numpy as np
from jaxtyping import Bool, Int

from jaxwdn._confirm.layout import Laid, Layout
from jaxwdn._confirm.margins import Margins
from jaxwdn._epanet.simulator import TIGHT_ACCURACY, Simulator, Solution
from jaxwdn._epanet.supply import unreached
from jaxwdn._epanet.verdict import Verdict
from jaxwdn._problem.model import LoadCase, Statement

# Loadings with the same time and outages differ only in demand, and share a simulator.
_Instant = tuple[int, tuple[int, ...]]
_Simulators = dict[_Instant, Simulator]
_MOST_LINKS_OPEN = 1_000_000  # over one thread's simulators; more are opened for each use


class Judge:
    """Keeps EPANET open between designs. Several threads may call it at once."""

    def __init__(self, statement: Statement) -> None:
        self._statement = statement
        self._layout = Layout(statement)
        self._margins = Margins(statement, self._layout.like)
        self._instants = [
            (case.time, tuple(np.flatnonzero(case.loading.out_of_service).tolist()))
            for case in statement.cases
        ]
        self._idle: list[_Simulators] = []
        self._lock = threading.Lock()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        """A call that is still under way keeps its simulators, which close when collected."""
        with self._lock:
            idle, self._idle = self._idle, []
        for simulators in idle:
            for simulator in simulators.values():
                simulator.close()

    def __call__(self, choices: Int[np.ndarray, " pipes"]) -> Verdict:
        model, cases = self._statement.model, self._statement.cases
        laid = self._layout(choices)
        with self._borrowed() as simulators:
            solved = [self._solve(simulators, index, laid) for index in range(len(cases))]
        failures = tuple(
            failure
            for case, solutions in zip(cases, solved, strict=True)
            if (failure := self._failure(case, solutions))
        )

        by_accuracy = list(zip(*solved, strict=True))
        heads = np.array([[solution.heads for solution in row] for row in by_accuracy])
        flows = np.array([[solution.flows for solution in row] for row in by_accuracy])
        closed = np.array([[solution.closed for solution in row] for row in by_accuracy])
        area = np.where(laid.diameter > 0, np.pi / 4 * laid.diameter**2, np.inf)  # pumps have none
        with np.errstate(invalid="ignore", over="ignore"):  # a solve may have blown up
            pressures = heads[..., : model.network.junction_count] - model.network.elevation
            velocities = np.abs(flows) / area
            margins = self._margins(heads, pressures, velocities, closed)
        breached = {margin.loading for margin in margins if margin.slack < 0}
        failures += tuple(
            f'In loading "{case.name}", EPANET does not settle at an accuracy of '
            f"{TIGHT_ACCURACY:g}, and leaves other links closed than at the file's own."
            for case, (own, tight) in zip(cases, solved, strict=True)
            if case.name in breached and not tight.converged and (own.closed != tight.closed).any()
        )
        return Verdict(
            feasible=not failures and not breached,
            failures=failures,
            margins=margins,
            pressures=pressures[-1],
            velocities=velocities[-1, :, : len(model.links)],
        )

    @contextmanager
    def _borrowed(self) -> Iterator[_Simulators]:
        """An interrupted call may leave its simulators half set, so it does not return them."""
        with self._lock:
            simulators = self._idle.pop() if self._idle else {}
        yield simulators
        with self._lock:
            self._idle.append(simulators)

    def _solve(self, simulators: _Simulators, case: int, laid: Laid) -> tuple[Solution, Solution]:
        model, instant = self._statement.model, self._instants[case]
        # A closed link leaks in EPANET, so only the duplicates that are built may be there.
        present = ~laid.closed
        present[: len(model.links)] = True
        twinned = tuple(self._layout.like[present][len(model.links) :].tolist())
        if instant in simulators and simulators[instant].twinned != twinned:
            simulators.pop(instant).close()
        if instant not in simulators:
            if len(simulators) * len(laid.closed) > _MOST_LINKS_OPEN:
                simulators.popitem()[1].close()
            simulators[instant] = Simulator(model, *instant, twinned)
        simulator = simulators[instant]
        simulator.lay(*(column[present] for column in laid))
        simulator.draw(self._statement.cases[case].loading.demand)
        own = simulator.solve(model.accuracy)
        # What will not balance loosely will not balance tightly, and takes longest to fail.
        tight = simulator.solve(TIGHT_ACCURACY) if self._balanced(own) else own
        return _with_all_twins(own, present), _with_all_twins(tight, present)

    def _balanced(self, solution: Solution) -> bool:
        """Rounding keeps many networks from the tight accuracy, so the file's own decides."""
        within = solution.error <= self._statement.model.accuracy
        return within and bool(np.isfinite(solution.heads).all())

    def _failure(self, case: LoadCase, solutions: tuple[Solution, Solution]) -> str | None:
        model = self._statement.model
        own, tight = solutions
        for solution in (tight,) if (own.closed == tight.closed).all() else solutions:
            if solution.closed.any():
                cut_off = unreached(model.network, self._layout.like[~solution.closed])
                if (starved := np.flatnonzero(cut_off & (case.loading.demand != 0))).size:
                    names = ", ".join(model.nodes[junction] for junction in starved[:5])
                    more = f" and {len(starved) - 5} more" if len(starved) > 5 else ""
                    return f'In loading "{case.name}", the demand at {names}{more} is cut off.'
        if not self._balanced(tight):
            return f'In loading "{case.name}", EPANET could not balance the network.'
        return None


def _with_all_twins(solution: Solution, present: Bool[np.ndarray, " links"]) -> Solution:
    flows, closed = np.zeros(len(present)), ~present
    flows[present], closed[present] = solution.flows, solution.closed
    return dataclasses.replace(solution, flows=flows, closed=closed)
