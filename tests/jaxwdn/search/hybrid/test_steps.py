"""The compiled steps, as they are built for a GPU."""

import re

import jax
import numpy as np
import pytest

from jaxwdn._search.hybrid import stages
from jaxwdn._search.hybrid.front.stages import measure_chunk
from jaxwdn._search.hybrid.improve.effects import solve_chunk
from jaxwdn._search.hybrid.space import Space
from jaxwdn._search.hybrid.starts import annealing, relaxation
from jaxwdn._search.hybrid.tasks.working_set import survey
from jaxwdn._search.hybrid.tuning import ANNEALING, RELAXATION
from tests.support.studies import example


def planned(x, sharpness):
    rewards = np.zeros(x.shape[1], np.float32)
    plan = relaxation.Plan(np.int32(RELAXATION.steps), np.float32(sharpness), rewards)
    return x, np.ones(x.shape, bool), plan


def scheduled(space, steps, temperature):
    resized = space.resized(ANNEALING.strides)
    return annealing.Cooling(np.uint32([1, 2]), np.int32(steps), np.float32(temperature), resized)


def test_knots_rise_in_diameter_and_cost_whatever_the_action():
    space = Space(example("town"), jax.devices(), serial=True)
    interpolation = space.interpolation
    new = np.diff(interpolation.option) != 0
    assert (np.diff(interpolation.at)[new] > 0).all() and (
        np.diff(interpolation.cost)[new] > 0
    ).all()
    for knot in range(interpolation.at.shape[1]):
        assert np.array_equal(
            interpolation.nearest(interpolation.at[:, knot]), interpolation.option[:, knot]
        )


def test_an_omitted_pipe_opens_at_the_cost_of_its_first_size():
    interpolation = Space(example("new-york"), jax.devices(), serial=True).interpolation
    x = interpolation.at[:, 1:2] + np.linspace(-5, -1e-4, 2000)
    slope = np.asarray(interpolation.opening_slope(x))
    assert np.trapezoid(slope, x) == pytest.approx(interpolation.cost[:, 1], rel=1e-3)
    assert np.isinf(interpolation.opening_slope(interpolation.at[:, 2:])).all()


def test_every_step_lowers_for_cuda_with_no_host_callback_or_cpu_trick():
    space, zero = Space(example("town"), jax.devices(), False, resilient=True), np.int32(0)
    objective, interpolation = space.objective, space.interpolation
    start = (objective, interpolation, *planned(np.zeros((space.variables, 64), np.float32), 3))
    scatter = (objective, np.zeros((2, 2), np.uint32), np.zeros((2, space.variables, 4), np.int32))
    relaxed, swarms = (
        jax.eval_shape(relaxation.init, *start),
        jax.eval_shape(stages._scatter, *scatter),
    )
    designs = np.zeros((space.variables, 64), np.int32)
    cooling = scheduled(space, steps=10, temperature=1)
    near = jax.tree.map(lambda shape: np.zeros(shape.shape, shape.dtype), relaxed.duals[0])
    walk = (objective, cooling, annealing.init(cooling, designs, near))
    for function, arguments in [
        (annealing.advance, (*walk, zero, zero)),
        (relaxation.init, start),
        (relaxation.advance, (objective, interpolation, relaxed, zero, zero)),
        (solve_chunk, (objective, designs)),
        (solve_chunk, (objective, designs, jax.tree.map(lambda x: x[..., :1], near.iterate))),
        (survey, (objective, designs[:, :1])),
        (measure_chunk, (objective, designs.T)),
        (stages._iterate, (objective, swarms, zero, zero)),
    ]:
        text = jax.export.export(jax.jit(function), platforms=["cuda"])(*arguments).mlir_module()
        assert "stablehlo.while" in text
        assert not re.search(
            r"xla_cpu|@\w*callback|stablehlo\.(send|recv|dot|convolution)|xf64", text
        )


def test_relaxations_reach_the_cost_of_split_pipes_on_a_gpus_code_path():
    space = Space(example("two-loop"), jax.devices(), serial=False)
    log_diameters = space.interpolation.at[:, :1] * np.random.default_rng(0).random(
        (8, 32), np.float32
    )

    @jax.jit
    def relax(objective, interpolation, log_diameters):
        start = relaxation.init(objective, interpolation, *planned(log_diameters, 1))
        return relaxation.advance(objective, interpolation, start, 0, RELAXATION.steps).value

    values = (
        relax(space.objective, space.interpolation, log_diameters) * space.costs.max(axis=1).sum()
    )
    # Whole sizes cost 419,000 at best. Splitting pipes saves a few per cent.
    assert float(values.min()) == pytest.approx(405_000, rel=0.02)


def test_annealing_alone_takes_the_smallest_pipes_to_the_optimum():
    space = Space(example("two-loop"), jax.devices(), serial=False)
    objective, designs = space.objective, np.zeros((8, 256), np.int32)
    near = jax.jit(relaxation.init)(
        objective, space.interpolation, *planned(np.float32(designs), 1)
    )
    cooling = scheduled(space, steps=2000, temperature=20_000)
    state, advance = annealing.init(cooling, designs, near.duals[0]), jax.jit(annealing.advance)
    for first in range(0, 2000, 50):
        state = advance(objective, cooling, state, first, first + 50)
    assert state.best_cost.min() == 419_000
    assert space.cost(np.asarray(state.best[:, state.best_cost.argmin()])) == 419_000


def test_a_stride_stays_among_the_options_of_its_own_pipe():
    space = Space(example("town"), jax.devices(), serial=True)
    assert len(set(space.counts)) > 1
    for variable, count in enumerate(space.counts):
        by_size = space.by_size[variable, :count].tolist()
        down, up = space.resized((-1, 1))[variable, by_size].T.tolist()
        assert down == [by_size[1], *by_size[:-1]] and up == [*by_size[1:], by_size[-1]]
