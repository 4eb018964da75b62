"""Population annealing: a batch of whole designs, which each try resizing one pipe in every step.

A design may breach limits, under penalty multipliers that the batch shares. A multiplier rises
while too many designs breach its limit, so the batch travels along the edge of what is feasible.
Between spans of steps, copies of the best designs take the places of the worst.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int, UInt32

from hydraulics import newton
from hydraulics.compiling import AnyArray
from jaxwdn._objective.objective import Objective, Positions
from jaxwdn._search.draws import uniform_pair
from jaxwdn._search.hybrid.starts.relaxation import Duals, falling
from jaxwdn._search.hybrid.tuning import ANNEALING


class Cooling(NamedTuple):
    key: UInt32[AnyArray, " 2"]
    steps: Int[AnyArray, ""]
    temperature: Float[AnyArray, ""]  # the first, as a cost
    resized: Int[AnyArray, "variables options strides"]  # the option that each stride leads to


class Population(NamedTuple):
    design: Positions
    cost: Float[Array, " designs"]
    breach: Float[Array, "loadings limits designs"]
    iterate: newton.Iterate  # by loading


class Annealing(NamedTuple):
    population: Population
    multiplier: Float[Array, "loadings limits 1"]
    # The cheapest design without a breach that each place in the batch has tried.
    best: Positions
    best_cost: Float[Array, " designs"]

    def energy(self, population: Population) -> Float[Array, " designs"]:
        return population.cost + (self.multiplier * population.breach).sum(axis=(0, 1))


def init(cooling: Cooling, designs: Int[np.ndarray, "variables designs"], near: Duals) -> Annealing:
    """From the relaxations that were rounded. Being unsolved, each design takes its first move."""
    breach = np.full_like(near.log_multiplier, ANNEALING.unsolved)
    cost = np.full_like(breach[0, 0], np.inf)
    multiplier = np.full_like(breach[..., :1], ANNEALING.multiplier[1] * cooling.temperature)
    population = Population(*jax.device_put((designs, cost, breach, near.iterate)))
    return Annealing(population, jax.device_put(multiplier), population.design, population.cost)


def advance(
    objective: Objective, cooling: Cooling, now: Annealing, first: Array, stop: Array
) -> Annealing:
    """A span of steps, and then the selection that is due."""
    now = lax.fori_loop(first, stop, lambda index, now: _step(objective, cooling, index, now), now)
    order = jnp.argsort(now.energy(now.population))
    places = jnp.arange(len(order))
    replaced = len(order) * jnp.minimum(ANNEALING.turnover * (stop - first) / cooling.steps, 0.5)
    kept = order[jnp.where(places < len(order) - replaced, places, places[::-1])]
    return now._replace(population=jax.tree.map(lambda each: each[..., kept], now.population))


def _step(objective: Objective, cooling: Cooling, index: Array, now: Annealing) -> Annealing:
    done = (index / cooling.steps).astype(now.multiplier.dtype)
    key = jnp.asarray(cooling.key)
    (which, stride), (uniform, _) = uniform_pair(key, index, (2, len(now.best_cost)))
    designs = _moved(cooling, now.population.design, which, stride)
    tried = _solve(objective, designs, now.population.iterate)

    allowed = -jnp.log(uniform) * cooling.temperature * falling(ANNEALING.cooling, done)
    taken = now.energy(tried) - now.energy(now.population) < allowed
    population = jax.tree.map(lambda new, old: jnp.where(taken, new, old), tried, now.population)

    breaching = (population.breach > 0).mean(axis=-1, keepdims=True, dtype=now.multiplier.dtype)
    multiplier = now.multiplier * (
        1 + ANNEALING.multiplier_rate * (breaching - falling(ANNEALING.breaching, done))
    )
    multiplier = jnp.clip(
        multiplier, *(bound * cooling.temperature for bound in ANNEALING.multiplier[::2])
    )

    better = (tried.breach.sum(axis=(0, 1)) == 0) & (tried.cost < now.best_cost)
    best = jnp.where(better, tried.design, now.best)
    return Annealing(population, multiplier, best, jnp.where(better, tried.cost, now.best_cost))


def _moved(cooling: Cooling, designs: Positions, which: Array, stride: Array) -> Positions:
    variable = jnp.int32(which * len(designs))
    option = designs[variable, jnp.arange(len(variable))]
    option = cooling.resized[variable, option, jnp.int32(stride * len(ANNEALING.strides))]
    variable, option = lax.optimization_barrier((variable, option))
    changed = jnp.arange(len(designs))[:, None] == variable
    return lax.optimization_barrier(jnp.where(changed, option, designs))


def _solve(objective: Objective, designs: Positions, start: newton.Iterate) -> Population:
    stragglers = int(ANNEALING.straggling * designs.shape[1])
    found = objective.evaluate(designs, stragglers, start, ANNEALING.trials)
    assert found.solutions is not None  # a problem with a period is not annealed
    solved = (found.solutions.converged & ~found.solutions.cut_off)[:, None]
    breach = jnp.where(solved, jnp.clip(-found.slacks, 0, ANNEALING.unsolved), ANNEALING.unsolved)
    return Population(designs, found.cost, breach, found.solutions.iterate)
