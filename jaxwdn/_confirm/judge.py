"""EPANET's verdict on a design: every loading, with the file's own options and tightly solved."""

import dataclasses
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager

import numpy as np
from jaxtyping import Int

from jaxwdn._confirm.audit import LONGEST, audit
from jaxwdn._confirm.margins import Gauges, Tally, tightest
from jaxwdn._confirm.verdict import Verdict
from jaxwdn._confirm.written import design_file
from jaxwdn._epanet.library import Closing
from jaxwdn._epanet.simulator import TIGHT_ACCURACY, Laid, Simulator, Solution
from jaxwdn._problem.model import LoadCase, Statement

# Loadings with the same time and outages differ only in demand, and share a simulator.
_Instant = tuple[int, tuple[int, ...]]
_Simulators = dict[_Instant, Simulator]
_MOST_LINKS_OPEN = 1_000_000  # over one thread's simulators; more are opened for each use


class Judge(Closing):
    """Keeps EPANET open between designs. Several threads may call it at once."""

    def __init__(self, statement: Statement) -> None:
        self._statement = statement
        self.seconds = 0.0  # that the last verdict's solves took
        self._idle: list[_Simulators] = []
        self._lock = threading.Lock()

    def close(self) -> None:
        """A call that is still under way keeps its simulators, which close when collected."""
        with self._lock:
            idle, self._idle = self._idle, []
        for simulators in idle:
            for simulator in simulators.values():
                simulator.close()

    def __call__(self, choices: Int[np.ndarray, " pipes"]) -> Verdict:
        """A search's verdict, from pipes changed in memory."""
        model, (laid, twinned, gauges) = self._statement.model, self._built(choices)
        with self._borrowed() as simulators:
            for instant in [key for key, open_ in simulators.items() if open_.twinned != twinned]:
                simulators.pop(instant).close()
            return self._verdict(
                simulators, lambda at: Simulator(model, *at, twinned), laid, gauges
            )

    @property
    def seconds_on_file(self) -> float:
        """An estimate for `on_file`, in which the audit's solves are most of the work."""
        timetable, solves = self._statement.model.timetable, 2 * len(self._statement.cases)
        return self.seconds * (
            1 + min(timetable.duration, LONGEST) / timetable.hydraulic_step / solves
        )

    def on_file(self, choices: Int[np.ndarray, " pipes"]) -> Verdict:
        """The final verdict and the audit, from the bytes of design.inp opened afresh."""
        statement, (laid, twinned, gauges) = self._statement, self._built(choices)
        file = design_file(statement, choices)
        with ExitStack() as stack:

            def opened(at: _Instant) -> Simulator:
                return stack.enter_context(Simulator(statement.model, *at, twinned, (file, laid)))

            verdict = self._verdict({}, opened, laid, gauges)
            lasts = statement.model.timetable.duration > 0
            audited = audit(statement, opened((0, ())), gauges) if lasts else None
        return dataclasses.replace(verdict, audit=audited, repairs=file.repairs)

    def _built(self, choices: Int[np.ndarray, " pipes"]) -> tuple[Laid, tuple[int, ...], Gauges]:
        """A closed link leaks in EPANET, so only the duplicates that are built may be there."""
        model, laid = self._statement.model, self._statement.table.laid(choices)
        present = ~laid.closed
        present[: len(model.links)] = True
        laid, like = (
            Laid(*(column[present] for column in laid)),
            self._statement.table.like[present],
        )
        return laid, tuple(like[len(model.links) :].tolist()), Gauges(model, like, laid.diameter)

    @contextmanager
    def _borrowed(self) -> Iterator[_Simulators]:
        """An interrupted call may leave its simulators half set, so it does not return them."""
        with self._lock:
            simulators = self._idle.pop() if self._idle else {}
        yield simulators
        with self._lock:
            self._idle.append(simulators)

    def _verdict(
        self,
        simulators: _Simulators,
        opened: Callable[[_Instant], Simulator],
        laid: Laid,
        gauges: Gauges,
    ) -> Verdict:
        model, tallies, pressures, velocities = self._statement.model, [], [], []
        spent = 0.0
        for case in self._statement.cases:
            instant = case.time, tuple(np.flatnonzero(case.loading.out_of_service).tolist())
            if instant not in simulators:
                if len(simulators) * len(laid.closed) > _MOST_LINKS_OPEN:
                    simulators.popitem()[1].close()
                simulators[instant] = opened(instant)
            simulators[instant].lay(*laid)
            tallies.append(tally := Tally(gauges, case.name, case.limits))
            began, tight = time.thread_time(), self._solve(simulators[instant], case, tally)
            spent += time.thread_time() - began
            pressures.append(tight.heads[: len(model.junctions)] - model.network.elevation)
            velocities.append((np.abs(tight.flows) * gauges.per_area)[: len(model.links)])
        self.seconds = spent
        margins = tightest(margin for tally in tallies for margin in tally.margins())
        failures = tuple(failure for tally in tallies for failure in tally.failures)
        warnings = {w: said for tally in tallies[::-1] for w, said in tally.warnings.items()}
        return Verdict(
            feasible=not failures and all(margin.slack >= 0 for margin in margins),
            failures=failures,
            margins=margins,
            pressures=np.array(pressures),
            velocities=np.array(velocities),
            warnings=tuple(warnings.values()),
        )

    def _solve(self, simulator: Simulator, case: LoadCase, tally: Tally) -> Solution:
        """Returns the most accurate solution."""
        simulator.draw(case.loading.demand)
        tally.add(own := simulator.solve(), case.loading.demand)
        if tally.failures:  # it would fail tightly too, and take longest to
            return own
        if not own.converged:  # more trials may yet change its statuses
            tally.add(simulator.solve(self._statement.model.accuracy), case.loading.demand)
        tight = simulator.solve(TIGHT_ACCURACY)
        # Not to settle at this accuracy is no fault of the file's, and EPANET would never say so.
        tally.add(dataclasses.replace(tight, warnings=()), case.loading.demand)
        unsettled = not tight.converged and (own.closed != tight.closed).any()
        if unsettled and any(margin.slack < 0 for margin in tally.margins()):
            tally.failures.append(
                f'In loading "{case.name}", EPANET does not settle at an accuracy of '
                f"{TIGHT_ACCURACY:g}, and leaves other links closed than at the file's own."
            )
        return tight
