"""Tables with a column for each option, from which each design takes its own entries."""

from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int, UInt32

from hydraulics.compiling import AnyArray
from hydraulics.rows import take

Positions = Int[Array, "variables designs"]
T = TypeVar("T")
_WIDTH_STEP, _MOST_COMPARED = 8, 32  # options


class Lookup(NamedTuple):
    variable: UInt32[AnyArray, " rows"]
    table: Float[AnyArray, "rows options"]

    def chosen(self, positions: Positions) -> Any:
        return look_up(self.table, take(positions, self.variable))


def look_up(tables: T, chosen: Int[Array, "rows designs"]) -> T:
    """`table[row, chosen[row, design]]`, for each of a tree of tables."""

    def one(table: Array) -> Array:
        # Comparisons vectorise over the designs, where a gather would not.
        if chosen.shape[1] == 1 or table.shape[1] > _MOST_COMPARED:
            return jnp.take_along_axis(table, chosen, 1, mode="clip")
        found = jnp.broadcast_to(table[:, :1], chosen.shape)
        for option in range(1, table.shape[1]):
            found = jnp.where(chosen == option, table[:, option, None], found)
        return found

    return jax.tree.map(lambda table: lax.optimization_barrier(one(table)), tables)


def widened(table: np.ndarray) -> np.ndarray:
    """With its last column repeated, so that a further size seldom changes a shape."""
    options = table.shape[-1]
    return table[..., np.minimum(np.arange(options + -options % _WIDTH_STEP), options - 1)]
