"""When each tank is low, and how low, as EPANET finds with the file's own options.

One least level hides the other times at which a tank nearly runs dry. And a loose `Accuracy` can
move levels by metres, as where it lets a pump of constant power take hours to start.
"""

import functools
import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from hydraulics.network import HEAD_TOLERANCE, Tanks
from jaxwdn._confirm.examiner import Examiner
from jaxwdn._confirm.verdict import Trace
from jaxwdn._model.formulation import Formulation
from jaxwdn._search.hybrid.space import Design


class Dip(NamedTuple):
    slack: float
    period: int  # among the periods
    tank: int  # among the sources
    begins: int  # the highs on either side, in seconds since the first run began
    ends: int


class Simulated(NamedTuple):
    holds: bool
    dips: list[Dip]  # the deepest first
    heads: Float[np.ndarray, "instants sources"]  # infinite unless it is during a period


def simulate(formulation: Formulation, design: Design) -> Simulated:
    cases = formulation.cases
    periods = {case.name: case for case in cases if case.period}
    with Examiner(formulation, design[formulation.variable], on_file=False) as examiner:
        runs = {c.name: examiner.as_stated(row) for row, c in enumerate(cases) if c.period}
        tanks = examiner.gauges.model.network.tanks

    @functools.cache
    def heads(during: str | None, run: int, time: int) -> np.ndarray:
        if during is None or (period := periods[during].period) is None:
            return tanks.elevation + np.inf
        trace, elapsed = runs[during][1], run * period.duration + time
        return tanks.elevation + [np.interp(elapsed, trace.times, each) for each in trace.levels.T]

    dips = (
        dip
        for period, (name, (_, trace)) in enumerate(runs.items())
        for dip in _dips(period, trace, tanks, periods[name].kept("min_tank_level"))
    )
    holds = not any(tally.failures or tally.first for tally, _ in runs.values())
    at_moments = np.array([heads(c.during, c.run, c.time) for c in cases if not c.period])
    return Simulated(holds, sorted(dips), at_moments.reshape(-1, len(tanks.area)))


def _dips(period: int, trace: Trace, tanks: Tanks, limits: np.ndarray) -> Iterator[Dip]:
    floors = tanks.lowest - tanks.elevation
    for tank in np.flatnonzero((tanks.area > 0) & np.isfinite(limits)).tolist():
        levels = trace.levels[:, tank]
        if limits[tank] > floors[tank] + HEAD_TOLERANCE:
            levels = below_floor(trace.times, levels, floors[tank])
        falls = np.diff(levels) < 0
        highs = np.r_[0, 1 + np.flatnonzero(falls[1:] & ~falls[:-1]), len(falls)]
        for first, last in itertools.pairwise(highs):
            if np.isfinite(slack := float(levels[first : last + 1].min() - limits[tank])):
                yield Dip(slack, period, tank, *trace.times[[first, last]])


def below_floor(times: np.ndarray, levels: np.ndarray, floor: float) -> Float[np.ndarray, " times"]:
    """While a tank is empty, it is taken to sink on and come back along a parabola."""
    levels, empty = levels.copy(), levels <= floor + HEAD_TOLERANCE
    edges = np.flatnonzero(np.diff(np.r_[False, empty, False])).reshape(-1, 2)
    for first, stop in edges[edges[:, 0] > 0]:
        rate = (levels[first - 1] - floor) / max(times[first] - times[first - 1], 1)
        levels[first:stop] = floor - rate * (times[stop - 1] - times[first]) / 4
    return levels
