"""Runs design.inp through its own duration, whatever loadings the problem states."""

import numpy as np

from hydraulics.timetable import LONGEST_AUDIT, Period
from jaxwdn._confirm.margins import Gauges, Tally, tightest
from jaxwdn._confirm.verdict import EMPTY_TANK, Audit, Margin
from jaxwdn._epanet.simulator import Simulator
from jaxwdn._problem.model import Statement


def audit(statement: Statement, simulator: Simulator, gauges: Gauges) -> Audit:
    model, tanks = statement.model, statement.model.network.tanks
    duration, junctions = min(model.timetable.duration, LONGEST_AUDIT), len(model.junctions)
    tally = Tally(gauges, "", statement.common.limits, timed=True)
    has_held = np.zeros(len(tanks.area), bool)  # a tank that starts empty has not run dry
    dry: dict[int, Margin] = {}
    period = Period(duration, model.timetable.demand_base, exact=False)
    for solution, _ in tally.follow(
        simulator.run(period), period, statement.common.only_while_drawing
    ):
        heads = solution.heads[junctions:]
        for tank in np.flatnonzero(has_held & tanks.empty(heads)).tolist():
            level, name = tanks.lowest[tank] - tanks.elevation[tank], model.nodes[junctions + tank]
            dry.setdefault(tank, Margin(EMPTY_TANK, "", name, level, level, 0.0, solution.time))
        has_held |= ~tanks.empty(heads)
    misses = [margin for margin in tightest(tally.margins()) if margin.slack < 0]
    first = min(filter(None, [tally.first, *dry.values()]), key=lambda m: m.time or 0, default=None)
    warnings = tuple(tally.warnings.values())
    return Audit(duration, tuple(tally.failures), (*misses, *dry.values()), first, warnings)
