"""Each variable's options as knots on one continuous scale, and all that lies between two knots.

The scale is the logarithm of the diameter that would carry as much as the option does, which serves
for omitting, cleaning, duplicating and laying anew alike. A tank's or a pump's knots are the
numbers of its options, and it stays at one throughout a relaxation.
"""

from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from hydraulics.compiling import pytree
from hydraulics.headloss import Pipes
from hydraulics.newton import Design
from hydraulics.rows import take
from hydraulics.system import in_precision
from jaxwdn._objective.objective import Objective, look_up
from jaxwdn._search.hybrid.tuning import RELAXATION

LogDiameters = Float[Array, "variables starts"]

# Under every law, resistance falls as about the fifth power of the diameter.
_RESISTANCE_ORDER = 4.87
_CONVEYANCE_ORDER = 2.6
# How Pipes' terms, and the reciprocal of the area, go with the diameter.
_ORDERS = (Pipes(-_RESISTANCE_ORDER, -4, -1, -1), -2)  # type: ignore[arg-type]


@pytree
class Interpolation:
    """Knots are the options that no cheaper one outdoes, rising. The top one repeats as padding."""

    option: Int[np.ndarray, "variables knots"]
    at: Float[np.ndarray, "variables knots"]  # the log-diameter, called x between knots
    cost: Float[np.ndarray, "variables knots"]  # over the dearest design's
    trend: Float[np.ndarray, "2 variables 1"]  # intercept and slope of log cost
    terms: tuple[Pipes, Float[np.ndarray, "pipes knots"] | None]  # as logarithms
    closed: Bool[np.ndarray, "switched 1"]  # under every option
    sizes: tuple[np.ndarray, ...]  # those of a Resilience, if the objective has one
    dearest: Float[np.ndarray, ""]

    @staticmethod
    def of(objective: Objective, x: np.ndarray) -> "Interpolation":
        terms = _open_terms(objective)
        costs = np.asarray(objective.costs, float) / _dearest(objective)
        sized = ~is_equipment(objective)
        option = np.where(sized[:, None], _knots(x, costs), x.astype(int))
        most = max(2, 1 + (option != option[:, -1:]).sum(axis=1).max())
        option = np.pad(option, ((0, 0), (0, 1)), "edge")[:, :most]
        at, cost = (np.take_along_axis(table, option, 1) for table in (x, costs))
        interpolation = Interpolation(
            option=option.astype(np.int32),
            at=at,
            cost=cost,
            trend=_trends(at, cost * sized[:, None]),
            terms=jax.tree.map(
                lambda term: np.take_along_axis(term, option[objective.variable], 1), terms
            ),
            closed=np.all(objective.closed, axis=1)[:, None],
            sizes=tuple(
                np.take_along_axis(table, option[index.variable], 1)
                for index in filter(None, [objective.resilience])
                for table in index.sizes
            ),
            dearest=np.array(_dearest(objective)),
        )
        return in_precision(interpolation, objective.costs.dtype)

    def place(
        self, x: LogDiameters, rounded: Array | bool = False
    ) -> tuple[Int[Array, "variables starts"], LogDiameters, LogDiameters]:
        """The knot at or below each value, how far above that it is, and the gap to the next.

        If `rounded`, each value stands at its nearest knot.
        """
        below, gaps = jnp.zeros(x.shape, np.int32), jnp.maximum(jnp.diff(self.at), 1e-6)
        for knot in range(1, self.at.shape[1] - 1):
            height = self.at[:, knot, None]
            reached = x >= jnp.where(rounded, height - gaps[:, knot - 1, None] / 2, height)
            below += reached & (height < self.at[:, -1:])
        above, gap = x - look_up(self.at[:, :-1], below), look_up(gaps, below)
        return below, jnp.where(rounded, gap * (2 * above > gap), above), gap

    def lay(
        self, objective: Objective, below: Array, share: LogDiameters
    ) -> tuple[Design, Array | None]:
        """As `Objective.lay`, for designs that lie `share` of the way up from the knot `below`."""
        below, share = take(below, objective.variable), take(share, objective.variable)

        def between(term: Array) -> Array:
            return jnp.exp(look_up(term[:, :-1], below) + share * look_up(jnp.diff(term), below))

        pipes, per_area = jax.tree.map(between, self.terms)
        closed = jnp.broadcast_to(self.closed, (len(self.closed), share.shape[1]))
        return Design(pipes, closed), per_area

    def sized(self, objective: Objective, below: Array, share: LogDiameters) -> Any:
        """The `Sizes` of such designs, if the objective measures resilience."""
        if objective.resilience is None:
            return None
        below, share = (take(each, objective.resilience.variable) for each in (below, share))
        return tuple(
            look_up(table[:, :-1], below) + share * look_up(jnp.diff(table), below)
            for table in self.sizes
        )

    def split_cost(
        self, below: Array, above: LogDiameters, gap: LogDiameters, sharpness: Array
    ) -> tuple[LogDiameters, LogDiameters]:
        """The cost between two knots, and its slope against log-diameter.

        At a `sharpness` of 1 it is that of a pipe laid partly in each size. At more, it comes
        closer to the upper size's as soon as the lower is left, which draws pipes to the knots.
        """
        order = _RESISTANCE_ORDER * sharpness
        rise = look_up(jnp.diff(self.cost), below) / (1 - jnp.exp(-order * gap))
        left = jnp.exp(-order * above)
        return look_up(self.cost[:, :-1], below) + rise * (1 - left), order * rise * left

    def trend_slope(self, x: LogDiameters, evenness: Array) -> LogDiameters:
        """The slope of a smooth cost, on which a pipe cannot catch at a knot.

        A narrow pipe carries so little for its cost that one which may be left out never grows
        back. At an `evenness` of 1, such a pipe is costed by what it carries.
        """
        intercept, order = self.trend
        steeper = evenness * (self.cost[:, :1] == 0) * jnp.maximum(_CONVEYANCE_ORDER - order, 0)
        return order * jnp.exp(intercept + (order + steeper) * x)

    def opening_slope(self, x: LogDiameters) -> LogDiameters:
        """Below the first size of a pipe that may be left out, that of a share of such a pipe."""
        share = jnp.exp(_CONVEYANCE_ORDER * (x - self.at[:, 1:2]))
        is_opening = (self.cost[:, :1] == 0) & (share < 1)
        return jnp.where(is_opening, _CONVEYANCE_ORDER * self.cost[:, 1:2] * share, jnp.inf)

    def surcharged(self, factor: Float[np.ndarray, " variables"]) -> "Interpolation":
        """With each variable's costs so many times as high."""
        factor, (intercept, order) = factor[:, None].astype(self.cost.dtype), self.trend
        trend = np.stack([intercept + np.log(factor), order])
        return replace(self, cost=self.cost * factor, trend=trend)

    def nearest(self, x: Float[np.ndarray, " variables"]) -> Int[np.ndarray, " variables"]:
        knot = np.abs(self.at - x[:, None]).argmin(axis=1)
        return self.option[np.arange(len(knot)), knot]


def is_equipment(objective: Objective) -> Bool[np.ndarray, " variables"]:
    fitted = objective.fittings.variable if objective.fittings else np.zeros(0)
    return np.isin(np.arange(len(objective.costs)), fitted)


def _dearest(objective: Objective) -> float:
    return float(objective.costs.max(axis=1).sum(dtype=float)) or 1.0


def option_log_diameters(objective: Objective) -> Float[np.ndarray, "variables options"]:
    resistance = _open_terms(objective)[0].resistance - np.log(objective.system.length)
    decided = np.ptp(resistance, axis=1) > 0
    conveyance = np.full(objective.costs.shape, 1e-300)
    np.add.at(conveyance, objective.variable[decided], np.exp(-resistance[decided] / 2))
    x = 2 * np.log(conveyance) / _RESISTANCE_ORDER
    numbers = np.minimum(np.arange(x.shape[1]), np.array(objective.option_counts)[:, None] - 1)
    return np.where(is_equipment(objective)[:, None], numbers, x - x.max(axis=1, keepdims=True))


def _open_terms(objective: Objective) -> tuple[Pipes, np.ndarray | None]:
    """A closed pipe has no gradient, so it stands as an open one that is very narrow."""
    system = objective.system
    closed = np.zeros(objective.pipes.resistance.shape, bool)
    closed[system.plain : system.chains] = objective.closed[: system.chains - system.plain]
    closed &= ~closed.all(axis=1, keepdims=True)
    narrowest = np.where(closed, 0, objective.pipes.resistance).argmax(axis=1, keepdims=True)

    def opened(term: np.ndarray | None, order: float) -> np.ndarray | None:
        if term is None:
            return None
        logs = np.log(np.maximum(term.astype(float), 1e-30))
        stand_in = np.take_along_axis(logs, narrowest, 1) + order * np.log(RELAXATION.closed_width)
        return np.where(closed, stand_in, logs)

    terms = (objective.pipes, objective.per_area)
    return jax.tree.map(opened, terms, _ORDERS, is_leaf=lambda term: term is None)


def _knots(at: np.ndarray, cost: np.ndarray) -> Int[np.ndarray, "variables options"]:
    order = np.lexsort((-at, cost))
    rising = np.take_along_axis(at, order, 1)
    is_knot = np.diff(np.maximum.accumulate(rising, 1), prepend=-np.inf) > 1e-4
    knots = np.take_along_axis(order, np.argsort(~is_knot, kind="stable"), 1)
    places = np.minimum(np.arange(at.shape[1]), is_knot.sum(axis=1, keepdims=True) - 1)
    return np.take_along_axis(knots, places, 1)


def _trends(at: np.ndarray, cost: np.ndarray) -> Float[np.ndarray, "2 variables 1"]:
    """By least squares, through the knots that have a cost."""
    counted = (cost > 0) & (np.diff(at, prepend=-np.inf) > 0)
    count, logs = counted.sum(axis=1, keepdims=True), np.log(np.where(counted, cost, 1))

    def mean(values: np.ndarray) -> np.ndarray:
        return (values * counted).sum(axis=1, keepdims=True) / count.clip(1)

    apart = at - mean(at)
    fitted = (mean(apart * logs) / mean(apart**2).clip(1e-30)).clip(0.5, 5)
    slope = np.select([count > 1, count == 1], [fitted, 1.5], 1.0)
    return np.stack([np.where(count, mean(logs - slope * at), -20.0), slope])
