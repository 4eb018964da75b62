"""A problem as arrays on a device: integers in, cost and violation out."""

from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int, UInt32

from hydraulics import newton
from hydraulics.batching import chunk_size, in_chunks
from hydraulics.compiling import AnyArray, pytree, static
from hydraulics.energy import Meter
from hydraulics.headloss import Pipes, describe_pipes
from hydraulics.newton import Design, Solution, Tolerance
from hydraulics.operation import Operation, Scenario, scenario_of
from hydraulics.period import CUT_OFF, UNSOLVED, Simulation
from hydraulics.rows import take
from hydraulics.system import Conditions, System, in_precision
from jaxwdn._devices import memory_of
from jaxwdn._model.formulation import Formulation
from jaxwdn._objective.bounds import Bounds
from jaxwdn._objective.envelope import worst_of
from jaxwdn._objective.overrides import Fittings
from jaxwdn._objective.resilience import Needs, Resilience
from jaxwdn._objective.tables import Tables, tabulate

Positions = Int[Array, "variables designs"]
_Found = tuple[Array, Array, Array, Array, Array]  # of one loading, in the order of Evaluation

# Above this many metres, float32 no longer tells heads apart to a quarter of a millimetre.
_HIGHEST_SINGLE_HEAD = 2048
# The violation of a design that meets its limits only with water that is not there.
_CUT_OFF = 1e6


class Evaluation(NamedTuple):
    """Compilation drops whatever its caller does not read."""

    cost: Float[Array, " designs"]  # with that of energy
    energy: Float[Array, " designs"]
    violation: Float[Array, " designs"]  # the sum of the squared breaches; infinite if unsolved
    converged: Bool[Array, " designs"]
    slacks: Float[Array, "loadings limits designs"]
    heads: Float[Array, "loadings nodes designs"]  # a period's lowest
    solutions: Solution | None  # by instant
    resilience: Float[Array, " designs"] | None


@pytree
class Objective:
    option_counts: tuple[int, ...] = static()
    float64: bool = static()
    chunk: int = static()

    system: System
    # The loadings, stacked. Results have the instants first, and then the periods.
    instants: tuple[Conditions, Bounds] | None
    periods: tuple[Scenario, Bounds] | None
    operation: Operation | None
    meter: Meter | None
    fittings: Fittings | None
    resilience: Resilience | None
    costs: Float[np.ndarray, "variables options"]
    # Tables with a row per pipe and a column per option of the pipe's variable.
    variable: UInt32[np.ndarray, " pipes"]
    pipes: Pipes
    per_area: Float[np.ndarray, "pipes options"] | None
    # The same for the edges that can close.
    switch_variable: UInt32[np.ndarray, " switched"]
    closed: Bool[np.ndarray, "switched options"]

    @staticmethod
    def of(formulation: Formulation, platform: str) -> "Objective":
        """In the precision that a search of this network needs."""
        return Objective.from_tables(tabulate(formulation, platform == "cpu"), formulation)

    @staticmethod
    def from_tables(
        tables: Tables, formulation: Formulation, dtype: Any = None, resilient: bool = False
    ) -> "Objective":
        assembly, network = tables.assembly, tables.assembly.network
        if dtype is None:
            heads = np.concatenate(
                [network.elevation, *(c.loading.head for c in formulation.cases)]
            )
            dtype = np.float64 if np.abs(heads).max() > _HIGHEST_SINGLE_HEAD else np.float32
        rows = assembly.pipes
        diameter = tables.diameter[rows]
        bounds = Bounds.of(assembly, formulation.cases)
        if resilient:
            bounds = replace(bounds, needs=Needs.of(formulation, assembly))
        timetable, instants, periods = formulation.model.timetable, {}, {}
        for index, (case, start) in enumerate(
            zip(formulation.cases, tables.conditions, strict=True)
        ):
            if case.period:
                periods[index] = scenario_of(assembly, timetable, case.period, start)
            else:
                instants[index] = start

        def stacked(given: dict[int, Any]) -> Any:
            own = jax.tree.map(lambda each: each[list(given)], bounds)
            return (
                (jax.tree.map(lambda *each: np.stack(each), *given.values()), own)
                if given
                else None
            )

        memory = None if assembly.system.serial else memory_of(jax.local_devices()[0])
        energy, offered = formulation.energy, [o for e in formulation.equipment for o in e.options]
        curves = [*(energy.curves if energy else ()), *(option.efficiency for option in offered)]
        pieces = max([1, *(len(curve) for curve in curves if curve is not None)])
        objective = Objective(
            option_counts=tables.option_counts,
            float64=dtype == np.float64,
            chunk=chunk_size(assembly.system, np.dtype(dtype).itemsize, memory),
            system=assembly.system,
            instants=stacked(instants),
            periods=stacked(periods),
            operation=Operation.of(assembly, timetable) if periods else None,
            meter=Meter.of(assembly, timetable, energy, pieces) if energy else None,
            fittings=Fittings.of(formulation, assembly, pieces) if offered else None,
            resilience=Resilience.of(formulation, assembly) if resilient else None,
            costs=tables.cost,
            variable=tables.variable[rows].astype(np.uint32),
            pipes=describe_pipes(network, rows, diameter, tables.roughness[rows], dtype),
            per_area=4 / (np.pi * diameter**2) if bounds.on_pipes else None,
            switch_variable=tables.variable[assembly.switched].astype(np.uint32),
            closed=tables.closed[assembly.switched],
        )
        return in_precision(objective, dtype)

    @property
    def tolerance(self) -> Tolerance:
        return newton.DOUBLE if self.float64 else newton.SINGLE

    @property
    def loadings(self) -> int:
        return sum(len(each[1].constant) for each in (self.instants, self.periods) if each)

    def least_cost(self, positions: Positions) -> Float[Array, " designs"]:
        """What a design is known to cost before it is solved."""
        return look_up(self.costs, positions).sum(axis=0)

    def score(self, positions: Positions, wanted: Bool[Array, " designs"]) -> tuple[Array, Array]:
        """The cost and violation of any number of designs; infinite where they are not wanted."""

        def attempt(designs: Array, stragglers: Array) -> tuple[tuple[Array, Array], Array]:
            found = self.evaluate(lax.optimization_barrier(positions[:, designs]), stragglers)
            return (found.cost, found.violation), found.converged

        unknown = jnp.full(len(wanted), jnp.inf, self.costs.dtype)
        chunk = self.chunk if self.system.serial else min(self.chunk, len(wanted))
        return in_chunks(attempt, wanted, (unknown, unknown), chunk)

    def fitted(self, positions: Positions) -> "Objective":
        """With each design's own tanks and pumps in its lane."""
        if (fittings := self.fittings) is None:
            return self
        chosen, instants, periods = take(positions, fittings.variable), self.instants, self.periods
        if instants:
            instants = fittings.conditions(instants[0], chosen), instants[1]
        if periods:
            start = fittings.conditions(periods[0].start, chosen)
            periods = replace(periods[0], start=start), periods[1]
        return replace(
            self,
            system=fittings.system(self.system, chosen),
            instants=instants,
            periods=periods,
            operation=self.operation and fittings.operation(self.operation, chosen),
            meter=self.meter and fittings.meter(self.meter, chosen),
            fittings=None,
        )

    def lay(self, positions: Positions) -> tuple[Design, Array | None]:
        """The designs as the solver takes them, and the reciprocal of each pipe's area."""
        chosen = take(positions, self.variable)
        pipes, per_area = jax.tree.map(lambda t: look_up(t, chosen), (self.pipes, self.per_area))
        return Design(pipes, look_up(self.closed, take(positions, self.switch_variable))), per_area

    def evaluate(
        self,
        positions: Positions,
        stragglers: Array | int = 0,
        start: newton.Iterate | None = None,
        trials: int = newton.SINGLE.trials,
    ) -> Evaluation:
        """Every search's view of one chunk of designs. `start` is by instant."""
        if self.fittings:
            return self.fitted(positions).evaluate(positions, stragglers, start, trials)
        design, per_area = self.lay(positions)
        tolerance = self.tolerance._replace(trials=trials)

        def instant(loading: tuple[tuple[Conditions, Bounds], Any]) -> tuple[_Found, Solution]:
            (conditions, bounds), start = loading
            solution = newton.solve(self.system, conditions, design, tolerance, start, stragglers)
            slacks = bounds.slacks(self.system, design.pipes, per_area, solution)
            cut_off, end = solution.cut_off, solution.iterate
            if self.system.checks and end.switches:
                flow = end.flow[self.system.monitored]
                cut_off |= self.system.checks.overdrawn(end.switches, flow, conditions.empty)
            violation = _violation(slacks, jnp.where(cut_off, _CUT_OFF, 0), solution.converged)
            return (
                jnp.zeros_like(violation),
                violation,
                solution.converged,
                jnp.concatenate(slacks),
                solution.heads,
            ), solution

        def period(loading: tuple[Scenario, Bounds]) -> _Found:
            scenario, bounds = loading
            assert self.operation is not None
            simulation = Simulation(self.system, self.operation, scenario, design)
            fold, first = worst_of(simulation, bounds, per_area, self.meter)
            worst, end = simulation.run(tolerance, fold, first)
            # Of designs that cut a demand off, the one that lasts longest is nearest to feasible.
            cut_off = jnp.where(end.standing == CUT_OFF, _CUT_OFF * (2 - end.progress(scenario)), 0)
            solved = end.standing != UNSOLVED
            return (
                worst.energy_cost(self.meter, scenario),
                _violation(worst.slacks, cut_off, solved),
                solved,
                jnp.concatenate(worst.slacks),
                worst.heads,
            )

        found, solutions, resilience = [], None, None
        if self.instants:
            of_instants, solutions = lax.map(instant, (self.instants, start))
            found.append(of_instants)
        if (index := self.resilience) and self.instants:
            chosen = take(positions, index.variable)
            sizes = look_up(index.sizes[0], chosen), look_up(index.sizes[1], chosen)
            each = lax.map(
                lambda own: index.measure(sizes, *own), (self.instants[1].needs, solutions)
            )
            resilience = each.min(axis=0)
        if self.periods:
            found.append(lax.map(period, self.periods))
        energy, violations, converged, slacks, heads = map(
            jnp.concatenate, zip(*found, strict=True)
        )
        cost, energy = self.least_cost(positions), energy.sum(axis=0)
        cost = cost + energy if self.meter else cost
        return Evaluation(
            cost,
            energy,
            violations.sum(axis=0),
            converged.all(axis=0),
            slacks,
            heads,
            solutions,
            resilience,
        )


def look_up(table: AnyArray, chosen: Int[Array, "rows designs"]) -> Array:
    """`table[row, chosen[row, design]]`. Comparisons vectorise, where a gather would not."""
    found = jnp.broadcast_to(table[:, :1], chosen.shape)
    for option in range(1, table.shape[1]):
        found = jnp.where(chosen == option, table[:, option, None], found)
    return lax.optimization_barrier(found)


def _violation(slacks: list[Array], cut_off: Array, converged: Array) -> Float[Array, " designs"]:
    total = sum(jnp.sum(jnp.minimum(block, 0) ** 2, axis=0) for block in slacks)
    total += cut_off.astype(slacks[0].dtype)
    # The ceiling keeps an absurd design that converged ahead of one that did not.
    return jnp.where(converged, jnp.minimum(total, 1e30), jnp.inf)
