"""The compiled steps, as they are built for a GPU."""

import re

import jax
import numpy as np
import pytest

from jaxwdn._search.hybrid.starts import annealing, relaxation
from jaxwdn._search.hybrid.tasks.scoring import solve_chunk
from jaxwdn._search.hybrid.tasks.working_set import survey
from tests.support.hybrid import relaxing, space_of

KEY = np.uint32([1, 2])


def test_knots_rise_in_diameter_and_cost_whatever_the_action():
    interpolation = space_of("town").interpolation
    new = np.diff(interpolation.option) != 0
    assert (np.diff(interpolation.at)[new] > 0).all()
    assert (np.diff(interpolation.cost)[new] > 0).all()
    assert np.array_equal(interpolation.nearest(interpolation.at), interpolation.option)


@pytest.mark.parametrize("rounded", [False, True])
def test_each_value_is_placed_between_its_own_knots(rounded):
    interpolation = space_of("town").interpolation
    low, high = interpolation.ends
    x = np.float32(low + (high - low) * np.linspace(0, 1, 50))
    below, above, gap = map(
        np.asarray, jax.jit(type(interpolation).place)(interpolation, x, rounded)
    )
    assert (above >= 0).all() and (above <= gap + 1e-6).all()
    at = np.take_along_axis(interpolation.at, below, 1) + above
    nearest = np.abs(interpolation.at[:, None] - x[..., None]).argmin(axis=2)
    assert at == pytest.approx(
        np.take_along_axis(interpolation.at, nearest, 1) if rounded else x, abs=1e-5
    )


def test_an_omitted_pipe_opens_at_the_cost_of_its_first_size():
    interpolation = space_of("new-york").interpolation
    x = interpolation.at[:, 1:2] + np.linspace(-5, -1e-4, 2000)
    slope = np.asarray(interpolation.opening_slope(x))
    assert np.trapezoid(slope, x) == pytest.approx(interpolation.cost[:, 1], rel=1e-3)
    assert np.isinf(interpolation.opening_slope(interpolation.at[:, 2:])).all()


def test_every_step_lowers_for_cuda_with_no_host_callback_or_cpu_trick():
    space = space_of("town", serial=False, resilient=True)
    objective, designs = space.objective, np.zeros((space.variables, 64), np.int32)
    *_, state, span = relaxed = relaxing(space, np.float32(designs))
    cooling = annealing.Cooling.of(space, KEY, steps=10, temperature=1)
    walk = annealing.begin(cooling, designs, state.iterate, objective.limits)
    for function, arguments in [
        (annealing.advance, (objective, cooling, walk, span)),
        (relaxation.first_iterate, (objective, space.interpolation, state.log_diameters)),
        (relaxation.advance, relaxed),
        (solve_chunk, (objective, designs)),
        (solve_chunk, (objective, designs, jax.tree.map(lambda x: x[..., :1], state.iterate))),
        (survey, (objective, designs[:, :1])),
    ]:
        text = jax.export.export(jax.jit(function), platforms=["cuda"])(*arguments).mlir_module()
        assert "stablehlo.while" in text
        assert not re.search(
            r"xla_cpu|@\w*callback|stablehlo\.(send|recv|dot|convolution)|xf64", text
        )


def test_relaxations_reach_the_cost_of_split_pipes_on_a_gpus_code_path():
    space = space_of("two-loop", serial=False)
    x = space.interpolation.at[:, :1] * np.random.default_rng(0).random((8, 32), np.float32)

    @jax.jit
    def relax(objective, interpolation, plan, state, span):
        iterate = relaxation.first_iterate(objective, interpolation, state.log_diameters)
        return relaxation.advance(
            objective, interpolation, plan, state._replace(iterate=iterate), span
        )

    values = relax(*relaxing(space, x, sharpness=1)).value * space.interpolation.dearest
    # Whole sizes cost 419,000 at best. Splitting pipes saves a few per cent.
    assert float(values.min()) == pytest.approx(405_000, rel=0.02)


def test_annealing_alone_takes_the_smallest_pipes_to_the_optimum():
    space = space_of("two-loop", serial=False)
    objective, designs = space.objective, np.zeros((8, 256), np.int32)
    near = jax.jit(relaxation.first_iterate)(objective, space.interpolation, np.float32(designs))
    cooling = annealing.Cooling.of(space, KEY, steps=2000, temperature=20_000)
    state = jax.device_put(annealing.begin(cooling, designs, near, objective.limits))
    advance = jax.jit(annealing.advance)
    for first in range(0, 2000, 50):
        state = advance(objective, cooling, state, np.int32([first, first + 50]))
    assert state.best_cost.min() == 419_000
    assert space.price(np.asarray(state.best[:, state.best_cost.argmin()])) == 419_000


def test_a_move_stays_among_the_options_of_its_own_pipe():
    space = space_of("town")
    assert len(set(space.counts)) > 1
    for variable, count in enumerate(space.counts):
        by_size = space.by_size[variable, :count].tolist()
        down, up = space.resized((-1, 1))[variable, by_size].T.tolist()
        assert down == [by_size[1], *by_size[:-1]] and up == [*by_size[1:], by_size[-1]]
