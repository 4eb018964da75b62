"""Runs design.inp through its own duration, whatever loadings the problem states."""

import contextlib
from itertools import islice

import numpy as np

from hydraulics.timetable import LONGEST_AUDIT, MOST_AUDITED_STEPS, Period
from jaxwdn._confirm.margins import Gauges, Tally, tightest
from jaxwdn._confirm.overtime import Poll, StoppedError
from jaxwdn._confirm.verdict import EMPTY_TANK, Audit, Margin
from jaxwdn._epanet.simulator import Simulator
from jaxwdn._model.clock import clock
from jaxwdn._model.formulation import Formulation

# Solves times links. An audit that has failed goes on only to find the worst miss, and the
# controls of a bad design may take thousands of steps to get there.
_WORK_ONCE_FAILED = 1_500_000


def audit(formulation: Formulation, simulator: Simulator, gauges: Gauges, poll: Poll) -> Audit:
    model, common = formulation.model, formulation.common
    period = Period(min(model.timetable.duration, LONGEST_AUDIT), model.timetable.demand_base)
    waived: dict[str, np.ndarray] = {}
    for case in formulation.cases:  # what a plain period has had to waive is known already
        if case.period and (case.hydrant, case.lost) == (None, None):
            waived |= {key: each | waived.get(key, False) for key, each in case.waived.items()}
    tally = Tally(gauges, "", common.limits, True, poll, waived)
    tanks, junctions = model.network.tanks, len(model.junctions)
    dry: dict[int, Margin] = {}
    work = 0

    def follow(closing: bool) -> bool:
        """Whether it came to the end, or to a failure."""
        nonlocal work
        has_held = np.zeros(len(tanks.area), bool)  # a tank that starts empty has not run dry
        solves = islice(simulator.run(period, closing=closing), MOST_AUDITED_STEPS)
        for solution, _ in tally.follow(solves, period, common.only_while_drawing):
            empty = tanks.empty(solution.heads[junctions:])
            for tank in np.flatnonzero(has_held & empty).tolist():
                level, name = tanks.lowest[tank] - tanks.elevation[tank], model.sources[tank]
                dry.setdefault(tank, Margin(EMPTY_TANK, "", name, level, level, 0.0, tally.time))
            has_held |= ~empty
            work += len(model.links) * bool(tally.first or tally.failures or dry)
            if work > _WORK_ONCE_FAILED:
                return tally.time == period.duration and (closing or not tally.skips)
        return tally.time == period.duration or bool(tally.failures)

    finished, cause = False, "as time ran out"
    with contextlib.suppress(StoppedError):
        finished = follow(False) and (not tally.skips or bool(tally.failures) or follow(True))
        cause = f"after {MOST_AUDITED_STEPS:,} steps. Lengthen the steps in [TIMES] for all of it"
    if work > _WORK_ONCE_FAILED:
        cause = "since it had failed by then, and the rest would take long"
    stopped = [] if finished else [f"The audit was stopped at {clock(tally.time)}, {cause}."]
    misses = [margin for margin in tightest(tally.margins()) if margin.slack < 0]
    return Audit(
        duration=period.duration if finished else tally.time,
        failures=tuple(tally.failures),
        misses=(*misses, *dry.values()),
        first=min(
            filter(None, [tally.first, *dry.values()]), key=lambda m: m.time or 0, default=None
        ),
        warnings=(*stopped, *tally.warnings.values()),
        finished=finished,
    )
