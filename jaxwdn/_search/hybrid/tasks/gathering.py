"""What several processes tell each other of the tasks that they have worked on."""

from collections.abc import Sequence

import jax
import numpy as np
from jax.experimental.multihost_utils import process_allgather

from jaxwdn._devices import agree
from jaxwdn._search.hybrid.space import Scored, Space


def gather(space: Space, found: Sequence[Scored]) -> list[Scored]:
    """Every process's designs, in their order. Each must make the same call."""
    if jax.process_count() == 1:
        return list(found)
    # A violation travels as two integers, which no setting of JAX rounds.
    listed = [[*each.design, *np.array([each.violation]).view(np.int32)] for each in found]
    rows = gather_rows(np.array(listed, np.int32).reshape(-1, space.variables + 2))
    return [*map(space.scored, rows[:, :-2], rows[:, -2:].copy().view(float)[:, 0])]


def gather_rows(rows: np.ndarray) -> np.ndarray:
    """The same for rows of integers whose first is not negative."""
    if jax.process_count() == 1:
        return rows
    spare = agree([len(rows)])[0] + 1 - len(rows)
    padded = np.pad(rows.astype(np.int32), ((0, spare), (0, 0)), constant_values=-1)
    every = process_allgather(padded, tiled=True)
    return every[every[:, 0] >= 0]
