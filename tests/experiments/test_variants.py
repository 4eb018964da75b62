from types import SimpleNamespace

import jax.numpy as jnp
import numpy as np
import pytest

from experiments.variants import Constrained, Guarded

COST = jnp.array([100.0, 60.0, 50.0, 10.0])
VIOLATION = jnp.array([0.0, 0.5, 2.0, 30.0])


@pytest.mark.parametrize(
    ("rule", "places"),
    [
        ({}, [0, 1, 2, 3]),
        ({"weight": 10.0}, [2, 0, 1, 3]),
        ({"weight": 1.0}, [3, 2, 1, 0]),
        ({"tolerance": 1.0}, [1, 0, 2, 3]),
        ({"graded": False}, [0, 1, 1, 1]),
    ],
)
def test_each_rule_orders_designs_its_own_way(rule, places):
    fitness = Constrained(**rule).fitness(COST, VIOLATION)
    assert np.unique(fitness, return_inverse=True)[1].tolist() == places


@pytest.mark.parametrize(("guarded", "reborn"), [(0, [3]), (1, [3]), (2, [3, 4]), (3, [3, 4, 5])])
def test_a_particle_on_a_good_particles_best_is_regenerated(guarded, reborn):
    # One variable. Particles 0 to 2 stand on their own bests, and 3 to 5 stand on those too.
    swarm = SimpleNamespace(
        X=jnp.array([[10, 11, 12, 10, 11, 12]]),
        P=jnp.array([[10, 11, 12, 13, 14, 15]]),
        P_fitness=jnp.arange(6),
    )
    superposed = Guarded(guarded=guarded).superposed(swarm, jnp.full((1, 6), 10), jnp.zeros(6, int))
    assert np.flatnonzero(superposed).tolist() == reborn
