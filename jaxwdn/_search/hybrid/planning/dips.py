"""When each tank is low, and how low, as EPANET finds with the file's own options.

One least level hides the other times at which a tank nearly runs dry. And a loose `Accuracy` can
move levels by metres, as where it lets a pump of constant power take hours to start.
"""

import itertools
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy import signal

from hydraulics.network import HEAD_TOLERANCE
from jaxwdn._confirm.examiner import Examiner
from jaxwdn._model.formulation import Formulation
from jaxwdn._search.hybrid.space import Design


class Dip(NamedTuple):
    slack: float
    period: int  # among the periods
    tank: int  # among the sources
    begins: int  # the highs on either side, in seconds since the first run began
    ends: int


def dips_of(formulation: Formulation, design: Design) -> tuple[list[Dip], bool]:
    """The deepest first, and whether EPANET finds that the periods hold."""
    periods = [(row, case) for row, case in enumerate(formulation.cases) if case.period]
    found, holds = list[Dip](), True
    if not periods:
        return found, holds
    with Examiner(formulation, design[formulation.variable], on_file=False) as examiner:
        tanks = examiner.gauges.model.network.tanks
        for period, (row, case) in enumerate(periods):
            tally, trace = examiner.as_stated(row)
            holds &= not (tally.failures or tally.first)
            floors, limits = tanks.lowest - tanks.elevation, case.kept("min_tank_level")
            for tank in np.flatnonzero((tanks.area > 0) & (limits > floors)).tolist():
                levels = _below_floor(trace.times, trace.levels[:, tank], floors[tank])
                highs = np.r_[0, signal.find_peaks(levels)[0], len(levels) - 1]
                for first, last in itertools.pairwise(highs):
                    slack = levels[first : last + 1].min() - limits[tank]
                    found.append(Dip(slack, period, tank, *trace.times[[first, last]]))
    return sorted(found), holds


def _below_floor(
    times: np.ndarray, levels: np.ndarray, floor: float
) -> Float[np.ndarray, " times"]:
    """While a tank is empty, it is taken to sink on and come back along a parabola."""
    levels, empty = levels.copy(), levels <= floor + HEAD_TOLERANCE
    edges = np.flatnonzero(np.diff(np.r_[False, empty, False])).reshape(-1, 2)
    for first, stop in edges[edges[:, 0] > 0]:
        rate = (levels[first - 1] - floor) / max(times[first] - times[first - 1], 1)
        levels[first:stop] = floor - rate * (times[stop - 1] - times[first]) / 4
    return levels
