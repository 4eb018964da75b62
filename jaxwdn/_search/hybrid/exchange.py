"""What the processes of one search tell each other. Each must make the same calls."""

from collections.abc import Sequence

import jax
import numpy as np
from jax.experimental.multihost_utils import process_allgather

from jaxwdn._devices import agree
from jaxwdn._search.hybrid.board import Scored
from jaxwdn._search.hybrid.space import Space


def gather(space: Space, own: Sequence[Scored]) -> list[Scored]:
    """Every process's designs, in the order of the processes."""
    if jax.process_count() == 1:
        return list(own)
    # A violation travels as two integers, which no setting of JAX rounds. -1 marks a spare row.
    rows = np.full((agree([len(own)])[0] + 1, space.variables + 2), -1, np.int32)
    for row, each in zip(rows, own, strict=False):
        row[:] = [*each.design, *np.array([each.violation]).view(np.int32)]
    rows = process_allgather(rows, tiled=True)
    rows = rows[rows[:, 0] >= 0]
    return space.scored(rows[:, :-2], rows[:, -2:].copy().view(float)[:, 0])


def total(count: int) -> int:
    if jax.process_count() == 1:
        return count
    return int(process_allgather(np.array([count]).view(np.int32), tiled=True).view(int).sum())
