"""How many times running a period holds: the greatest `repeat` that the design would meet."""

import dataclasses
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager

from hydraulics.timetable import LONGEST_AUDIT, MOST_AUDITED_STEPS, Period, Timetable
from jaxwdn._confirm.loadings import ways
from jaxwdn._confirm.margins import Gauges, Tally
from jaxwdn._confirm.overtime import Poll, StoppedError
from jaxwdn._confirm.verdict import Endurance
from jaxwdn._epanet.simulator import Simulator
from jaxwdn._model.cases import LoadCase

_DROP = "max_tank_drop"


def runs_to_try(period: Period, timetable: Timetable) -> int:
    """A week's, if their steps are not too many."""
    steps = period.duration // timetable.hydraulic_step + 1
    return max(period.repeat, min(LONGEST_AUDIT // period.duration, MOST_AUDITED_STEPS // steps))


def endurance(
    family: Sequence[tuple[LoadCase, bool]],
    opened: Callable[[LoadCase], AbstractContextManager[Simulator]],
    gauges: Gauges,
    poll: Poll,
) -> Endurance:
    """`family` has the cases of one table, each with whether it is known to hold as stated."""
    first = family[0][0]
    period = first.period
    assert period is not None
    held = tried = runs_to_try(period, gauges.model.timetable)
    most = max(period.repeat, LONGEST_AUDIT // period.duration)
    try:
        for case, holds in sorted(family, key=lambda each: each[1]):
            if held > period.repeat * holds:
                with opened(case) as simulator:
                    held = _runs_held(simulator, case, gauges, held, poll)
    except StoppedError:
        known = period.repeat * all(holds for _, holds in family)
        return Endurance(first.family, period.duration, known, most, finished=False)
    return Endurance(first.family, period.duration, held, most, held < tried or tried == most)


def _runs_held(simulator: Simulator, case: LoadCase, gauges: Gauges, most: int, poll: Poll) -> int:
    """A tank may drop further than its limit before the stated runs are over, but not after."""
    assert case.period is not None
    throughout = {key: limit for key, limit in case.limits.items() if key != _DROP}
    so_far = Tally(gauges, case.name, {})
    for way in ways(so_far):
        period, most = dataclasses.replace(case.period, repeat=most), 0
        tally = Tally(gauges, case.name, throughout, True, poll, case.waived)
        for now, _ in tally.follow(simulator.run(period, *way), period, case.only_while_drawing):
            if tally.failures or tally.first:
                break
            if now.time == period.duration:
                drop = gauges.readings(now, free=False, at_end=True).tank_drop
                if (drop <= case.kept(_DROP)).all() and not gauges.overdrawn(now):
                    most = now.run + 1
                elif now.run + 1 >= case.period.repeat:
                    break
        if not most:
            break
        so_far.settled &= tally.settled
        so_far.skips |= tally.skips
    return most
