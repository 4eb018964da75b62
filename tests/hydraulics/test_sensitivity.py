import jax
import jax.numpy as jnp
import numpy as np
import pytest

from hydraulics import newton, sensitivity
from hydraulics.compiling import jit
from hydraulics.status import ACTIVE
from tests.support.solver import Arranged

TIGHT = newton.Tolerance(1e-11, 1e-9, 0.0)
STEP = 1e-5


@pytest.mark.parametrize(
    "features",
    [
        ["darcy-weisbach", "minor-loss", "closed"],
        ["prv", "psv", "one-point-pump", "emitter", "check-valve"],
    ],
    ids=["pipes", "devices"],
)
def test_jvp_and_grad_agree_with_finite_differences(features):
    net, rng = Arranged(60, 10, features), np.random.default_rng(0)
    diameters = net.around_drawn(4)
    direction = diameters * rng.standard_normal(diameters.shape)
    weights = [
        rng.standard_normal((len(rows), 4)) for rows in (net.assembly.nodes, net.assembly.links)
    ]

    def derivatives(system, conditions, diameters):
        def solved(diameters):
            solution = sensitivity.solve(system, conditions, net.design(diameters), TIGHT)
            return (solution.heads, solution.flows), solution

        def weighted(diameters):
            return sum(jnp.vdot(w, x) for w, x in zip(weights, solved(diameters)[0], strict=True))

        return *jax.jvp(solved, (diameters,), (direction,), has_aux=True), jax.grad(weighted)(
            diameters
        )

    compiled = jit(derivatives, "cpu")
    _, tangents, solution, gradient = compiled(net.system, net.conditions, diameters)
    up, down = (
        compiled(net.system, net.conditions, diameters + s * direction)[0] for s in (STEP, -STEP)
    )
    differences = [np.asarray(a - b) / (2 * STEP) for a, b in zip(up, down, strict=True)]

    assert solution.converged.all()
    if valves := net.system.regulators:
        status = solution.iterate.switches.status[valves.edge - net.system.monitored.start]
        assert set(valves.side[np.any(status == ACTIVE, axis=1), 0]) == {1, -1}
    for tangent, difference in zip(tangents, differences, strict=True):
        assert np.asarray(tangent) == pytest.approx(difference, abs=1e-4 * np.abs(difference).max())
    expected = sum((w * x).sum(axis=0) for w, x in zip(weights, differences, strict=True))
    assert np.asarray(gradient * direction).sum(axis=0) == pytest.approx(expected, rel=1e-4)
