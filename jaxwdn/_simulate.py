"""One instant of a network as drawn, by the JAX solver."""

from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float

from hydraulics import newton
from hydraulics.compiling import jit
from hydraulics.headloss import describe_pipes
from hydraulics.layout import arrange
from hydraulics.network import Loading
from jaxwdn._epanet.model import Model


class Snapshot(NamedTuple):
    heads: Float[np.ndarray, " nodes"]
    flows: Float[np.ndarray, " links"]
    closed: Bool[np.ndarray, " links"]
    converged: bool
    cut_off: bool  # whether a demand is reached only through closed links


def simulate(model: Model, loading: Loading | None = None) -> Snapshot:
    network, platform = model.network, jax.default_backend()
    loading = loading or model.loading()[0]
    closable = loading.closed | loading.out_of_service
    layout = arrange(network, closable, np.stack([network.diameter] * 2), platform == "cpu")
    rows = layout.pipes[:, None]
    pipes = describe_pipes(
        network.formula,
        network.viscosity,
        network.length[rows],
        network.diameter[rows],
        network.roughness[rows],
        network.minor_loss[rows],
        np.float64,
    )
    conditions = layout.conditions(loading, np.zeros(network.link_count, bool))
    with jax.enable_x64(True):
        solve = jit(newton.solve, platform, static_argnames="tolerance")
        design = newton.Design(pipes, conditions.closed)
        solution = jax.device_get(solve(layout.system, conditions, design, newton.DOUBLE))

    closed = np.zeros(network.link_count, bool)
    closed[layout.switched] = solution.closed[:, 0]
    return Snapshot(
        heads=solution.heads[np.argsort(layout.nodes), 0],
        flows=(layout.direction * solution.flows[:, 0])[np.argsort(layout.links)],
        closed=closed,
        converged=bool(solution.converged[0]),
        cut_off=bool(solution.cut_off[0]),
    )
