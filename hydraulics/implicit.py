"""One design's heads and flows as a JAX function, with implicit derivatives of every order.

The unknowns are the junctions' heads and the flows. With statuses held as they are, a change in the
inputs changes them as these linear equations say:

    at each junction:  inflow - outflow = demand
    for each flow:     slope · flow - drop in head = gain

An active PRV or PSV has no slope, and its drop counts only the head that it holds. The derivative
of that solve is another with the same matrix, so no iteration is ever differentiated.
"""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from hydraulics import linear
from hydraulics.devices import CLOSED_SLOPE
from hydraulics.headloss import Friction, describe_lanes
from hydraulics.instant import Inputs, Instant, Statuses
from hydraulics.lanes import Arrays, Kernel, in_lanes
from hydraulics.status import ACTIVE, Switches
from hydraulics.system import in_precision

PerFlow = Float[Array, " links+emitters"]


def solve(instant: Instant, given: Inputs) -> tuple[Array, Array, Bool[Array, ""]]:
    """The junctions' heads, the links' flows, and whether they are a solution."""
    assembly, dtype = instant.assembly(True), given.demand.dtype
    monitored = len(assembly.switched) - assembly.system.closable
    shapes = (len(assembly.switched), bool), (monitored, np.int32), (monitored, dtype), (1, bool)
    kernel = Kernel(
        run=instant.solve,
        chunk=partial(instant.chunk, dtype),
        results=_unknowns(instant, dtype) + shapes,
        jvp=partial(_solve_jvp, instant),
    )
    head, flow, *found = in_lanes(kernel, *given)
    statuses = Statuses(*found)
    flow = jnp.where(_closed(instant, statuses), 0, flow)
    return head, flow[: instant.network.link_count], statuses.solved[0]


def _solve_jvp(instant: Instant, primals: Arrays, tangents: Arrays, results: Arrays) -> Arrays:
    given, change = Inputs(*primals), Inputs(*tangents)
    flow, statuses = results[1], Statuses(*results[2:])
    active = _active(instant, statuses)
    (_, slope), (added, _) = jax.jvp(partial(_laws, instant, statuses, flow), (given,), (change,))
    gain = _lift(instant, change.source_head) - added
    return in_lanes(_response(instant, flow.dtype, False), slope, active, change.demand, gain)


def _response(instant: Instant, dtype: np.dtype, transposed: bool) -> Kernel:
    def jvp(primals: Arrays, tangents: Arrays, results: Arrays) -> Arrays:
        (slope, active, _, _), (steeper, _, demand, gain) = primals, tangents
        return in_lanes(kernel, slope, active, demand, gain - steeper * results[1])

    kernel = Kernel(
        run=partial(instant.respond, transposed),
        chunk=partial(instant.chunk, dtype),
        results=_unknowns(instant, dtype),
        jvp=jvp,
        transposed=partial(_response, instant, dtype, not transposed),
    )
    return kernel


def _unknowns(instant: Instant, dtype: np.dtype) -> tuple[tuple[int, np.dtype], ...]:
    return (instant.network.junction_count, dtype), (instant.flow_count, dtype)


def _laws(
    instant: Instant, statuses: Statuses, flow: PerFlow, given: Inputs
) -> tuple[PerFlow, PerFlow]:
    """Each flow's loss, as far as the inputs change it, and its slope against the flow."""
    network, assembly, dtype = instant.network, instant.assembly(True), flow.dtype
    system, closed = in_precision(assembly.system, dtype), _closed(instant, statuses)
    # Higher derivatives divide by the square of a flow, even where they are not used.
    least = 10 * float(np.finfo(dtype).tiny) ** 0.5
    flow = jnp.where(closed, 1, jnp.where(jnp.abs(flow) < least, least, flow))[:, None]

    links = np.flatnonzero(network.is_pipe)
    pipes = describe_lanes(
        network, links, given.diameter[:, None], given.roughness[:, None], _power
    )
    in_pipes = pick(flow, links)
    friction = Friction.of(network.formula, pipes, in_pipes, _power)
    loss, slope = friction.law(network.formula, pipes.minor, in_pipes)

    others = np.r_[assembly.links[len(links) :], network.link_count : instant.flow_count]
    anchors = len(system.start) - system.chains - len(others)
    in_edges = jnp.pad(pick(flow, others), ((system.chains, anchors), (0, 0)))
    switches = Switches(statuses.status[:, None], statuses.setting[:, None])
    chains, shut = in_edges[: system.chains], statuses.closed[: system.closable, None]
    _, of_edges = linear.edge_laws(
        system, (chains, chains), in_edges, in_edges, shut, switches if system.checks else None
    )
    of_others = of_edges[system.chains :][: len(others)]
    if regulators := system.regulators:
        active = _active(instant, statuses)[:, None]
        of_others = of_others.at[regulators.edge - system.chains].multiply(
            ~active, unique_indices=True
        )

    order = np.argsort(np.r_[links, others])
    loss = pick(jnp.pad(loss[:, 0], (0, len(others))), order)
    slope = pick(jnp.concatenate([slope, of_others])[:, 0], order)
    return jnp.where(closed, 0, loss), jnp.where(closed, CLOSED_SLOPE, slope)


def _power(base: Array, exponent: float) -> Array:
    """The quick one has a `custom_jvp`, which JAX loses in a `scan` differentiated twice."""
    return jnp.exp(exponent * jnp.log(base))


def _lift(instant: Instant, raised: Float[Array, " sources"]) -> PerFlow:
    """What a rise in the sources' heads adds to each drop."""
    network, lift = instant.network, jnp.zeros(instant.flow_count, raised.dtype)
    for ends, sign in ((network.start, 1), (network.end, -1)):
        links = np.flatnonzero(ends >= network.junction_count)
        lift = lift.at[links].add(sign * raised[ends[links] - network.junction_count])
    return lift


def _closed(instant: Instant, statuses: Statuses) -> Bool[Array, " links+emitters"]:
    switched = instant.assembly(True).switched.astype(np.uint32)
    return (
        jnp.zeros(instant.flow_count, bool).at[switched].set(statuses.closed, unique_indices=True)
    )


def _active(instant: Instant, statuses: Statuses) -> Bool[Array, " regulators"]:
    system = instant.assembly(True).system
    if not system.regulators:
        return jnp.zeros(0, bool)
    return statuses.status[system.regulators.edge - system.monitored.start] == ACTIVE


def pick(array: Array, rows: np.ndarray) -> Array:
    """`array[rows]`. Pipes usually come first in a file, and a slice is far cheaper to batch."""
    return array[: len(rows)] if np.array_equal(rows, np.arange(len(rows))) else array[rows]
