"""The compiled steps, as they are built for a GPU."""

import re

import jax
import numpy as np
import pytest

from jaxwdn._search.hybrid import probe, relaxation, stages
from jaxwdn._search.hybrid.space import Space
from tests.support.studies import example


def test_rungs_rise_in_bore_and_cost_whatever_the_action():
    space = Space(example("town"), "cpu")
    ladder = space.ladder
    new = np.diff(ladder.option) != 0
    assert (np.diff(ladder.bore)[new] > 0).all() and (np.diff(ladder.cost)[new] > 0).all()
    for rung in range(ladder.bore.shape[1]):
        assert np.array_equal(ladder.nearest(ladder.bore[:, rung]), ladder.option[:, rung])


def test_every_step_lowers_for_cuda_with_no_host_callback_or_cpu_trick():
    space, zero = Space(example("town"), "gpu"), np.int32(0)
    objective, ladder = space.objective, space.ladder
    start = (objective, ladder, np.zeros((space.variables, 64), np.float32), np.float32(3))
    scatter = (objective, np.zeros((2, 2), np.uint32), np.zeros((2, space.variables, 4), np.int32))
    relaxed, swarms = (
        jax.eval_shape(relaxation.init, *start),
        jax.eval_shape(stages._scatter, *scatter),
    )
    for function, arguments in [
        (relaxation.init, start),
        (relaxation.advance, (objective, ladder, relaxed, zero, zero)),
        (probe.solve_chunk, (objective, np.zeros((space.variables, 64), np.int32))),
        (stages._iterate, (objective, swarms, zero, zero)),
    ]:
        text = jax.export.export(jax.jit(function), platforms=["cuda"])(*arguments).mlir_module()
        assert "stablehlo.while" in text
        assert not re.search(r"xla_cpu|@\w*callback|stablehlo\.(send|recv|dot|convolution)", text)


def test_relaxations_reach_the_cost_of_split_pipes_on_a_gpus_code_path():
    space = Space(example("two-loop"), "gpu")
    bores = space.ladder.bore[:, :1] * np.random.default_rng(0).random((8, 32), np.float32)

    @jax.jit
    def relax(objective, ladder, bores):
        start = relaxation.init(objective, ladder, bores, np.float32(1))
        return relaxation.advance(objective, ladder, start, 0, relaxation.STEPS).value

    values = relax(space.objective, space.ladder, bores) * space.costs.max(axis=1).sum()
    # Whole sizes cost 419,000 at best. Splitting pipes saves a few per cent.
    assert float(values.min()) == pytest.approx(405_000, rel=0.02)
