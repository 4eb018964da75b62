"""What the stages know of a problem: its options, their order by size, and where its pipes lie."""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy import sparse

from jaxwdn._problem.model import Statement
from jaxwdn._search.hybrid.board import Scored
from jaxwdn._search.hybrid.ladder import Ladder, option_bores
from jaxwdn._search.objective import Objective
from jaxwdn._search.tables import tabulate

_MOST_LANES = 4096


class Space:
    def __init__(self, statement: Statement, platform: str) -> None:
        tables = tabulate(statement, platform == "cpu")
        self.statement, self.costs = statement, tables.cost
        self.objective = Objective.from_tables(tables, statement)
        self.ladder = Ladder.of(self.objective)
        self.chunk = min(self.objective.chunk, _MOST_LANES)
        self.work = len(self.objective.variable) * len(statement.cases)  # pipes in one evaluation
        self.counts = np.array(tables.option_counts)
        self.offered = tables.offered
        self.bores = option_bores(self.objective)
        self.by_size = np.argsort(np.where(self.offered, self.bores, np.inf), 1, kind="stable")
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
        # Contiguous, so that a design's cost is added up in one order, alone or among others.
        return np.ascontiguousarray(self.costs[np.arange(self.variables), designs.T]).sum(axis=-1)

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
