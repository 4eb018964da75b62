"""Of many loadings, the few that a task works with. Their number never changes."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxwdn._objective.objective import Objective, Positions
from jaxwdn._search.hybrid.tuning import SIZE


def survey(objective: Objective, design: Positions) -> tuple[Array, Array]:
    """For one design, how slack each loading is, and the violation."""
    found = objective.evaluate(design)
    slacks = jnp.nan_to_num(found.slacks[..., 0], nan=-SIZE.deepest)
    # Many fires near one weak spot say the same thing, and would crowd out all the others.
    shadowed = slacks > slacks.min(axis=0)
    return (slacks + SIZE.shadowed * shadowed).min(axis=1), found.violation[0]


class WorkingSet:
    def __init__(self, whole: Objective, slots: tuple[int, int]) -> None:
        self.whole, self._slots = whole, slots
        self._concern = np.full(whole.loadings, np.inf)

    def after(self, slack: Float[np.ndarray, " loadings"]) -> Objective:
        """The objective of the loadings that have lately been tightest."""
        slack = np.maximum(slack, -SIZE.deepest + 1e-3 * np.tanh(slack / 100))
        self._concern = np.minimum(self._concern + SIZE.fading, slack)
        instants = len(self.whole.instants[1].constant) if self.whole.instants else 0
        kinds = zip(
            (self.whole.instants, self.whole.periods),
            np.split(self._concern, [instants]),
            self._slots,
            strict=True,
        )
        chosen = (
            _rows(loadings, np.sort(np.argsort(concern, kind="stable")[:slots]))
            for loadings, concern, slots in kinds
        )
        return dataclasses.replace(self.whole, instants=next(chosen), periods=next(chosen))


@jax.jit
def _rows(loadings: Any, rows: Array) -> Any:
    return jax.tree.map(lambda each: each[rows], loadings)
