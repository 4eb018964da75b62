"""One instant of a network as drawn, by the JAX solver."""

from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float

from hydraulics import newton
from hydraulics.assembly import Assembly, assemble
from hydraulics.compiling import jit
from hydraulics.headloss import describe_pipes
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
    bounded, diameters = network.tanks.bounded(loading.head), np.stack([network.diameter] * 2)
    assembly = assemble(network, closable, bounded, diameters, platform == "cpu")
    rows = assembly.pipes[:, None]
    pipes = describe_pipes(network, assembly.pipes, network.diameter[rows], network.roughness[rows])
    conditions = assembly.conditions(loading, np.zeros(network.link_count, bool))
    with jax.enable_x64(True):
        solve = jit(newton.solve, platform, static_argnames="tolerance")
        design = newton.Design(pipes, conditions.closed)
        solution = jax.device_get(solve(assembly.system, conditions, design, newton.DOUBLE))
    return snapshots(assembly, solution)[0]


def snapshots(assembly: Assembly, solution: newton.Solution) -> list[Snapshot]:
    """Each design of a solution on the host, in the network's order."""
    heads, flows, closed, converged, cut_off = map(np.asarray, solution[:5])
    flows, closed = assembly.by_link(flows, closed)
    lanes = assembly.by_node(heads).T, flows.T, closed.T, converged.tolist(), cut_off.tolist()
    return list(map(Snapshot, *lanes))
