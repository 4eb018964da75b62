"""A network at time zero, solved in lanes for any pipes, demands and source heads.

Arguments and results are in the network's order. Flows are the links', and then the emitters'.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from hydraulics import from_rest, linear, newton, sensitivity
from hydraulics.assembly import Assembly, assemble
from hydraulics.batching import chunk_size
from hydraulics.controls import Precedence
from hydraulics.devices import CLOSED_SLOPE, LEAST_SLOPE
from hydraulics.headloss import describe_lanes
from hydraulics.lanes import take_apart
from hydraulics.network import Loading, Network
from hydraulics.rows import take
from hydraulics.system import Conditions, System, in_precision
from hydraulics.timetable import DAY, Control, Timetable, Trigger

# Code is lowered before its accelerator is known, so chunks are sized for a small one.
_ACCELERATOR_MEMORY = 4 * 2**30


class Inputs(NamedTuple):
    diameter: Float[Array, "pipes ..."]
    roughness: Float[Array, "pipes ..."]
    demand: Float[Array, "junctions ..."]
    source_head: Float[Array, "sources ..."]


class Statuses(NamedTuple):
    closed: Bool[Array, "switched ..."]
    status: Int[Array, "monitored ..."]
    setting: Float[Array, "monitored ..."]
    solved: Bool[Array, "1 ..."]


@dataclass(frozen=True, eq=False)
class Instant:
    network: Network
    timetable: Timetable
    # Whether tanks may leave their drawn levels, and so fill, empty or set off other controls.
    levels_vary: bool

    def assembly(self, serial: bool) -> Assembly:
        """Its rows are in the same order either way."""
        return self._serial if serial else self._parallel

    def chunk(self, dtype: Any, serial: bool) -> int:
        memory = None if serial else _ACCELERATOR_MEMORY
        return chunk_size(self.assembly(serial).system, np.dtype(dtype).itemsize, memory)

    @cached_property
    def flow_count(self) -> int:
        return self.network.link_count + int(np.count_nonzero(self.network.emitter))

    def solve(self, serial: bool, stragglers: Any, *arrays: Array) -> tuple[tuple, Array]:
        """From `Inputs` to the junctions' heads, the flows, and `Statuses`."""
        given, assembly = Inputs(*arrays), self.assembly(serial)
        dtype, lanes = given.demand.dtype, max(array.shape[1] for array in arrays)
        system = in_precision(assembly.system, dtype)
        conditions = self._conditions(assembly, system, given)
        rows = _rows(np.cumsum(self.network.is_pipe)[assembly.pipes] - 1)
        links = np.flatnonzero(self.network.is_pipe)
        pipes = describe_lanes(self.network, links, given.diameter, given.roughness)
        # XLA would otherwise compute each term again for each of its uses.
        pipes = jax.tree.map(lambda term: _widen(take_apart(term, rows, serial), lanes), pipes)
        design = newton.Design(pipes, _widen(conditions.closed, lanes))
        found = from_rest.solve(system, conditions, design, stragglers)

        emitted = found.iterate.flow[system.monitored.stop :][: self.flow_count - len(found.flows)]
        heads, flows = self._ordered(found.heads, jnp.concatenate([found.flows, emitted]))
        none = jnp.zeros((0, lanes), np.int32), jnp.zeros((0, lanes), dtype)
        # The iteration never looks at the branches.
        solved = found.converged & ~found.cut_off & jnp.isfinite(found.heads.sum(axis=0))
        statuses = found.closed, *(found.iterate.switches or none), solved[None]
        return (heads, flows, *statuses), found.converged

    def respond(
        self, transposed: bool, serial: bool, _: Any, *arrays: Array
    ) -> tuple[tuple, Array]:
        """Solves the linear equations of `implicit` for the junctions' heads and the flows.

        It takes the slope of each flow's law, which regulators are active, demands and gains.
        """
        lanes = max(array.shape[1] for array in arrays)
        slope, active, demand, gain = (_widen(array, lanes) for array in arrays)
        assembly, dtype = self.assembly(serial), slope.dtype
        system = in_precision(assembly.system, dtype)
        pipes, looped, regulators = len(system.length), len(system.chain), system.regulators
        order, direction = self._flow_rows
        slope, loss = take(slope, order), -direction.astype(dtype) * take(gain, order)
        demand, carried = _spread(assembly, system, demand)
        added = loss[:pipes] + slope[:pipes] * carried

        edge_slope = jnp.concatenate([linear.along_chains(system, slope[:looped]), slope[pipes:]])
        loss = jnp.concatenate([linear.along_chains(system, added[:looped]), loss[pipes:]])
        conductance = 1 / jnp.maximum(edge_slope, LEAST_SLOPE)
        if regulators:
            valves = jnp.where(active, 1 / CLOSED_SLOPE, take(conductance, regulators.edge))
            anchors = active.astype(dtype) / LEAST_SLOPE
            conductance = jnp.concatenate([conductance.at[regulators.edge].set(valves), anchors])
            loss = jnp.concatenate([loss, -regulators.side * take(loss, regulators.edge)])
        settle = sensitivity.settle_transposed if transposed else sensitivity.settle
        factors = system.elimination.factorise(conductance)
        rise, change = settle((system, conductance, factors), loss, demand)
        if regulators and transposed:
            lack = linear.shortfall_at_regulators(system, change, demand)
            change = change.at[regulators.edge].add(jnp.where(active, lack, 0))

        in_pipes = jnp.pad(take(change, system.chain), ((0, pipes - looped), (0, 0)))
        roots = jnp.pad(rise[:-1], ((0, system.sources), (0, 0)))
        heads = linear.walk_down(system, roots, (added + slope[:pipes] * in_pipes)[system.chains :])
        others = change[system.chains :][: self.flow_count - pipes]
        flows = jnp.concatenate([in_pipes + carried, others])
        return self._ordered(heads, flows), jnp.ones(lanes, bool)

    def _ordered(self, heads: Array, flows: Array) -> tuple[Array, Array]:
        order, direction = self._flow_rows
        junctions = np.argsort(self._serial.nodes)[: self.network.junction_count]
        flows = direction.astype(flows.dtype) * flows
        return take(heads, _rows(junctions)), take(flows, _rows(np.argsort(order)))

    def _conditions(self, assembly: Assembly, system: System, given: Inputs) -> Conditions:
        network, head = self.network, given.source_head
        drawn = assembly.conditions(self._loading, np.zeros(network.link_count, bool))
        drawn = in_precision(drawn, head.dtype)
        demand, carried = _spread(assembly, system, given.demand)
        throughput = jnp.abs(given.demand).sum(axis=0)
        drawn = replace(drawn, demand=demand, carried=carried, throughput=throughput)
        if not self.levels_vary:
            return drawn

        def fixed(ends: np.ndarray, otherwise: Any) -> Array:
            source = ends - network.junction_count
            is_source = (source >= 0) & (source < system.sources)
            return jnp.where(is_source[:, None], take(head, _rows(source * is_source)), otherwise)

        closed, setting = (_widen(each, head.shape[1]) for each in (drawn.closed, drawn.setting))
        if self._controls:
            closed, setting = self._controlled(head, closed, setting)
        return replace(
            drawn,
            source_head=head,
            full=network.tanks.full(head.T).T,  # type: ignore[arg-type]
            empty=network.tanks.empty(head.T).T,  # type: ignore[arg-type]
            start_head=fixed(assembly.ends[0], drawn.start_head),
            end_head=fixed(assembly.ends[1], drawn.end_head),
            closed=closed,
            setting=setting,
        )

    def _controlled(self, head: Array, *drawn: Array) -> list[Array]:
        """Which links are closed, and their settings. The last control in the file prevails."""
        trigger, threshold, source, link, *orders = (
            np.array(column) for column in zip(*self._controls[::-1], strict=True)
        )
        side = (1 * (trigger == Trigger.ABOVE) - (trigger == Trigger.BELOW))[:, None]
        # EPANET compares volumes, not levels, so a control on a reservoir always acts.
        side *= self.network.tanks.area[source, None] > 0
        reached = side * (take(head, _rows(source)) - threshold[:, None].astype(head.dtype)) >= 0
        precedence = Precedence.of((link[:, None] == self._serial.switched).argmax(axis=1))
        acts, *new = precedence.choose(reached, *(order[:, None] for order in orders))
        row = precedence.row
        return [
            old.at[row].set(jnp.where(acts, value.astype(old.dtype), take(old, row)))
            for old, value in zip(drawn, new, strict=True)
        ]

    @cached_property
    def _controls(self) -> list[Control]:
        """Those that may act at time zero, if that depends on the inputs."""

        def may_act(control: Control) -> bool:
            if control.trigger == Trigger.CLOCK_TIME:
                return (control.threshold - self.timetable.start_clock) % DAY == 0
            return control.trigger != Trigger.TIME or control.threshold == 0

        return list(filter(may_act, self.timetable.controls)) if self.levels_vary else []

    @cached_property
    def _loading(self) -> Loading:
        timetable = replace(self.timetable, controls=()) if self.levels_vary else self.timetable
        return timetable.loading(self.network, 0)[0]

    @cached_property
    def _serial(self) -> Assembly:
        return self._assemble(True)

    @cached_property
    def _parallel(self) -> Assembly:
        return self._assemble(False)

    def _assemble(self, serial: bool) -> Assembly:
        network, closable = self.network, self._loading.closed.copy()
        closable[[control.link for control in self._controls]] = True
        tanks = network.tanks
        bounded = tanks.area > 0 if self.levels_vary else tanks.bounded(self._loading.head)
        return assemble(network, closable, bounded, np.stack([network.diameter] * 2), serial)

    @cached_property
    def _flow_rows(self) -> tuple[np.ndarray, np.ndarray]:
        """Which flow each of the solver's rows holds, and its direction."""
        assembly, emitters = self._serial, np.arange(self.network.link_count, self.flow_count)
        direction = np.r_[assembly.direction, np.ones(len(emitters))]
        return _rows(np.r_[assembly.links, emitters]), direction[:, None]


def _spread(assembly: Assembly, system: System, demand: Array) -> tuple[Array, Array]:
    by_row = take(jnp.pad(demand, ((0, system.sources), (0, 0))), _rows(assembly.nodes))
    return sensitivity.spread(system, linear.walk_up(system, by_row))


def _rows(indices: np.ndarray) -> np.ndarray:
    return indices.astype(np.uint32)


def _widen(array: Any, lanes: int) -> Array:
    return jnp.broadcast_to(array, (len(array), lanes))
