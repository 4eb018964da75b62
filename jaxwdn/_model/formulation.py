"""A design problem, in metres, seconds and cubic metres."""

from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from jaxtyping import Bool, Float, Int

from hydraulics.network import Loading
from hydraulics.tariff import Energy
from hydraulics.timetable import Period
from jaxwdn._epanet.model import Model
from jaxwdn._model.options import Equipment, EquipmentOption, OptionTable, PipeOption

# By the keys of KINDS: a limit for each junction, or one for every open pipe. Infinite for none.
Limits = dict[str, Any]


@dataclass(frozen=True, eq=False)
class Common:
    """What [limits] asks of the network's own simulation, which the audit checks."""

    limits: Limits
    only_while_drawing: bool  # whether a junction has pressure limits only while it draws water


@dataclass(frozen=True, eq=False)
class LoadCase:
    name: str = field(compare=False)
    family: str = field(compare=False)  # its [[loading]]'s name, which may stand for many cases
    time: int  # seconds from the start of the patterns
    loading: Loading  # of the network as drawn
    # Links that a control or an outage sets at this instant, so that laying them anew does not.
    controlled: Bool[np.ndarray, " links"]
    limits: Limits
    period: Period | None = None  # if it lasts; `loading` is then its first instant
    only_while_drawing: bool = False  # of a period, as in Common
    tank_heads: Float[np.ndarray, " sources"] | None = None  # of an instant, if not as drawn
    hydrant: int | None = field(default=None, compare=False)  # the junction with the fire
    lost: int | None = field(default=None, compare=False)  # the pipe of an outage
    usual_pressure: float = field(default=0.0, compare=False)  # the minimum, before any exception

    def needs(self) -> Float[np.ndarray, "2 nodes"]:
        """The demands and minimum pressures that resilience is measured against."""
        least = self.limits["min_pressure"]
        both = self.loading.demand, np.where(np.isfinite(least), least, self.usual_pressure)
        return np.pad(both, ((0, 0), (0, len(self.loading.head))))


@dataclass(frozen=True, eq=False)
class Formulation:
    """Everything that a problem states. The public `Problem` wraps it.

    Fields that are not compared bear on no search, so a checkpoint outlasts a change in them.
    """

    name: str = field(compare=False)
    model: Model
    links: Int[np.ndarray, " pipes"]  # the decided pipes, as indices of the model's links
    options: tuple[tuple[PipeOption, ...], ...]  # by decided pipe, in the order of `choices`
    # Decisions, which are the pipes and then the equipment, with one number here take one choice.
    # Numbers run from 0, in order of first use.
    variable: Int[np.ndarray, " decisions"]
    cases: tuple[LoadCase, ...]
    common: Common = field(compare=False)
    fixed_cost: float
    best_known: float | None = field(compare=False)  # for display only
    inputs: tuple[Path, ...] = field(compare=False)  # every file that was read
    understood: tuple[str, ...] = field(compare=False)  # which columns and units were read
    equipment: tuple[Equipment, ...] = ()  # the tanks, and then the pumps
    energy: Energy | None = None

    @cached_property
    def table(self) -> OptionTable:
        return OptionTable(self.model, self.links, self.options, self.equipment)

    @property
    def has_period(self) -> bool:
        return any(case.period for case in self.cases)

    def chosen(self, choices: Int[np.ndarray, " pipes"]) -> list[PipeOption]:
        return [options[choice] for options, choice in zip(self.options, choices, strict=False)]

    def fitted(self, choices: Int[np.ndarray, " _"]) -> list[tuple[Equipment, EquipmentOption]]:
        own = zip(self.equipment, choices[len(self.links) :], strict=True)
        return [(each, each.options[choice]) for each, choice in own]

    def cost(self, choices: Int[np.ndarray, " decisions"]) -> float:
        """The capital cost."""
        return self.fixed_cost + float(self.table.cost_of(np.asarray(choices)))
