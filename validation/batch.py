"""Solves designs as `evaluate` does, all at once, but keeps their flows and statuses too."""

import jax
import numpy as np
from jaxtyping import Array, Bool, Int

from hydraulics.compiling import jit
from hydraulics.newton import Solution
from jaxwdn._problem.model import Statement
from jaxwdn._search.objective import Objective, violation_of
from jaxwdn._search.tables import tabulate
from jaxwdn._simulate import Snapshot


def solve_batch(
    statement: Statement, choices: Int[np.ndarray, "designs pipes"]
) -> tuple[list[Snapshot], Bool[np.ndarray, " designs"]]:
    """Each design in the first loading, in float64, and whether it is feasible there."""
    platform = jax.default_backend()
    tables = tabulate(statement, platform == "cpu")
    layout, objective = tables.layout, Objective.from_tables(tables, statement, np.float64)
    with jax.enable_x64(True):
        solved = jit(_solve, platform)(objective, choices.T.astype(np.int32))
        solution, violation = jax.tree.map(lambda loadings: np.asarray(loadings)[0], solved)

    heads = solution.heads[np.argsort(layout.nodes)]
    flows = (layout.direction[:, None] * solution.flows)[np.argsort(layout.links)]
    closed = np.zeros(flows.shape, bool)
    closed[layout.switched] = solution.closed
    columns = heads.T, flows.T, closed.T, solution.converged.tolist(), solution.cut_off.tolist()
    return list(map(Snapshot, *columns)), violation == 0


def _solve(objective: Objective, positions: Array) -> tuple[Solution, Array]:
    def read(solution: Solution, slacks: list[Array]) -> tuple[Solution, Array]:
        return solution, violation_of(solution, slacks)

    return objective.by_loading(positions, 0, read)[0]
