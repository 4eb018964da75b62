"""Each variable's options as rungs of a ladder, and everything that lies between two rungs.

A rung's height is its *bore*: the logarithm of the diameter that would carry as much as the option
does. That puts omitting, cleaning, duplicating and laying anew on one continuous scale.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from hydraulics.compiling import pytree
from hydraulics.headloss import Pipes
from hydraulics.newton import Design
from hydraulics.system import in_precision
from hydraulics.tape import take
from jaxwdn._search.objective import Objective, look_up

Bores = Float[Array, "variables starts"]

# Under every law, resistance falls as about the fifth power of the diameter.
_RESISTANCE_ORDER = 4.87
_CONVEYANCE_ORDER = 2.6
# A closed pipe has no gradient, so it stands as an open one this much narrower than its narrowest.
_CLOSED_WIDTH = 0.2
# How Pipes' terms, and the reciprocal of the area, go with the diameter.
_ORDERS = (Pipes(-_RESISTANCE_ORDER, -4, -1, -1), -2)  # type: ignore[arg-type]


@pytree
class Ladder:
    """Rungs are the options that no cheaper one outdoes, rising. The top one repeats as padding."""

    option: Int[np.ndarray, "variables rungs"]
    bore: Float[np.ndarray, "variables rungs"]
    cost: Float[np.ndarray, "variables rungs"]  # over the dearest design's
    trend: Float[np.ndarray, "2 variables 1"]  # log cost against bore: intercept and slope
    terms: tuple[Pipes, Float[np.ndarray, "pipes rungs"] | None]  # as logarithms
    closed: Bool[np.ndarray, "switched 1"]  # under every option

    @staticmethod
    def of(objective: Objective) -> "Ladder":
        terms, bores = _open_terms(objective), option_bores(objective)
        costs = np.asarray(objective.costs, float) / _dearest(objective)
        rungs = [
            _rungs(bore[:count], cost[:count])
            for bore, cost, count in zip(bores, costs, objective.option_counts, strict=True)
        ]
        most = max(2, *map(len, rungs))
        option = np.array([np.pad(own, (0, most - len(own)), "edge") for own in rungs])
        bore, cost = (np.take_along_axis(table, option, 1) for table in (bores, costs))
        ladder = Ladder(
            option=option.astype(np.int32),
            bore=bore,
            cost=cost,
            trend=np.array([_trend(*own) for own in zip(bore, cost, strict=True)]).T[..., None],
            terms=jax.tree.map(
                lambda term: np.take_along_axis(term, option[objective.variable], 1), terms
            ),
            closed=np.all(objective.closed, axis=1)[:, None],
        )
        return in_precision(ladder, objective.costs.dtype)

    def place(self, bores: Bores) -> tuple[Int[Array, "variables starts"], Bores, Bores]:
        """The rung at or below each bore, how far above it the bore is, and the gap to the next."""
        below = jnp.zeros(bores.shape, np.int32)
        for rung in range(1, self.bore.shape[1] - 1):
            height = self.bore[:, rung, None]
            below += (bores >= height) & (height < self.bore[:, -1:])
        gaps = jnp.maximum(jnp.diff(self.bore), 1e-6)
        return below, bores - look_up(self.bore[:, :-1], below), look_up(gaps, below)

    def lay(self, objective: Objective, below: Array, share: Bores) -> tuple[Design, Array | None]:
        """As `Objective.lay`, for designs that lie `share` of the way up from the rung `below`."""
        below, share = take(below, objective.variable), take(share, objective.variable)

        def between(term: Array) -> Array:
            return jnp.exp(look_up(term[:, :-1], below) + share * look_up(jnp.diff(term), below))

        pipes, per_area = jax.tree.map(between, self.terms)
        closed = jnp.broadcast_to(self.closed, (len(self.closed), share.shape[1]))
        return Design(pipes, closed), per_area

    def split_cost(
        self, below: Array, above: Bores, gap: Bores, sharpness: Array
    ) -> tuple[Bores, Bores]:
        """The cost between two rungs, and its slope against bore.

        At a `sharpness` of 1 it is that of a pipe laid partly in each size. At more, it comes
        closer to the upper size's as soon as the lower is left, which draws bores to the rungs.
        """
        order = _RESISTANCE_ORDER * sharpness
        rise = look_up(jnp.diff(self.cost), below) / (1 - jnp.exp(-order * gap))
        left = jnp.exp(-order * above)
        return look_up(self.cost[:, :-1], below) + rise * (1 - left), order * rise * left

    def trend_slope(self, bores: Bores, evenness: Array) -> Bores:
        """The slope of a smooth price, on which a bore cannot catch at a rung.

        A narrow pipe carries so little for its cost that one which may be left out never grows
        back. At an `evenness` of 1, such a pipe is priced by what it carries.
        """
        intercept, order = self.trend
        steeper = evenness * (self.cost[:, :1] == 0) * jnp.maximum(_CONVEYANCE_ORDER - order, 0)
        return order * jnp.exp(intercept + (order + steeper) * bores)

    def nearest(self, bores: Float[np.ndarray, " variables"]) -> Int[np.ndarray, " variables"]:
        rung = np.abs(self.bore - bores[:, None]).argmin(axis=1)
        return self.option[np.arange(len(rung)), rung]


def _dearest(objective: Objective) -> float:
    return float(objective.costs.max(axis=1).sum(dtype=float)) or 1.0


def option_bores(objective: Objective) -> Float[np.ndarray, "variables options"]:
    resistance = _open_terms(objective)[0].resistance - np.log(objective.system.length)
    decided = np.ptp(resistance, axis=1) > 0
    conveyance = np.full(objective.costs.shape, 1e-300)
    np.add.at(conveyance, objective.variable[decided], np.exp(-resistance[decided] / 2))
    bores = 2 * np.log(conveyance) / _RESISTANCE_ORDER
    return bores - bores.max(axis=1, keepdims=True)


def _open_terms(objective: Objective) -> tuple[Pipes, np.ndarray | None]:
    system = objective.system
    closed = np.zeros(objective.pipes.resistance.shape, bool)
    closed[system.plain : system.chains] = objective.closed[: system.chains - system.plain]
    closed &= ~closed.all(axis=1, keepdims=True)
    narrowest = np.where(closed, 0, objective.pipes.resistance).argmax(axis=1, keepdims=True)

    def opened(term: np.ndarray | None, order: float) -> np.ndarray | None:
        if term is None:
            return None
        logs = np.log(np.maximum(term.astype(float), 1e-30))
        stand_in = np.take_along_axis(logs, narrowest, 1) + order * np.log(_CLOSED_WIDTH)
        return np.where(closed, stand_in, logs)

    terms = (objective.pipes, objective.per_area)
    return jax.tree.map(opened, terms, _ORDERS, is_leaf=lambda term: term is None)


def _rungs(bore: np.ndarray, cost: np.ndarray) -> list[int]:
    rungs: list[int] = []
    for option in np.lexsort((-bore, cost)).tolist():
        if not rungs or bore[option] > bore[rungs[-1]] + 1e-4:
            rungs.append(option)
    return rungs


def _trend(bore: np.ndarray, cost: np.ndarray) -> tuple[float, float]:
    bore, first = np.unique(bore[cost > 0], return_index=True)
    logs = np.log(cost[cost > 0][first])
    if not len(bore):
        return -20.0, 1.0
    slope = np.clip(np.polyfit(bore, logs, 1)[0], 0.5, 5) if len(bore) > 1 else 1.5
    return np.mean(logs - slope * bore), slope
