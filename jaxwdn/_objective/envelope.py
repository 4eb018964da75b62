"""What is kept of a period as it is simulated, so that memory does not grow with its length."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from hydraulics.energy import Meter, lifetime_cost
from hydraulics.operation import Scenario
from hydraulics.period import Moment, Simulation
from jaxwdn._objective.bounds import NO_LIMIT, Bounds

PerDesign = Float[Array, " designs"]


class Worst(NamedTuple):
    slacks: list[Array]
    heads: Float[Array, "nodes designs"]
    seconds: PerDesign  # that have been metered
    spent: PerDesign  # the cost of an hour's energy, times those seconds
    peak: PerDesign  # kW

    def energy_cost(self, meter: Meter | None, scenario: Scenario) -> PerDesign:
        if meter is None:
            return self.spent
        rate = self.spent / jnp.maximum(self.seconds, 1)
        cost = lifetime_cost(
            meter.worth, meter.demand_charge, scenario.share_of_year, rate, self.peak
        )
        return jnp.nan_to_num(cost)


def worst_of(
    simulation: Simulation, bounds: Bounds, per_area: Array | None, meter: Meter | None
) -> tuple[Callable[[Worst, Moment], Worst], Worst]:
    """A function that takes in each moment of a period, and what it starts from."""
    system, operation, scenario, design = simulation

    def fold(worst: Worst, moment: Moment) -> Worst:
        solution = moment.solution
        tanks = solution.heads[system.hubs :][: system.sources]
        drop = operation.storage.head(scenario.volume) - tanks
        drop = jnp.where(moment.final, drop, -jnp.inf)
        slacks, heads = jax.tree.map(
            lambda old, new: jnp.where(moment.solved & (new < old), new, old),
            (worst.slacks, worst.heads),
            (
                bounds.slacks(system, design.pipes, per_area, solution, moment.demand, drop),
                solution.heads,
            ),
        )
        if meter is None:
            return worst._replace(slacks=slacks, heads=heads)
        period = (moment.time + operation.pattern_start) // operation.pattern_step
        lasts = moment.solved & (moment.seconds > 0)
        rate, power = (jnp.where(lasts, each, 0) for each in meter.read(system, moment, period))
        seconds = jnp.where(lasts, moment.seconds, 0)
        spent, peak = worst.spent + rate * seconds, jnp.maximum(worst.peak, power)
        return Worst(slacks, heads, worst.seconds + seconds, spent, peak)

    designs, dtype = design.closed.shape[1], scenario.volume.dtype
    sizes, nothing = (system.nodes, *bounds.sizes(system)), jnp.zeros(designs, dtype)
    heads, *slacks = (jnp.full((size, designs), NO_LIMIT, dtype) for size in sizes)
    return fold, Worst(slacks, heads, nothing, nothing, nothing)
