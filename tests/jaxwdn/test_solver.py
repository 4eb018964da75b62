import pickle
import re
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxwdn
from experiments.derivatives import disagreement
from jaxwdn._epanet.simulator import solve
from tests.support.networks import SQUARE, SQUARE_HEADS, TOWER, read

# The tower's town with a zone behind a PRV, another behind a PSV, a leak and dead ends.
ZONES = (
    TOWER.replace("[RESERVOIRS]", "Low 2 3\nFar 1 4\nSpill 5 2\nEnd 9 0\nShut 9 0\n[RESERVOIRS]")
    + """\
[VALVES]
Reduce Jc Low 100 PRV 25
Sustain Far Spill 100 PSV 24.5
[PIPES]
Ph Far Low 300 100 120 4 Open
Pi Jb Far 900 30 100 0 CV
Pj Jd Spill 800 40 110 0 Open
Pk End Jb 100 100 120 0 Open
Pl Ja Jd 100 100 120 0 Closed
Pm Ja Shut 100 100 120 0 Closed
[EMITTERS]
Spill 1.2
"""
).replace("Pattern Timestep 3", "Pattern Timestep 3\nPattern Start 12")


def solver_of(text, folder):
    (folder / "net.inp").write_text(text)
    return jaxwdn.Solver(folder / "net.inp")


@pytest.fixture(scope="module")
def zones(tmp_path_factory):
    return solver_of(ZONES, tmp_path_factory.mktemp("zones"))


@pytest.fixture(scope="module")
def square(tmp_path_factory):
    return solver_of(SQUARE, tmp_path_factory.mktemp("square"))


def test_it_gives_epanets_state_as_the_tank_sets_off_its_controls_and_fills(zones):
    levels = [0.5, 2, 3, 4.8, 5]
    factors = np.random.default_rng(0).uniform(0.9, 1.1, (3, len(zones.pipes)))
    diameter, roughness = zones.diameter * factors[0], zones.roughness * factors[1]
    demand = zones.demand * factors[2, : len(zones.junctions)]
    with jax.enable_x64(True):
        heads = np.array([[12, 55 + level] for level in levels])
        solved = jax.vmap(zones, (None, None, None, 0))
        state = solved(diameter, roughness, demand, heads)
        behind_a_closed_pipe = 0.001 * (np.array(zones.junctions) == "Shut")
        assert not solved(diameter, roughness, demand + behind_a_closed_pipe, heads).converged.any()
    state = jax.tree.map(np.asarray, state)
    assert state.converged.all() and state.head.dtype == np.float64
    assert (state.flow[:, zones.links.index("U")] > 0).tolist() == [True] * 3 + [False] * 2

    pipes = [zones.links.index(pipe) for pipe in zones.pipes]
    for lane, level in enumerate(levels):
        model = read(ZONES.replace("T 55 2.5", f"T 55 {level}").replace("Src 10", "Src 12"))
        laid = {
            "diameter": model.network.diameter.copy(),
            "roughness": model.network.roughness.copy(),
        }
        laid["diameter"][pipes], laid["roughness"][pipes] = diameter, roughness
        loading = model.loading()[0]
        loading.demand[:] = demand
        expected = solve(model, loading, **laid)
        assert state.head[lane] == pytest.approx(expected.heads, abs=1e-3)
        assert state.pressure[lane] == pytest.approx(
            expected.heads[:-2] - model.network.elevation, abs=1e-3
        )
        assert state.flow[lane] == pytest.approx(expected.flows, abs=1e-6)
        speed = np.abs(expected.flows[pipes]) / (np.pi / 4 * diameter**2)
        assert state.velocity[lane] == pytest.approx(speed, abs=1e-3)
    held = [zones.junctions.index(name) for name in ("Low", "Far")]
    assert state.pressure[2, held] == pytest.approx([25, 24.5], abs=1e-4)


def test_grad_and_jvp_agree_with_central_differences(zones):
    assert np.max([*disagreement(zones).values()]) < 1e-4


def test_second_derivatives_are_the_slopes_of_the_gradient(zones):
    drawn = zones.diameter, zones.roughness, zones.demand

    def total(factors):
        factors = jnp.split(factors, len(zones.pipes) * np.array([1, 2]))
        state = zones(*map(jnp.multiply, factors, drawn))
        return (state.pressure**2).sum() + 1e3 * state.flow.sum() + state.velocity.sum()

    along, step = np.random.default_rng(0).standard_normal(sum(map(len, drawn))), 1e-5
    with jax.enable_x64(True):
        both = jax.jit(lambda factors: jax.jvp(jax.grad(total), (factors,), (along,)))
        up, here, down = (np.asarray(both(1 + each * along)) for each in (step, 0, -step))
    assert here[1] == pytest.approx((up[0] - down[0]) / (2 * step), rel=1e-3, abs=1e-3)


def test_a_hessian_through_a_scan_follows_the_law(square):
    def head(scale):
        return square(diameter=scale * square.diameter).head[3]

    curvature = jax.jit(jax.hessian(lambda scale: jax.lax.map(head, scale * jnp.ones(2)).mean()))
    # Scaled alike, the pipes keep their flows, and the loss goes as the scale to the -4.871.
    assert curvature(1.0) == pytest.approx(-4.871 * 5.871 * (62 - SQUARE_HEADS[3]), rel=1e-3)


def test_nested_vmaps_give_each_design_its_own_state_and_flag_failures(square):
    factors = np.linspace(0.5, 1.5, 101, dtype=np.float32)
    diameters = np.tile(square.diameter, (5, 1)).astype(np.float32)
    diameters[1] *= 2
    diameters[2:, 3] = np.nan, 0, -0.1
    over_demands = jax.vmap(lambda d, q: square(diameter=d, demand=q), (None, 1))
    demands = square.demand[:, None].astype(np.float32) * factors
    with jax.enable_x64(True):
        state = jax.jit(jax.vmap(over_demands, (0, None)))(diameters, demands)
    assert {each.dtype.name for each in state} == {"float32", "bool"}
    assert state.converged.tolist() == [[lane < 2] * 101 for lane in range(5)]
    # Under Hazen and Williams's law, every loss scales alike.
    loss = (62 - np.array(SQUARE_HEADS)) * factors[:, None] ** 1.852
    assert np.asarray(state.head[:2]) == pytest.approx(
        62 - np.stack([loss, loss / 2**4.871]), abs=2e-3
    )


def test_vmap_adds_lanes_and_lowers_for_cuda_with_no_host_callback_or_cpu_trick(zones):
    slopes = jax.vmap(jax.grad(lambda diameter: zones(diameter).pressure.min()))
    batch = jax.ShapeDtypeStruct((100, len(zones.pipes)), np.float32)
    text = jax.export.export(jax.jit(slopes), platforms=["cuda"])(batch).mlir_module()
    assert re.search(r"stablehlo\.while.*tensor<\d+x100xf32>", text)
    assert not re.search(r"xla_cpu|@\w*callback|xf64|stablehlo\.dot", text)


@pytest.mark.parametrize(
    "given, message",
    [
        ({"diameter": np.ones(5)}, r"diameter: its shape is \(5,\).*\(6,\).*solver.pipes\."),
        ({"demand": np.ones((3, 4))}, r"demand: its shape is \(3, 4\).*solver.junctions.*jax.vmap"),
        ({"source_head": 60.0}, r"source_head: its shape is \(\).*\(1,\).*solver.sources"),
        ({"roughness": ["smooth"] * 6}, "roughness: it is not an array of numbers"),
        ({"roughness": np.ones(6, complex)}, "roughness: it holds complex"),
    ],
)
def test_a_wrong_argument_is_named(square, given, message):
    with pytest.raises(jaxwdn.InputError, match=message):
        square(**given)


def test_it_takes_a_wntr_model_and_refuses_what_is_no_network(square, tmp_path):
    import wntr

    (tmp_path / "net.inp").write_text(SQUARE)
    solver = jaxwdn.Solver(wntr.network.WaterNetworkModel(str(tmp_path / "net.inp")))
    assert jax.eval_shape(solver).head.dtype == np.float32
    solver = pickle.loads(pickle.dumps(solver))
    assert solver.pipes == square.pipes and solver.junctions == ("Ja", "Jb", "Jc", "Jd")
    assert solver.demand == pytest.approx([0.006, 0.009, 0.007, 0.011], rel=1e-4)
    assert (solver.length[0], solver.diameter[0]) == pytest.approx((420, 0.25))
    for wrong, message in ((7, "is not a network"), (tmp_path / "absent.inp", "absent.inp")):
        with pytest.raises(jaxwdn.InputError, match=message):
            jaxwdn.Solver(wrong)


def test_it_changes_none_of_the_users_settings(tmp_path):
    (tmp_path / "net.inp").write_text(SQUARE)
    script = """
import os, sys, jax
before = dict(jax.config.values), dict(os.environ)
import jaxwdn
jax.eval_shape(jaxwdn.Solver(sys.argv[1]))
assert before == (dict(jax.config.values), dict(os.environ))
"""
    subprocess.run([sys.executable, "-c", script, tmp_path / "net.inp"], check=True)
