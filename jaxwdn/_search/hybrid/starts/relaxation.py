"""Many continuous relaxations at once, each descending on the solver's adjoint gradient.

Every limit has a Lagrange multiplier. A log-diameter grows while it earns more at those multipliers
than it costs, and a multiplier grows while its limit is breached. Both move by ratios, and each
breach is measured against its own recent size, so no step or weight needs setting per network.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from hydraulics import newton
from hydraulics.compiling import AnyArray
from hydraulics.headloss import Pipes
from hydraulics.system import Conditions
from jaxwdn._objective.objective import Objective
from jaxwdn._search.hybrid.interpolation import Interpolation, LogDiameters
from jaxwdn._search.hybrid.starts import gradients
from jaxwdn._search.hybrid.tuning import RELAXATION

Rows = Float[Array, "*loadings limits starts"]


class Duals(NamedTuple):
    iterate: newton.Iterate | None  # of an instant
    log_multiplier: Rows
    usual_slack: Rows


class Plan(NamedTuple):
    steps: Int[AnyArray, ""]
    sharpness: Float[AnyArray, ""]  # at the end; see `Interpolation.split_cost`
    # What a unit of each loading's resilience or cost of energy is worth, as costs are scaled.
    reward: Float[AnyArray, " starts"]


class Relaxation(NamedTuple):
    log_diameters: LogDiameters
    free: Bool[Array, "variables starts"]
    plan: Plan
    momentum: LogDiameters
    duals: list[Duals]  # of the instants and of the periods, each by loading
    value: Float[Array, " starts"]  # the cost, corrected for what is left of breaches and slack
    energy: Float[Array, " starts"]  # its cost, which `value` leaves out


def init(
    objective: Objective, interpolation: Interpolation, x: LogDiameters, free: Array, plan: Plan
) -> Relaxation:
    below, above, gap = interpolation.place(x)
    objective = objective.fitted(jnp.round(x).astype(jnp.int32))
    design, _ = interpolation.lay(objective, below, above / gap)

    def one(loading: tuple[Any, Any]) -> Duals:
        given, bounds = loading
        nothing = jnp.zeros((sum(bounds.sizes(objective.system)), x.shape[1]), x.dtype)
        lasts = not isinstance(given, Conditions)
        return Duals(
            None if lasts else newton.first_iterate(objective.system, given, design),
            nothing,
            nothing,
        )

    duals = [lax.map(one, loadings) for _, loadings in _kinds(objective)]
    return Relaxation(x, free, plan, jnp.zeros_like(x), duals, x[0], x[0])


def step(
    objective: Objective, interpolation: Interpolation, done: Array, now: Relaxation
) -> Relaxation:
    """`done` is the share of the steps that has been taken.

    Further steps lift the result: they solve it rounded, and widen only the pipes that do most for
    the limits that it breaches. So all the parts of a network are mended at once.
    """
    lifting, done = done >= 1, jnp.minimum(done, 1)
    below, above, gap = interpolation.place(now.log_diameters, lifting)
    objective = objective.fitted(jnp.round(now.log_diameters).astype(jnp.int32))
    sharpness = jnp.power(
        now.plan.sharpness, jnp.where(lifting, 0, _ramp(RELAXATION.sharpen, done))
    )
    cost, split = interpolation.split_cost(below, above, gap, sharpness)
    trend = interpolation.trend_slope(now.log_diameters, 1 - _ramp(RELAXATION.uneven, done))
    blend = _ramp(RELAXATION.blend, done)
    opening = interpolation.opening_slope(now.log_diameters)
    marginal_cost = jnp.minimum((1 - blend) * trend + blend * split, opening)
    scale = trend.sum(axis=0) + jnp.maximum(now.plan.reward, 0) * RELAXATION.reward_share
    limits = math.log(objective.loadings * objective.system.nodes)

    def lay(share: LogDiameters) -> tuple[tuple[Pipes, Array | None, Any], AnyArray]:
        design, per_area = interpolation.lay(objective, below, share)
        return (design.pipes, per_area, interpolation.sized(objective, below, share)), design.closed

    laid, to_shares, closed = jax.vjp(lay, above / gap, has_aux=True)

    def one(slacks_of: Callable, earned: tuple, own: tuple[Any, Duals]) -> tuple[tuple, tuple]:
        loading, duals = own
        high = duals.log_multiplier > limits + RELAXATION.stuck_multiplier
        stuck = jnp.any(high & (duals.usual_slack > 1), axis=0)

        def slacks(
            pipes: Pipes, per_area: Array | None, sizes: Any
        ) -> tuple[gradients.Slacks, Any]:
            design = newton.Design(pipes, closed)
            return slacks_of(objective, loading, design, per_area, duals.iterate, stuck, sizes)

        found, to_pipes, iterate = jax.vjp(slacks, *laid, has_aux=True)
        slack, extra = found
        most = limits + RELAXATION.most_multiplier
        felt = jnp.where(lifting & (slack < RELAXATION.clear), jnp.minimum(slack, -1), slack)
        duals, pressing = _update_multipliers(duals._replace(iterate=iterate), felt, done, most)
        # To begin with, all the limits together value 100 m of head at the network's whole cost.
        multiplier = scale / 100 * jnp.exp(duals.log_multiplier - limits)
        weight = multiplier * jnp.exp(falling(RELAXATION.penalty, done) * pressing)
        worth = multiplier * (slack < RELAXATION.binding) + (slack < 0) * RELAXATION.breach * scale
        earned = jax.tree.map(jnp.add, earned, to_pipes((weight, now.plan.reward)))
        return earned, (duals, (-(worth * slack).sum(axis=0), extra))

    earned, duals, correction = jax.tree.map(jnp.zeros_like, laid), list[Duals](), 0 * scale
    cost, extra = cost.sum(axis=0), 0 * scale
    for (slacks_of, loadings), before in zip(_kinds(objective), now.duals, strict=True):
        earned, (after, added) = lax.scan(partial(one, slacks_of), earned, (loadings, before))
        duals.append(after)
        correction, extra = correction + added[0].sum(axis=0), extra + added[1].sum(axis=0)
    benefit = to_shares(earned)[0] / gap

    pull = (benefit - marginal_cost) / (jnp.abs(benefit) + jnp.minimum(trend, opening))
    pull = jnp.nan_to_num(jnp.clip(pull, -1, 1))
    momentum = RELAXATION.momentum * now.momentum + (1 - RELAXATION.momentum) * pull
    move = falling(RELAXATION.stride, done) * momentum
    move = jnp.where(lifting, RELAXATION.lift * jnp.maximum(pull, 0), move)
    x = jnp.clip(
        now.log_diameters + move * now.free, interpolation.at[:, :1], interpolation.at[:, -1:]
    )
    # Slack at a multiplier that has not settled may seem to be worth far more than it is.
    value = cost + jnp.maximum(correction, -RELAXATION.breach * scale)
    if objective.resilience:
        value, extra = value + now.plan.reward * (objective.loadings - extra), 0 * extra
    return Relaxation(x, now.free, now.plan, momentum, duals, value, extra / interpolation.dearest)


def advance(
    objective: Objective, interpolation: Interpolation, now: Relaxation, first: Array, stop: Array
) -> Relaxation:
    def one(index: Array, now: Relaxation) -> Relaxation:
        done = (index / now.plan.steps).astype(now.log_diameters.dtype)
        return step(objective, interpolation, done, now)

    return lax.fori_loop(first, stop, one, now)


def _kinds(objective: Objective) -> list[tuple[Callable, Any]]:
    kinds: list[tuple[Callable, Any]] = [
        (gradients.of_instant, objective.instants),
        (gradients.of_period, objective.periods),
    ]
    return [(slacks_of, loadings) for slacks_of, loadings in kinds if loadings]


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
