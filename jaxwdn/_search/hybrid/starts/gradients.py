"""The slacks of one loading, in a form that can be differentiated in the pipes."""

import dataclasses
from typing import Any

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from hydraulics import newton, sensitivity
from hydraulics.newton import Design, Iterate
from hydraulics.operation import Scenario
from hydraulics.period import RUNNING, Clocks, Simulation
from hydraulics.system import Conditions
from hydraulics.timetable import DAY
from jaxwdn._objective.bounds import Bounds
from jaxwdn._objective.envelope import Worst, worst_of
from jaxwdn._objective.objective import Objective
from jaxwdn._objective.resilience import Sizes
from jaxwdn._search.hybrid.tuning import FRONT, PERIODS, RELAXATION

# With a period's cost of energy, or an instant's resilience.
Slacks = tuple[Float[Array, "limits starts"], Float[Array, " starts"]]
# A log-diameter moves little in a step, so one Newton iteration keeps up with it.
_ONE_ITERATION = newton.SINGLE._replace(trials=1)


def of_instant(
    objective: Objective,
    loading: tuple[Conditions, Bounds],
    design: Design,
    per_area: Array | None,
    start: Iterate | None,
    stuck: Array,
    sizes: Sizes | None = None,
) -> tuple[Slacks, Iterate]:
    (conditions, bounds), system = loading, objective.system
    # No pipe moves a head held through a PRV or check valve, unless the valve seems to yield.
    droop = jnp.where(stuck, RELAXATION.droop / jnp.maximum(conditions.throughput, 1e-6), 0)
    solution = sensitivity.solve(system, conditions, design, _ONE_ITERATION, start, droop)
    slacks = jnp.concatenate(bounds.slacks(system, design.pipes, per_area, solution))
    if objective.resilience and sizes and bounds.needs:
        return (
            slacks,
            objective.resilience.measure(sizes, bounds.needs, solution, FRONT.order),
        ), solution.iterate
    return (slacks, jnp.zeros_like(slacks[0])), solution.iterate


def of_period(
    objective: Objective,
    loading: tuple[Scenario, Bounds],
    design: Design,
    per_area: Array | None,
    *_: Any,
) -> tuple[Slacks, None]:
    """Through the tanks' levels and the times at which they switch links, over the first day.

    Steps are coarse, and a tank may sink below its floor, where a real one would have no gradient.
    """
    (scenario, bounds), operation = loading, objective.operation
    assert operation is not None
    bottomless = jnp.full_like(operation.storage.least, -jnp.inf)
    storage = dataclasses.replace(operation.storage, least=bottomless, empty=bottomless)
    stride = jnp.maximum(operation.hydraulic_step, DAY // PERIODS.strides)
    operation = dataclasses.replace(operation, storage=storage, stride=stride)
    scenario = dataclasses.replace(scenario, duration=jnp.minimum(scenario.duration, DAY))
    simulation = Simulation(objective.system, operation, scenario, design)
    fold, first = worst_of(simulation, bounds, per_area, objective.meter)
    tolerance = newton.SINGLE._replace(head=PERIODS.head, flow=PERIODS.flow, trials=PERIODS.trials)

    def step(worst: Worst, now: Clocks) -> tuple[Worst, Clocks]:
        now, moment = simulation.step(now, tolerance, derivatives=True)
        return fold(worst, moment), now

    def one(carry: tuple[Worst, Clocks], _: None) -> tuple[tuple[Worst, Clocks], None]:
        running = (carry[1].standing == RUNNING).any()
        return lax.cond(running, step, lambda *same: same, *carry), None

    switches = len(operation.controls.row) if operation.controls else 0
    switches += objective.system.sources + (len(operation.rules.rule) if operation.rules else 0)
    steps = PERIODS.strides + min(PERIODS.most_events, PERIODS.events * (switches + 1))
    begun = simulation._replace(design=lax.stop_gradient(design)).begin()
    worst = lax.scan(one, (first, begun), length=steps)[0][0]
    return (jnp.concatenate(worst.slacks), worst.energy_cost(objective.meter, scenario)), None
