"""Population annealing: a batch of whole designs, which each try resizing one pipe in every step.

A design may breach limits, at prices that the whole batch shares. A limit's price rises while too
many designs breach it, so the batch travels along the edge of what is feasible. Between spans of
steps, copies of the best designs take the places of the worst.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int, UInt32

from hydraulics import newton
from hydraulics.compiling import AnyArray
from hydraulics.system import Conditions
from jaxwdn._search.draws import uniform_pair
from jaxwdn._search.hybrid.relaxation import Duals, falling
from jaxwdn._search.limits import Bounds
from jaxwdn._search.objective import Objective, Positions

STRIDES = (-2, -1, -1, -1, -1, 1, 1, 1, 1, 2)  # a move is one of these many sizes, by even chance

# Each pair falls geometrically from the first step to the last.
_TEMPERATURE = (1.0, 0.2)  # in units of `Schedule.heat`
_BREACHING = (0.3, 0.06)  # the share of the designs that may breach any one limit
_PRICE_RATE = 0.05
_LEAST_PRICE, _FIRST_PRICE, _MOST_PRICE = 0.1, 3.0, 1e4  # of a metre, in units of the heat too
_TURNOVER = 6  # how many times over the batch is replaced
# A move that is slow to converge is given up, as one that breaches every limit by many metres.
_TRIALS, _STRAGGLING, _UNSOLVED = 12, 1 / 32, 1e3


class Schedule(NamedTuple):
    key: UInt32[AnyArray, " 2"]
    steps: Int[AnyArray, ""]
    heat: Float[AnyArray, ""]  # a cost
    resized: Int[AnyArray, "variables options strides"]  # the option that each stride leads to


class Walkers(NamedTuple):
    design: Positions
    cost: Float[Array, " designs"]
    breach: Float[Array, "loadings limits designs"]
    iterate: newton.Iterate  # by loading


class Annealing(NamedTuple):
    walkers: Walkers
    price: Float[Array, "loadings limits 1"]
    # The cheapest design without a breach that each place in the batch has tried.
    best: Positions
    best_cost: Float[Array, " designs"]

    def energy(self, walkers: Walkers) -> Float[Array, " designs"]:
        return walkers.cost + (self.price * walkers.breach).sum(axis=(0, 1))


def init(
    schedule: Schedule, designs: Int[np.ndarray, "variables designs"], near: Duals
) -> Annealing:
    """From the relaxations that were rounded. Being unsolved, each design takes its first move."""
    breach = np.full_like(near.log_price, _UNSOLVED)
    cost = np.full_like(breach[0, 0], np.inf)
    price = np.full_like(breach[..., :1], _FIRST_PRICE * schedule.heat)
    walkers = Walkers(*jax.device_put((designs, cost, breach, near.iterate)))
    return Annealing(walkers, jax.device_put(price), walkers.design, walkers.cost)


def advance(
    objective: Objective, schedule: Schedule, now: Annealing, first: Array, stop: Array
) -> Annealing:
    """A span of steps, and then the selection that is due."""
    now = lax.fori_loop(first, stop, lambda index, now: _step(objective, schedule, index, now), now)
    order = jnp.argsort(now.energy(now.walkers))
    places = jnp.arange(len(order))
    replaced = len(order) * jnp.minimum(_TURNOVER * (stop - first) / schedule.steps, 0.5)
    kept = order[jnp.where(places < len(order) - replaced, places, places[::-1])]
    return now._replace(walkers=jax.tree.map(lambda each: each[..., kept], now.walkers))


def _step(objective: Objective, schedule: Schedule, index: Array, now: Annealing) -> Annealing:
    done = (index / schedule.steps).astype(now.price.dtype)
    key = jnp.asarray(schedule.key)
    (which, stride), (luck, _) = uniform_pair(key, index, (2, len(now.best_cost)))
    designs = _moved(schedule, now.walkers.design, which, stride)
    tried = _solve(objective, designs, now.walkers.iterate)

    allowed = -jnp.log(luck) * schedule.heat * falling(_TEMPERATURE, done)
    taken = now.energy(tried) - now.energy(now.walkers) < allowed
    walkers = jax.tree.map(lambda new, old: jnp.where(taken, new, old), tried, now.walkers)

    breaching = (walkers.breach > 0).mean(axis=-1, keepdims=True, dtype=now.price.dtype)
    price = now.price * (1 + _PRICE_RATE * (breaching - falling(_BREACHING, done)))
    price = jnp.clip(price, _LEAST_PRICE * schedule.heat, _MOST_PRICE * schedule.heat)

    better = (tried.breach.sum(axis=(0, 1)) == 0) & (tried.cost < now.best_cost)
    best = jnp.where(better, tried.design, now.best)
    return Annealing(walkers, price, best, jnp.where(better, tried.cost, now.best_cost))


def _moved(schedule: Schedule, designs: Positions, which: Array, stride: Array) -> Positions:
    variable = jnp.int32(which * len(designs))
    option = designs[variable, jnp.arange(len(variable))]
    option = schedule.resized[variable, option, jnp.int32(stride * len(STRIDES))]
    variable, option = lax.optimization_barrier((variable, option))
    changed = jnp.arange(len(designs))[:, None] == variable
    return lax.optimization_barrier(jnp.where(changed, option, designs))


def _solve(objective: Objective, designs: Positions, start: newton.Iterate) -> Walkers:
    system, (laid, per_area) = objective.system, objective.lay(designs)
    tolerance = objective.tolerance._replace(trials=_TRIALS)
    stragglers = int(_STRAGGLING * designs.shape[1])

    def one(loading: tuple[Conditions, Bounds, newton.Iterate]) -> tuple[Array, newton.Iterate]:
        conditions, bounds, start = loading
        solution = newton.solve(system, conditions, laid, tolerance, start, stragglers)
        slack = jnp.concatenate(bounds.slacks(system, laid.pipes, per_area, solution))
        solved = solution.converged & ~solution.cut_off
        return jnp.where(solved, jnp.clip(-slack, 0, _UNSOLVED), _UNSOLVED), solution.iterate

    breach, iterate = lax.map(one, (objective.conditions, objective.bounds, start))
    return Walkers(designs, objective.cost(designs), breach, iterate)
