import jax.numpy as jnp
import numpy as np
import pytest

import jaxwdn
from experiments.workloads import benchmark, random_designs
from hydraulics import from_rest
from tests.jaxwdn.test_evaluate import in_epanet


def test_the_secant_reaches_the_flow_that_a_drop_drives_and_is_the_tangent_at_the_solution():
    flow, driven = np.float32(2), np.float32([2, 0.5, 7, -3])
    loss, slope, drop = flow**2, 2 * flow, driven * np.abs(driven)
    # With no flow in its chord, nothing draws the ratio towards 1.
    secant = from_rest._secant(np.int32(1), loss, slope, 0 * flow, drop)
    assert secant[0] == slope
    assert flow + (drop - loss) / secant == pytest.approx(driven, rel=1e-5)
    assert from_rest._secant(np.int32(1), *jnp.float32([0, 3, 0, 0])) == 3  # at rest


def test_float64_from_a_float32_start_is_as_exact_whatever_the_batch(data):
    problem = benchmark(data, "fossolo")
    choices = random_designs(problem, 1000)
    whole = jaxwdn.evaluate(problem, choices)
    assert whole.converged.all()
    parts = [jaxwdn.evaluate(problem, part).pressures for part in np.split(choices[::-1], 10)]
    assert np.array_equal(np.concatenate(parts)[::-1], whole.pressures)
    expected = in_epanet(problem, choices)
    assert np.allclose(whole.pressures[:, 0], expected, rtol=1e-6, atol=1e-4)
