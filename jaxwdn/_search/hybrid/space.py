"""What the stages know of a problem: its options, their order by size, and where its pipes lie."""

import functools
import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy import sparse

from hydraulics.timetable import DAY
from jaxwdn._model.formulation import Formulation
from jaxwdn._objective.objective import Objective
from jaxwdn._objective.tables import tabulate
from jaxwdn._search.first_designs import as_drawn
from jaxwdn._search.hybrid.interpolation import Interpolation, is_equipment, option_log_diameters
from jaxwdn._search.hybrid.tuning import PERIODS, SAMPLING, SIZE, TASKS


@dataclass(frozen=True, eq=False)
class Scored:
    violation: float  # 0 only if EPANET has accepted the design
    cost: float  # without the fixed cost
    design: Int[np.ndarray, " variables"]

    @property
    def key(self) -> bytes:
        return self.design.astype(np.int32).tobytes()

    def __lt__(self, other: "Scored") -> bool:
        return (self.violation, self.cost, self.key) < (other.violation, other.cost, other.key)

    def beats(self, other: "Scored", share: float = 1e-9) -> bool:
        """Whether it is better by more than `share`."""
        if self.violation or other.violation:
            return self.violation < other.violation * (1 - max(share, 1e-4))
        return self.cost < other.cost * (1 - share)


class Space:
    def __init__(
        self,
        formulation: Formulation,
        devices: Sequence[Any],
        serial: bool,
        energy_cost: Callable[[np.ndarray], float] = lambda design: 0.0,
        resilient: bool = False,
    ) -> None:
        self.energy_cost = energy_cost  # of a design, by EPANET
        tables = tabulate(formulation, serial)
        # Threads share one CPU device at full speed, and each further one would be compiled for.
        self.devices = devices[:1] if serial else devices
        self.formulation, self.costs = formulation, tables.cost
        self.objective = Objective.from_tables(tables, formulation, resilient=resilient)
        self.chunk = min(self.objective.chunk, TASKS.most_lanes)
        pipes, step = len(self.objective.variable), formulation.model.timetable.hydraulic_step
        durations = [case.period.duration for case in formulation.cases if case.period]
        room = int(np.clip(SIZE.instant_pipes // pipes, *SIZE.instants))
        if resilient:  # any loading may be the least resilient
            room = len(formulation.cases)
        # How many instants and periods a task works with.
        self.slots = (
            min(len(formulation.cases) - len(durations), room),
            min(len(durations), SIZE.periods),
        )
        instants, periods = self.slots
        self.screens = sum(self.slots) < len(formulation.cases)
        # Pipes solved in one evaluation.
        self.work = pipes * (instants + periods * (1 + max(durations, default=0) // step))
        self.lasts, self.by_district = bool(periods), len(self.costs) > SIZE.whole
        self.drawn, self.tables = as_drawn(formulation), tables
        # The starts in a batch of relaxations, and the step with which effects are solved.
        self.starts, self.stride = self.chunk, 0
        relaxing = pipes * (instants + periods * PERIODS.strides)
        large = self.by_district or pipes > SAMPLING.lone_pipes
        self.slow = self.lasts or large or self.screens or relaxing > SAMPLING.light
        if self.slow and serial:
            self.starts = SAMPLING.few[1] if relaxing <= SAMPLING.few[0] and not large else 1
        self.lone = self.starts == 1
        # From rest, a city's pumps and valves may take forty trials to settle.
        self.warm = self.by_district and not self.lasts and bool(self.objective.system.checks)
        self.together = SIZE.district if self.by_district else len(self.costs)
        if self.lasts and (excess := self.work * self.together / PERIODS.effects_work) > 2:
            self.stride = max(step, min(DAY // PERIODS.strides, int(excess) * step))
        self.compiling: dict[Any, threading.Lock] = {}
        self.compiled: set[Any] = set()
        self.counts = np.array(tables.option_counts)
        self.offered, self.is_equipment = tables.offered, is_equipment(self.objective)
        self.log_diameters = option_log_diameters(self.objective)
        self.interpolation = Interpolation.of(self.objective, self.log_diameters)
        self.by_size = np.argsort(
            np.where(self.offered, self.log_diameters, np.inf), 1, kind="stable"
        )
        self.rank = np.argsort(self.by_size, axis=1)

        network = formulation.model.network
        shape = (network.node_count,) * 2
        ends = (network.start.astype(np.int32), network.end.astype(np.int32))
        self._graph = sparse.csr_array((np.ones(network.link_count), ends), shape)
        # A city seldom asks twice about one pipe.
        remembered = 0 if self.by_district else None
        self.by_distance = functools.lru_cache(remembered)(self._sort_by_distance)
        places = [(network.start[link], network.end[link]) for link in formulation.links]
        for each in formulation.equipment:
            node = each.index if each.kind == "tank" else network.end[each.index]
            places.append((node, node))
        self._ends = np.array(places)[np.unique(formulation.variable, return_index=True)[1]].T

    @property
    def variables(self) -> int:
        return len(self.counts)

    def cost(self, designs: Int[np.ndarray, "variables *designs"]) -> Float[np.ndarray, "*designs"]:
        """The capital cost."""
        return self.formulation.table.cost_of(designs[self.formulation.variable].T)

    def scored(
        self, designs: Int[np.ndarray, "designs variables"], violations: np.ndarray
    ) -> list[Scored]:
        pairs = zip(violations.tolist(), designs, strict=True)
        return [Scored(v, float(self.cost(d)) + self.energy_cost(d), d) for v, d in pairs]

    def resized(self, strides: Sequence[int]) -> Int[np.ndarray, "variables options strides"]:
        """The option that is so many sizes away. A stride past the smallest bounces back."""
        rank = np.minimum(np.abs(self.rank[..., None] + strides), self.counts[:, None, None] - 1)
        return self.by_size[np.arange(self.variables)[:, None, None], rank].astype(np.int32)

    def usual_step(self, designs: Int[np.ndarray, "variables designs"]) -> float:
        """The mean cost of one size more or less, in these designs."""
        variables = np.arange(self.variables)[:, None]
        others = self.costs[variables[..., None], self.resized((-1, 1))[variables, designs]]
        return float(np.abs(others - self.costs[variables, designs][..., None]).mean())

    def spent(self, design: Int[np.ndarray, " variables"]) -> Float[np.ndarray, " variables"]:
        """Beyond each variable's cheapest option."""
        return self.costs[np.arange(self.variables), design] - self.costs.min(axis=1)

    def optional(self, design: Int[np.ndarray, " variables"]) -> Bool[np.ndarray, " variables"]:
        """Where the design pays for something, and need not."""
        return (self.spent(design) > 0) & (self.costs.min(axis=1) == 0)

    def around(self, variable: int | np.integer, count: int) -> Bool[np.ndarray, " variables"]:
        """The `count` variables whose pipes are the fewest links away from this one's."""
        near = np.zeros(self.variables, bool)
        near[self.by_distance(variable)[:count]] = True
        return near

    def district(
        self, design: Int[np.ndarray, " variables"], rng: np.random.Generator
    ) -> Bool[np.ndarray, " variables"]:
        """Around a place where there is money to save. Mains count as near from further off."""
        spent = self.spent(design)
        chance = spent / spent.sum() if spent.any() else None
        nearest = self.by_distance(rng.choice(self.variables, p=chance))
        mains = nearest[spent[nearest] > 0][: self.together // 2]
        others = np.setdiff1d(nearest, mains, assume_unique=True)[: self.together - len(mains)]
        return np.isin(np.arange(self.variables), np.r_[mains, others])

    def patches(self, differ: Bool[np.ndarray, " variables"]) -> list[Int[np.ndarray, " own"]]:
        """These variables, in groups that are more than three links apart."""
        near = np.zeros(self._graph.shape[0], bool)
        near[self._ends[:, differ]] = True
        near |= (self._graph + self._graph.T) @ near > 0
        patch = np.zeros(len(near), int)
        patch[near] = sparse.csgraph.connected_components(self._graph[near][:, near], False)[1]
        own = patch[self._ends[0, differ]]
        return [np.flatnonzero(differ)[own == each] for each in np.unique(own)]

    @functools.cached_property
    def neighbours(self) -> Int[np.ndarray, "variables 6"]:
        """For each variable, some whose pipes touch its own; itself, if there are none."""
        own = np.tile(np.arange(self.variables), 2)
        touches = sparse.csr_array((np.ones(len(own)), (own, self._ends.ravel())))
        meets = (touches @ touches.T).tolil().rows
        return np.array([np.resize([*({*row} - {v})] or [v], 6) for v, row in enumerate(meets)])

    def _sort_by_distance(self, variable: int | np.integer) -> Int[np.ndarray, " variables"]:
        links = sparse.csgraph.dijkstra(
            self._graph, False, self._ends[:, variable], unweighted=True, min_only=True
        )
        return np.argsort(links[self._ends].sum(axis=0), kind="stable")
