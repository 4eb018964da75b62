"""Shares a batch of relaxations out over several devices. Its starts never need to meet."""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from jaxwdn._search.hybrid import relaxation
from jaxwdn._search.hybrid.ladder import Ladder
from jaxwdn._search.objective import Objective

_AXIS = "starts"


class Relaxer(NamedTuple):
    """`relaxation.init` and `advance`, and the problem where they need it."""

    init: Callable[..., relaxation.Relaxation]
    advance: Callable[..., relaxation.Relaxation]
    objective: Objective
    ladder: Ladder

    @staticmethod
    def on(devices: Sequence[Any], objective: Objective, ladder: Ladder) -> "Relaxer":
        if len(devices) == 1:
            placed = jax.device_put((objective, ladder), devices[0])
            return Relaxer(relaxation.init, relaxation.advance, *placed)
        # A batch is a power of two of starts, and must divide evenly.
        mesh = Mesh(np.array(devices[: 2 ** int(np.log2(len(devices)))]), (_AXIS,))
        placed = jax.device_put((objective, ladder), NamedSharding(mesh, PartitionSpec()))
        return Relaxer(_sharded(relaxation.init, mesh), _sharded(relaxation.advance, mesh), *placed)


@functools.cache
def _sharded(function: Callable[..., Any], mesh: Mesh) -> Callable[..., Any]:
    def by_start(tree: Any) -> Any:
        """Starts lie along the last axis of every array that has one."""
        return jax.tree.map(lambda x: PartitionSpec(*[*[None] * x.ndim, _AXIS][1:]), tree)

    def sharded(objective: Objective, ladder: Ladder, *rest: Any) -> Any:
        return jax.shard_map(
            function,
            mesh=mesh,
            in_specs=(PartitionSpec(), PartitionSpec(), *by_start(rest)),
            out_specs=by_start(jax.eval_shape(function, objective, ladder, *rest)),
            check_vma=False,
        )(objective, ladder, *rest)

    return sharded
