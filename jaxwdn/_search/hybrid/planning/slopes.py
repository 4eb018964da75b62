"""How chosen limits of one design move with every pipe. Each lane holds one limit's adjoint."""

from dataclasses import dataclass, replace

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from hydraulics import sensitivity
from hydraulics.moments import Standing
from hydraulics.newton import Design, Iterate, Solution
from hydraulics.period import Clocks, Moment, Simulation
from hydraulics.system import Conditions, System
from jaxwdn._objective.columns import Positions
from jaxwdn._objective.envelope import Envelope, Fold
from jaxwdn._objective.loadings import Solving, across
from jaxwdn._objective.objective import Laid, Objective
from jaxwdn._search.hybrid.interpolation import ORDERS
from jaxwdn._search.hybrid.starts.gradients import stepped

Slopes = Float[Array, "pipes lanes"]  # against the logarithms of the diameters
Lanes = Int[Array, " lanes"]


@dataclass(frozen=True)
class _Followed(Solving):
    """As EPANET would, with derivatives."""

    regular_steps: int = 0
    window: Array | None = None  # by lane, the first and last times that count

    def instant(
        self, system: System, conditions: Conditions, design: Design, start: Iterate | None
    ) -> Solution:
        return sensitivity.solve(system, conditions, design, self.tolerance, start)

    def period(
        self, simulation: Simulation, fold: Fold, first: Envelope
    ) -> tuple[Envelope, Clocks]:
        def within(envelope: Envelope, moment: Moment) -> Envelope:
            assert self.window is not None
            time = moment.run * simulation.scenario.duration + moment.time
            counts = (self.window[0] <= time) & (time <= self.window[1])
            return fold(envelope, moment._replace(solved=moment.solved & counts))

        return stepped(simulation, within, first, self.tolerance, self.regular_steps)


def in_periods(
    objective: Objective,
    design: Positions,
    rows: Lanes,
    window: Int[Array, "2 lanes"],
    steps: Int[Array, " steps"],
) -> tuple[Slopes, Standing | None]:
    """The `rows` count through the periods' slacks, their sources' lowest heads, and then the
    sources' heads at their moments. Those moments are returned as the first lane has them.
    """
    designs = design.repeat(len(rows), axis=1)
    loadings, laid = objective.equipped(designs).loadings, objective.lay(designs)
    solving = _Followed(objective.tolerance, regular_steps=len(steps), window=window)

    def chosen(wider: Slopes) -> tuple[Array, Standing | None]:
        loaded, standing = loadings.in_periods(*_widened(laid, wider), solving)
        lowest = loaded.heads[:, loadings.system.hubs :][:, : loadings.system.sources]
        found = [loaded.slacks, lowest, *([standing.head] if standing else [])]
        return _picked(found, rows), jax.tree.map(lambda each: each[..., :1], standing)

    return jax.grad(chosen, has_aux=True)(jnp.zeros_like(laid.per_area))


def in_instants(
    objective: Objective, design: Positions, instants: Lanes, rows: Lanes, standing: Standing | None
) -> tuple[Slopes, Float[Array, "moments sources lanes"] | None]:
    """Also the slopes against the heads that the instants start from."""
    loadings, laid = objective.equipped(design).loadings, objective.lay(design)
    stack = jax.tree.map(lambda each: across(each[instants], len(rows)), loadings.instants)
    loadings, solving = replace(loadings, instants=stack), _Followed(objective.tolerance)
    pipes, per_area, standing = jax.tree.map(
        lambda each: each.repeat(len(rows), axis=-1), (laid.design, laid.per_area, standing)
    )
    laid = laid._replace(design=pipes, per_area=per_area)

    def chosen(wider: Slopes, head: Array) -> Array:
        given = standing and standing._replace(head=head)
        loaded, _ = loadings.in_instants(*_widened(laid, wider), solving, None, given)
        return _picked([loaded.slacks], rows)

    return jax.grad(chosen, (0, 1))(jnp.zeros_like(per_area), standing and standing.head)


def _widened(laid: Laid, wider: Slopes) -> tuple[Design, Array]:
    pipes, per_area = jax.tree.map(
        lambda term, order: None if term is None else term * (1 + order * wider),
        (laid.design.pipes, laid.per_area),
        ORDERS,
        is_leaf=lambda term: term is None,
    )
    return laid.design._replace(pipes=pipes), per_area


def _picked(found: list[Array], rows: Lanes) -> Array:
    """The sum of each lane's row."""
    table = jnp.concatenate([each.reshape(-1, len(rows)) for each in found])
    return jnp.where(np.arange(len(table))[:, None] == rows, table, 0).sum()
