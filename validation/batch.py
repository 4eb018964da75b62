"""Solves designs as `evaluate` does, all at once, but keeps their flows and statuses too."""

import jax
import numpy as np
from jaxtyping import Bool, Int

from hydraulics.compiling import jit
from jaxwdn._model.formulation import Formulation
from jaxwdn._objective.building import build_objective
from jaxwdn._objective.columns import Positions
from jaxwdn._objective.objective import Evaluation, Objective
from jaxwdn._objective.scorer import FromRest
from jaxwdn._objective.tables import tabulate
from jaxwdn._simulate import Snapshot, snapshots


def solve_batch(
    formulation: Formulation, choices: Int[np.ndarray, "designs pipes"]
) -> tuple[list[Snapshot], Bool[np.ndarray, " designs"]]:
    """Each design in the first loading, in float64, and whether it is feasible."""
    platform = jax.default_backend()
    tables = tabulate(formulation, platform == "cpu")
    assembly, objective = tables.assembly, build_objective(formulation, tables, np.float64)
    with jax.enable_x64(True):
        found = jit(_evaluate, platform)(objective, choices.T.astype(np.int32))
        solution = jax.tree.map(lambda loadings: np.asarray(loadings)[0], found.solutions)
    return snapshots(assembly, solution), np.asarray(found.violation) == 0


def _evaluate(objective: Objective, positions: Positions) -> Evaluation:
    return objective.evaluate(positions, FromRest(objective.tolerance))
