"""What the stages know of a problem: its options, their order by size, and where its pipes lie."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy import sparse

from hydraulics.timetable import DAY
from jaxwdn._problem.model import Statement
from jaxwdn._search.first_designs import as_drawn
from jaxwdn._search.hybrid.interpolation import Interpolation, option_log_diameters
from jaxwdn._search.hybrid.tuning import PERIODS, TASKS
from jaxwdn._search.objective import Objective
from jaxwdn._search.tables import tabulate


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
    def __init__(self, statement: Statement, devices: Sequence[Any], serial: bool) -> None:
        tables = tabulate(statement, serial)
        # Threads share one CPU device at full speed, and each further one would be compiled for.
        self.devices = devices[:1] if serial else devices
        self.statement, self.costs = statement, tables.cost
        self.objective = Objective.from_tables(tables, statement)
        self.chunk = min(self.objective.chunk, TASKS.most_lanes)
        pipes, step = len(self.objective.variable), statement.model.timetable.hydraulic_step
        solves = sum(
            1 + (case.period.duration // step if case.period else 0) for case in statement.cases
        )
        self.work = pipes * solves  # in one evaluation
        self.lasts = self.objective.periods is not None
        self.drawn = as_drawn(statement)
        # The starts in a batch of relaxations, and the step with which effects are solved.
        self.starts, self.stride = self.chunk, 0
        if self.lasts and serial:
            self.starts = next((n for most, n in PERIODS.starts if pipes <= most), 1)
        if self.lasts and (excess := self.work * len(self.costs) / PERIODS.effects_work) > 2:
            self.stride = max(step, min(DAY // PERIODS.strides, int(excess) * step))
        self.counts = np.array(tables.option_counts)
        self.offered = tables.offered
        self.log_diameters = option_log_diameters(self.objective)
        self.interpolation = Interpolation.of(self.objective, self.log_diameters)
        self.by_size = np.argsort(
            np.where(self.offered, self.log_diameters, np.inf), 1, kind="stable"
        )
        self.rank = np.argsort(self.by_size, axis=1)

        network = statement.model.network
        shape = (network.node_count,) * 2
        ends = (network.start.astype(np.int32), network.end.astype(np.int32))
        self._graph = sparse.csr_array((np.ones(network.link_count), ends), shape)
        first = statement.links[np.unique(statement.variable, return_index=True)[1]]
        self._ends = np.stack([network.start[first], network.end[first]])

    @property
    def variables(self) -> int:
        return len(self.counts)

    def cost(self, designs: Int[np.ndarray, "variables *designs"]) -> Float[np.ndarray, "*designs"]:
        return self.statement.table.cost_of(designs[self.statement.variable].T)

    def scored(
        self, designs: Int[np.ndarray, "designs variables"], violations: np.ndarray
    ) -> list[Scored]:
        pairs = zip(violations.tolist(), designs, strict=True)
        return [Scored(violation, float(self.cost(design)), design) for violation, design in pairs]

    def resized(self, strides: Sequence[int]) -> Int[np.ndarray, "variables options strides"]:
        """The option that is so many sizes away. A stride past the smallest bounces back."""
        rank = np.minimum(np.abs(self.rank[..., None] + strides), self.counts[:, None, None] - 1)
        return self.by_size[np.arange(self.variables)[:, None, None], rank].astype(np.int32)

    def usual_step(self, designs: Int[np.ndarray, "variables designs"]) -> float:
        """The mean cost of one size more or less, in these designs."""
        variables = np.arange(self.variables)[:, None]
        others = self.costs[variables[..., None], self.resized((-1, 1))[variables, designs]]
        return float(np.abs(others - self.costs[variables, designs][..., None]).mean())

    def around(self, variable: int | np.integer, count: int) -> Bool[np.ndarray, " variables"]:
        """The `count` variables whose pipes are the fewest links away from this one's."""
        links = sparse.csgraph.dijkstra(
            self._graph, False, self._ends[:, variable], unweighted=True, min_only=True
        )
        nearest = np.argsort(links[self._ends].sum(axis=0), kind="stable")[:count]
        return np.isin(np.arange(self.variables), nearest)
