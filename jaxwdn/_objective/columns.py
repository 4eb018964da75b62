"""Tables with a column for each option, from which each design takes its own entries."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int, UInt32

from hydraulics.compiling import AnyArray
from hydraulics.rows import take

Positions = Int[Array, "variables designs"]
_WIDTH_STEP, _MOST_COMPARED = 8, 32  # options


class Lookup(NamedTuple):
    variable: UInt32[AnyArray, " rows"]
    table: Float[AnyArray, "rows options"]

    def chosen(self, positions: Positions) -> Any:
        return look_up(self.table, take(positions, self.variable))


def look_up(tables: Any, chosen: Int[Array, "rows designs"]) -> Any:
    """`table[row, chosen[row, design]]`, for each of a tree of tables."""

    def one(table: Array) -> Array:
        # Selections vectorise over the designs, where a gather would not.
        if chosen.shape[1] == 1 or table.shape[1] > _MOST_COMPARED:
            return jnp.take_along_axis(table, chosen, 1, mode="clip")
        # Each bit of the choice halves the columns that are left.
        left, bit = [table[:, option, None] for option in range(table.shape[1])], 1
        while len(left) > 1:
            odd, pairs = chosen & bit != 0, zip(left[::2], left[1::2], strict=False)
            left, bit = [jnp.where(odd, b, a) for a, b in pairs] + left[len(left) & ~1 :], 2 * bit
        return jnp.broadcast_to(left[0], chosen.shape)

    return jax.tree.map(lambda table: lax.optimization_barrier(one(table)), tables)


def widened(table: np.ndarray) -> np.ndarray:
    """With its last column repeated, so that a further size seldom changes a shape."""
    options = table.shape[-1]
    return table[..., np.minimum(np.arange(options + -options % _WIDTH_STEP), options - 1)]
