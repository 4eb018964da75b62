"""Shares a batch of relaxations out over several devices. Its starts never need to meet."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from jaxwdn._objective.objective import Objective
from jaxwdn._search.hybrid.interpolation import Interpolation
from jaxwdn._search.hybrid.space import Space
from jaxwdn._search.hybrid.starts import relaxation

_AXIS = "starts"


def relaxer(
    space: Space, objective: Objective, priced: Interpolation | None = None
) -> tuple[Any, ...]:
    """`relaxation.init` and `advance`, and the objective and interpolation where they need them."""
    problem, devices = (objective, priced or space.interpolation), space.devices
    if len(devices) == 1:
        return relaxation.init, relaxation.advance, *jax.device_put(problem, devices[0])
    # A batch is a power of two of starts, and must divide evenly.
    mesh = Mesh(np.array(devices[: 2 ** int(np.log2(len(devices)))]), (_AXIS,))
    placed = jax.device_put(problem, NamedSharding(mesh, PartitionSpec()))
    return _sharded(relaxation.init, mesh), _sharded(relaxation.advance, mesh), *placed


@functools.cache
def _sharded(function: Callable[..., Any], mesh: Mesh) -> Callable[..., Any]:
    def by_start(tree: Any) -> Any:
        """Starts lie along the last axis of every array that has one."""
        return jax.tree.map(lambda x: PartitionSpec(*[*[None] * x.ndim, _AXIS][1:]), tree)

    def sharded(objective: Objective, interpolation: Interpolation, *rest: Any) -> Any:
        return jax.shard_map(
            function,
            mesh=mesh,
            in_specs=(PartitionSpec(), PartitionSpec(), *by_start(rest)),
            out_specs=by_start(jax.eval_shape(function, objective, interpolation, *rest)),
            check_vma=False,
        )(objective, interpolation, *rest)

    return sharded
