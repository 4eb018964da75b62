"""What changes with time: patterns, and the controls that act before a solve."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from jaxtyping import Bool, Float, Int

from hydraulics.network import Loading

DAY = 86_400


@dataclass(frozen=True)
class Switch:
    """A timer or clock control, or a level control whose tank starts beyond its threshold."""

    control: int  # its place among the file's controls
    link: int
    closed: bool
    setting: float  # as in Loading.setting
    trigger: Literal["TIME", "CLOCKTIME", "LEVEL"]
    seconds: float


@dataclass(frozen=True, eq=False)
class Schedule:
    patterns: tuple[Float[np.ndarray, " _"], ...]  # the first is constant, and stands for none
    pattern_step: int
    pattern_start: int
    start_clock: int

    # One entry for each demand category, ordered by junction. Every junction has at least one.
    demand_junction: Int[np.ndarray, " categories"]
    demand_base: Float[np.ndarray, " categories"]
    demand_pattern: Int[np.ndarray, " categories"]
    demand_multiplier: float

    head: Float[np.ndarray, " sources"]
    head_pattern: Int[np.ndarray, " sources"]

    closed: Bool[np.ndarray, " links"]  # as drawn
    setting: Float[np.ndarray, " links"]
    speed_pattern: Int[np.ndarray, " links"]
    switches: tuple[Switch, ...]

    def loading(
        self, time: int, base_demands: dict[int, float]
    ) -> tuple[Loading, Bool[np.ndarray, " links"]]:
        period = (time + self.pattern_start) // self.pattern_step
        factors = np.array([pattern[period % len(pattern)] for pattern in self.patterns])

        base = self.demand_base.copy()
        # As in EPANET, a junction's base demand is that of its first category.
        for junction, demand in base_demands.items():
            base[np.searchsorted(self.demand_junction, junction)] = demand
        drawn = base * factors[self.demand_pattern] * self.demand_multiplier

        paced, speed = self.speed_pattern > 0, factors[self.speed_pattern]
        setting = np.where(paced, speed, self.setting)
        closed = np.where(paced, speed == 0, self.closed)
        controlled = np.zeros_like(closed)
        for switch in (*self.due(0), *(self.due(time) if time else ())):
            closed[switch.link], setting[switch.link] = switch.closed, switch.setting
            controlled[switch.link] = True
        loading = Loading(
            demand=np.bincount(self.demand_junction, drawn),
            head=self.head * factors[self.head_pattern],
            closed=closed,
            setting=setting,
            out_of_service=np.zeros_like(closed),
        )
        return loading, controlled

    def due(self, time: int) -> list[Switch]:
        """The controls that act at `time`, in the file's order."""
        return [s for s in self.switches if s.trigger == "LEVEL" or self._last(s, time) == time]

    def passed(self, time: int) -> list[Switch]:
        """The timed controls that would have acted after time zero and before `time`."""
        return [s for s in self.switches if s.trigger != "LEVEL" and 0 < self._last(s, time) < time]

    def _last(self, switch: Switch, time: int) -> int:
        """When a timer is set for, or when a clock control was last due."""
        # EPANET truncates, which can put a control a second early. Time zero must match it.
        seconds = round(switch.seconds) if time else int(switch.seconds)
        if switch.trigger == "TIME":
            return seconds
        return time - (time + self.start_clock - seconds) % DAY
