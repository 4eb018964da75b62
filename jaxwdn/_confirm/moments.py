"""Keeps the state of a period at the moments that other loadings start from."""

from collections.abc import Iterable

import numpy as np

from hydraulics.network import Tanks
from jaxwdn._epanet.simulator import Simulator, Snapshot, Solution
from jaxwdn._model.cases import LoadCase

Moment = tuple[int, int]  # the run, and the time in it


def moments_of(period: LoadCase, cases: Iterable[LoadCase]) -> set[Moment]:
    return {(case.run, case.time) for case in cases if case.during == period.name}


class Watch:
    """Follows one simulation. A moment between two solves ends no step, and so changes nothing."""

    def __init__(self, simulator: Simulator, moments: Iterable[Moment]) -> None:
        self._simulator, self._ahead = simulator, sorted(moments)
        self._last: tuple[int, Snapshot] | None = None
        self.found: dict[Moment, Snapshot] = {}

    def see(self, now: Solution) -> None:
        """Takes each solve, while the simulator still holds it."""
        step, ahead = self._simulator.model.timetable.hydraulic_step, self._ahead
        if not ahead or (now.run, now.time + step) <= ahead[0] or np.isinf(now.error):
            return
        snapshot, tanks = self._simulator.snapshot(), self._simulator.model.network.tanks
        while ahead and ahead[0] <= (now.run, now.time):
            _, time = moment = ahead.pop(0)
            self.found[moment] = snapshot
            if time < now.time and self._last:
                then, before = self._last
                share = (time - then) / (now.time - then)
                heads = _between(tanks, before.heads, snapshot.heads, share)
                self.found[moment] = before._replace(heads=heads)
        self._last = now.time, snapshot


def _between(tanks: Tanks, first: np.ndarray, last: np.ndarray, share: float) -> np.ndarray:
    """The heads part of the way through a step, in which volumes change evenly."""
    heads = first + share * (last - first)
    for tank, curve in tanks.curves.items():
        before, after = np.interp([first[tank], last[tank]], *curve.T)
        heads[tank] = np.interp(before + share * (after - before), *curve.T[::-1])
    return heads
