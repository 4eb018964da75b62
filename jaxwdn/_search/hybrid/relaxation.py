"""Many continuous relaxations at once, each descending on the solver's adjoint gradient.

Every limit has a price, as in a Lagrangian. A bore grows while it earns more at those prices than
it costs, and a price grows while its limit is breached. Both move by ratios, and each breach is
measured against its own recent size, so no step or weight needs setting per network.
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
from jaxwdn._search.hybrid.ladder import Bores, Ladder
from jaxwdn._search.limits import Bounds
from jaxwdn._search.objective import Objective

STEPS = 400

# Each pair falls geometrically from the first step to the last.
_STRIDE = (0.5, 0.005)  # the most that a bore moves
_PRICE_RATE = (0.3, 0.1)  # the most that a price's logarithm moves
_FORESIGHT = (2.0, 1.5)  # a breach also counts at once, which damps the swing of the prices
_SMALL_SLACK = (2.0, 0.02)  # metres
_MOMENTUM = 0.6
_FORGETTING = 0.1
# As logarithms: the least price over the first, and two prices over the sum of all first prices.
_LEAST_PRICE, _STUCK_PRICE, _MOST_PRICE = -4.0, 3.0, 6.0
# No pipe moves a head that is held through a PRV or check valve, until other routes take all of its
# flow. To show a stuck start that way, its valves seem to yield this many metres at full demand.
_DROOP = 10.0
# Over these shares of the steps, the smooth price loses its evenness, gives way to that of real
# sizes, and that price sharpens.
_UNEVEN, _BLEND, _SHARPEN = (0.1, 0.4), (0.3, 0.6), (0.45, 0.8)
# A bore moves little in a step, so one Newton iteration keeps up with it.
_ONE_ITERATION = newton.SINGLE._replace(trials=1)
# In judging a result: slacks below this bind, and a metre of breach costs this share more.
_BINDING, _BREACH = 0.3, 0.005

Rows = Float[Array, "*loadings limits starts"]


class Duals(NamedTuple):
    iterate: newton.Iterate
    log_price: Rows
    usual_slack: Rows


class Relaxation(NamedTuple):
    bores: Bores
    sharpness: Float[Array, ""]  # at the end; see `Ladder.split_cost`
    momentum: Bores
    duals: Duals  # by loading
    value: Float[Array, " starts"]  # the cost, corrected for what is left of breaches and slack


def init(objective: Objective, ladder: Ladder, bores: Bores, sharpness: Array) -> Relaxation:
    below, above, gap = ladder.place(bores)
    design, per_area = ladder.lay(objective, below, above / gap)

    def one(loading: tuple[Conditions, Bounds]) -> Duals:
        iterate = newton.first_iterate(objective.system, loading[0], design)
        slacks, _ = jax.eval_shape(_slacks, objective, *loading, design, per_area, iterate)
        return Duals(iterate, jnp.zeros_like(slacks), jnp.zeros_like(slacks))

    duals = lax.map(one, (objective.conditions, objective.bounds))
    return Relaxation(bores, sharpness, jnp.zeros_like(bores), duals, bores[0])


def step(objective: Objective, ladder: Ladder, done: Array, now: Relaxation) -> Relaxation:
    """`done` is the share of the steps that has been taken."""
    below, above, gap = ladder.place(now.bores)
    cost, split = ladder.split_cost(below, above, gap, now.sharpness ** _ramp(_SHARPEN, done))
    trend = ladder.trend_slope(now.bores, 1 - _ramp(_UNEVEN, done))
    blend = _ramp(_BLEND, done)
    marginal_cost = (1 - blend) * trend + blend * split
    scale, limits = trend.sum(axis=0), math.log(objective.bounds.lowest_head.size)

    def lay(share: Bores) -> tuple[tuple[Pipes, Array | None], AnyArray]:
        design, per_area = ladder.lay(objective, below, share)
        return (design.pipes, per_area), design.closed

    laid, to_shares, closed = jax.vjp(lay, above / gap, has_aux=True)

    def one(earned: tuple, loading: tuple[Conditions, Bounds, Duals]) -> tuple[tuple, tuple]:
        conditions, bounds, duals = loading
        stuck = jnp.any((duals.log_price > limits + _STUCK_PRICE) & (duals.usual_slack > 1), axis=0)
        droop = jnp.where(stuck, _DROOP / jnp.maximum(conditions.throughput, 1e-6), 0)

        def slacks(pipes: Pipes, per_area: Array | None) -> tuple[Rows, newton.Iterate]:
            design = newton.Design(pipes, closed)
            return _slacks(objective, conditions, bounds, design, per_area, duals.iterate, droop)

        slack, to_pipes, iterate = jax.vjp(slacks, *laid, has_aux=True)
        duals, pressing = _reprice(
            duals._replace(iterate=iterate), slack, done, limits + _MOST_PRICE
        )
        # To begin with, all the limits together price 100 m of head at the network's whole cost.
        price = scale / 100 * jnp.exp(duals.log_price - limits)
        weight = price * jnp.exp(falling(_FORESIGHT, done) * pressing)
        worth = jnp.where(slack < 0, price + _BREACH * scale, price * (slack < _BINDING))
        return jax.tree.map(jnp.add, earned, to_pipes(weight)), (duals, -(worth * slack).sum(0))

    loadings = (objective.conditions, objective.bounds, now.duals)
    earned, (duals, correction) = lax.scan(one, jax.tree.map(jnp.zeros_like, laid), loadings)
    benefit = to_shares(earned)[0] / gap

    pull = jnp.clip((benefit - marginal_cost) / (jnp.abs(benefit) + trend), -1, 1)
    momentum = _MOMENTUM * now.momentum + (1 - _MOMENTUM) * pull
    bores = now.bores + falling(_STRIDE, done) * momentum
    bores = jnp.clip(bores, ladder.bore[:, :1], ladder.bore[:, -1:])
    # Slack at a price that has not settled may seem to be worth far more than it is.
    value = cost.sum(axis=0) + jnp.maximum(correction.sum(axis=0), -_BREACH * scale)
    return Relaxation(bores, now.sharpness, momentum, duals, value)


def advance(
    objective: Objective, ladder: Ladder, now: Relaxation, first: Array, stop: Array
) -> Relaxation:
    def one(index: Array, now: Relaxation) -> Relaxation:
        return step(objective, ladder, (index / STEPS).astype(now.bores.dtype), now)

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


def _reprice(duals: Duals, slack: Rows, done: Array, most: float) -> tuple[Duals, Rows]:
    """The new prices, and how pressing each limit is, from -1 to 1."""
    slack = jnp.clip(slack, -100, 100)
    usual = duals.usual_slack + _FORGETTING * (jnp.abs(slack) - duals.usual_slack)
    pressing = -slack / (jnp.maximum(usual, jnp.abs(slack)) + falling(_SMALL_SLACK, done))
    log_price = duals.log_price + falling(_PRICE_RATE, done) * pressing
    return Duals(duals.iterate, jnp.clip(log_price, _LEAST_PRICE, most), usual), pressing


def falling(ends: tuple[float, float], done: Array) -> Array:
    return ends[0] * jnp.exp(math.log(ends[1] / ends[0]) * done)


def _ramp(span: tuple[float, float], done: Array) -> Array:
    return jnp.clip((done - span[0]) / (span[1] - span[0]), 0, 1)
