"""Many continuous relaxations at once, each descending on the solver's adjoint gradient.

Every limit has a Lagrange multiplier. A log-diameter grows while it earns more at those multipliers
than it costs, and a multiplier grows while its limit is breached. Both move by ratios, and each
breach is measured against its own recent size, so no step or weight needs setting per network.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from hydraulics import newton, sensitivity
from hydraulics.compiling import AnyArray
from hydraulics.headloss import Pipes
from hydraulics.system import Conditions
from jaxwdn._search.hybrid.interpolation import Interpolation, LogDiameters
from jaxwdn._search.hybrid.tuning import RELAXATION
from jaxwdn._search.limits import Bounds
from jaxwdn._search.objective import Objective

# A log-diameter moves little in a step, so one Newton iteration keeps up with it.
_ONE_ITERATION = newton.SINGLE._replace(trials=1)

Rows = Float[Array, "*loadings limits starts"]


class Duals(NamedTuple):
    iterate: newton.Iterate
    log_multiplier: Rows
    usual_slack: Rows


class Relaxation(NamedTuple):
    log_diameters: LogDiameters
    sharpness: Float[Array, ""]  # at the end; see `Interpolation.split_cost`
    momentum: LogDiameters
    duals: Duals  # by loading
    value: Float[Array, " starts"]  # the cost, corrected for what is left of breaches and slack


def init(
    objective: Objective, interpolation: Interpolation, x: LogDiameters, sharpness: Array
) -> Relaxation:
    below, above, gap = interpolation.place(x)
    design, per_area = interpolation.lay(objective, below, above / gap)

    def one(loading: tuple[Conditions, Bounds]) -> Duals:
        iterate = newton.first_iterate(objective.system, loading[0], design)
        slacks, _ = jax.eval_shape(_slacks, objective, *loading, design, per_area, iterate)
        return Duals(iterate, jnp.zeros_like(slacks), jnp.zeros_like(slacks))

    duals = lax.map(one, (objective.conditions, objective.bounds))
    return Relaxation(x, sharpness, jnp.zeros_like(x), duals, x[0])


def step(
    objective: Objective, interpolation: Interpolation, done: Array, now: Relaxation
) -> Relaxation:
    """`done` is the share of the steps that has been taken."""
    below, above, gap = interpolation.place(now.log_diameters)
    cost, split = interpolation.split_cost(
        below, above, gap, now.sharpness ** _ramp(RELAXATION.sharpen, done)
    )
    trend = interpolation.trend_slope(now.log_diameters, 1 - _ramp(RELAXATION.uneven, done))
    blend = _ramp(RELAXATION.blend, done)
    marginal_cost = (1 - blend) * trend + blend * split
    scale, limits = (
        trend.sum(axis=0),
        math.log(len(objective.conditions.demand) * objective.system.nodes),
    )

    def lay(share: LogDiameters) -> tuple[tuple[Pipes, Array | None], AnyArray]:
        design, per_area = interpolation.lay(objective, below, share)
        return (design.pipes, per_area), design.closed

    laid, to_shares, closed = jax.vjp(lay, above / gap, has_aux=True)

    def one(earned: tuple, loading: tuple[Conditions, Bounds, Duals]) -> tuple[tuple, tuple]:
        conditions, bounds, duals = loading
        # No pipe moves a head held through a PRV or check valve, unless the valve seems to yield.
        stuck = jnp.any(
            (duals.log_multiplier > limits + RELAXATION.stuck_multiplier) & (duals.usual_slack > 1),
            axis=0,
        )
        droop = jnp.where(stuck, RELAXATION.droop / jnp.maximum(conditions.throughput, 1e-6), 0)

        def slacks(pipes: Pipes, per_area: Array | None) -> tuple[Rows, newton.Iterate]:
            design = newton.Design(pipes, closed)
            return _slacks(objective, conditions, bounds, design, per_area, duals.iterate, droop)

        slack, to_pipes, iterate = jax.vjp(slacks, *laid, has_aux=True)
        duals, pressing = _update_multipliers(
            duals._replace(iterate=iterate), slack, done, limits + RELAXATION.most_multiplier
        )
        # To begin with, all the limits together value 100 m of head at the network's whole cost.
        multiplier = scale / 100 * jnp.exp(duals.log_multiplier - limits)
        weight = multiplier * jnp.exp(falling(RELAXATION.penalty, done) * pressing)
        worth = jnp.where(
            slack < 0,
            multiplier + RELAXATION.breach * scale,
            multiplier * (slack < RELAXATION.binding),
        )
        return jax.tree.map(jnp.add, earned, to_pipes(weight)), (duals, -(worth * slack).sum(0))

    loadings = (objective.conditions, objective.bounds, now.duals)
    earned, (duals, correction) = lax.scan(one, jax.tree.map(jnp.zeros_like, laid), loadings)
    benefit = to_shares(earned)[0] / gap

    pull = jnp.clip((benefit - marginal_cost) / (jnp.abs(benefit) + trend), -1, 1)
    momentum = RELAXATION.momentum * now.momentum + (1 - RELAXATION.momentum) * pull
    x = now.log_diameters + falling(RELAXATION.stride, done) * momentum
    x = jnp.clip(x, interpolation.at[:, :1], interpolation.at[:, -1:])
    # Slack at a multiplier that has not settled may seem to be worth far more than it is.
    value = cost.sum(axis=0) + jnp.maximum(correction.sum(axis=0), -RELAXATION.breach * scale)
    return Relaxation(x, now.sharpness, momentum, duals, value)


def advance(
    objective: Objective, interpolation: Interpolation, now: Relaxation, first: Array, stop: Array
) -> Relaxation:
    def one(index: Array, now: Relaxation) -> Relaxation:
        return step(
            objective,
            interpolation,
            (index / RELAXATION.steps).astype(now.log_diameters.dtype),
            now,
        )

    return lax.fori_loop(first, stop, one, now)


def _slacks(
    objective: Objective,
    conditions: Conditions,
    bounds: Bounds,
    design: newton.Design,
    per_area: Array | None,
    start: newton.Iterate,
    droop: Array | float = 0.0,
) -> tuple[Rows, newton.Iterate]:
    solution = sensitivity.solve(objective.system, conditions, design, _ONE_ITERATION, start, droop)
    blocks = bounds.slacks(objective.system, design.pipes, per_area, solution)
    return jnp.concatenate(blocks), solution.iterate


def _update_multipliers(duals: Duals, slack: Rows, done: Array, most: float) -> tuple[Duals, Rows]:
    """The new multipliers, and how pressing each limit is, from -1 to 1."""
    slack = jnp.clip(slack, -100, 100)
    usual = duals.usual_slack + RELAXATION.forgetting * (jnp.abs(slack) - duals.usual_slack)
    pressing = -slack / (jnp.maximum(usual, jnp.abs(slack)) + falling(RELAXATION.small_slack, done))
    log_multiplier = duals.log_multiplier + falling(RELAXATION.multiplier_rate, done) * pressing
    return Duals(
        duals.iterate, jnp.clip(log_multiplier, RELAXATION.least_multiplier, most), usual
    ), pressing


def falling(ends: tuple[float, float], done: Array) -> Array:
    return ends[0] * jnp.exp(math.log(ends[1] / ends[0]) * done)


def _ramp(span: tuple[float, float], done: Array) -> Array:
    return jnp.clip((done - span[0]) / (span[1] - span[0]), 0, 1)
