"""Prices and solves a batch of designs with the JAX solver."""

import dataclasses
import weakref
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property, partial
from typing import Any, Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int
from numpy.typing import ArrayLike

from hydraulics.batching import STRAGGLER_SHARE
from hydraulics.compiling import compiled, pytree
from hydraulics.rows import take
from jaxwdn._devices import core_count
from jaxwdn._errors import Fault, InputError
from jaxwdn._problem.model import Statement
from jaxwdn._problem.problem import Problem
from jaxwdn._search.objective import Objective
from jaxwdn._search.tables import tabulate

_PRECISIONS = {"float32": np.float32, "float64": np.float64}
# One compiled call takes a slab of designs, so that no size of batch needs compiling anew.
_CHUNKS_A_SLAB = 64
_PRESSURES_A_SLAB = 2**22


@pytree
class Batch:
    """What the JAX solver finds of each design. EPANET has not seen them."""

    cost: Float[np.ndarray, " designs"]
    feasible: Bool[np.ndarray, " designs"]
    converged: Bool[np.ndarray, " designs"]
    pressures: Float[np.ndarray, "designs loadings junctions"]  # metres; a period's lowest

    @cached_property
    def resilience(self) -> Float[np.ndarray, " designs"] | None:
        """None unless every loading is an instant. The first use solves the designs again."""
        later = vars(self).get("_later")
        return later and later()

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_later"}


class _Scorer(NamedTuple):
    objective: Objective  # with its costs in float64, and NaN for an option not offered
    loading_rows: Int[np.ndarray, " loadings"]
    junction_rows: Int[np.ndarray, " junctions"]
    elevation: Float[np.ndarray, "junctions 1"]


_scorers: "weakref.WeakKeyDictionary[Statement, dict[Any, _Scorer]]" = weakref.WeakKeyDictionary()


def evaluate(
    problem: Problem, choices: ArrayLike, precision: Literal["float32", "float64"] = "float64"
) -> Batch:
    """Solve every row of `choices`, integers of shape (designs, decisions), in every loading.

    A design is not feasible if its solve did not converge, if it cuts a demand off, or if it gives
    different choices to pipes that `same_size` ties.
    """
    if precision not in _PRECISIONS:
        raise InputError(Fault("precision", f"{precision!r} is unknown", "Use float32 or float64"))
    statement, dtype = problem._statement, _PRECISIONS[precision]
    choices = _as_table(problem, choices)
    (device,) = jnp.zeros(()).devices()
    scorer = _scorer(statement, dtype, device)
    scores, copied = _score_all(problem, scorer, choices, scorer.objective.chunk // STRAGGLER_SHARE)
    late = np.flatnonzero(~scores.converged)
    if len(late) and len(choices) > scorer.objective.chunk and scorer.objective.instants:
        _put(scores, late, _score_all(problem, scorer, choices[late], 0)[0])
    # The solver keeps designs on the last axis, and turning the array over would only cost time.
    batch = dataclasses.replace(scores, pressures=np.moveaxis(scores.pressures, -1, 0))

    if not statement.lasts:
        vars(batch)["_later"] = partial(_resilience, statement, dtype, device, copied)
    np.add(batch.cost, statement.fixed_cost, out=batch.cost)
    leader = np.unique(statement.variable, return_index=True)[1][statement.variable]
    tied = np.flatnonzero(leader != np.arange(len(leader)))
    batch.feasible[(choices[:, tied] != choices[:, leader[tied]]).any(axis=1)] = False
    return batch


def _resilience(statement: Statement, dtype: type, device: Any, parts: list) -> np.ndarray:
    objective = _scorer(statement, dtype, device, resilient=True).objective
    choices, chunk = np.concatenate(parts or [np.zeros((0, 1), np.int32)]), objective.chunk
    padded = np.pad(choices, ((0, -len(choices) % chunk), (0, 0))).astype(np.int32)
    measure = compiled(_measure, objective.system.serial)
    with jax.enable_x64(True):
        found = [measure(objective, padded[i : i + chunk].T) for i in range(0, len(padded), chunk)]
    return np.concatenate([np.zeros(0), *found])[: len(choices)]


def _measure(objective: Objective, positions: Array) -> Array:
    found: Any = objective.evaluate(positions)
    return jnp.where(found.converged, found.resilience, jnp.nan)


def _put(whole: Batch, designs: Any, part: Batch) -> None:
    """Until `evaluate` returns it, a Batch has its designs on the last axis."""
    jax.tree.map(lambda into, values: into.__setitem__((..., designs), values), whole, part)


def _scorer(statement: Statement, dtype: type, device: Any, resilient: bool = False) -> _Scorer:
    known = _scorers.setdefault(statement, {})
    if (dtype, device, resilient) not in known:
        untied = dataclasses.replace(statement, variable=np.arange(len(statement.variable)))
        tables = tabulate(untied, device.platform == "cpu")
        elevation, costs = (
            statement.model.network.elevation,
            np.where(tables.offered, tables.cost, np.nan),
        )
        scorer = _Scorer(
            dataclasses.replace(
                Objective.from_tables(tables, untied, dtype, resilient), costs=costs
            ),
            np.argsort(np.argsort([bool(c.period) for c in statement.cases], kind="stable")).astype(
                np.uint32
            ),
            np.argsort(tables.assembly.nodes)[: len(elevation)].astype(np.uint32),
            elevation[:, None].astype(dtype),
        )
        with jax.enable_x64(True):
            known[dtype, device, resilient] = jax.device_put(scorer, device)
    return known[dtype, device, resilient]


def _score_all(
    problem: Problem, scorer: _Scorer, choices: np.ndarray, stragglers: int
) -> tuple[Batch, list[np.ndarray]]:
    """Gives up on as many as `stragglers` in each chunk, if there are several chunks.

    It also returns its own compact copy of the choices, in parts.
    """
    chunk, designs = scorer.objective.chunk, len(choices)
    shape = (scorer.objective.loadings, len(scorer.elevation))
    slab = chunk * int(np.clip(_PRESSURES_A_SLAB // (chunk * np.prod(shape)), 1, _CHUNKS_A_SLAB))
    scores = _empty(np.empty, scorer, designs)
    widest = max(problem.option_counts)
    score = compiled(_score, scorer.objective.system.serial)

    def fill(span: slice) -> np.ndarray:
        part = choices[span]
        padded = np.zeros((slab, part.shape[1]), np.min_scalar_type(widest))
        padded[: len(part)] = part
        # Read as unsigned, a negative number is out of range too.
        highest = part.view(part.dtype.str.replace("i", "u")).max()
        with jax.enable_x64(True):
            limits = np.array([len(part), stragglers * (designs > chunk)], np.int32)
            results = score(scorer, padded, limits)
        _put(scores, span, jax.tree.map(lambda each: np.asarray(each)[..., : len(part)], results))
        too_high = highest >= min(widest, np.iinfo(part.dtype).max + 1)
        if too_high or np.isnan(scores.cost[span]).any():
            raise _out_of_range(problem, choices)
        return padded[: len(part)]

    cores = core_count()
    each = min(slab, chunk * max(1, -(-designs // (chunk * cores))))
    spans = [slice(first, first + each) for first in range(0, designs, each)]
    with ThreadPoolExecutor(cores) as pool:
        return scores, list((pool.map if min(cores, len(spans)) > 1 else map)(fill, spans))


def _score(scorer: _Scorer, choices: Int[Array, "slab pipes"], limits: Int[Array, " 2"]) -> Batch:
    objective, chunk, (count, stragglers) = scorer.objective, scorer.objective.chunk, limits

    def one_chunk(index: Array, scores: Batch) -> Batch:
        rows = lax.dynamic_slice_in_dim(choices, index * chunk, chunk)
        positions = lax.optimization_barrier(rows.T.astype(np.int32))
        found: Any = objective.evaluate(positions, stragglers)
        by_loading = take(found.heads, scorer.loading_rows) if objective.periods else found.heads
        heads: Any = jax.vmap(take, (0, None))(by_loading, scorer.junction_rows)
        part = Batch(found.cost, found.violation == 0, found.converged, heads - scorer.elevation)
        put = partial(lax.dynamic_update_slice_in_dim, start_index=index * chunk, axis=-1)
        return jax.tree.map(put, scores, part)

    return lax.fori_loop(0, -(-count // chunk), one_chunk, _empty(lax.empty, scorer, len(choices)))


def _empty(make: Callable[..., Any], scorer: _Scorer, designs: int) -> Batch:
    shape = (scorer.objective.loadings, len(scorer.elevation), designs)
    cost, feasible, converged = (make((designs,), kind) for kind in (np.float64, bool, bool))
    return Batch(cost, feasible, converged, make(shape, scorer.elevation.dtype))


def _as_table(problem: Problem, choices: ArrayLike) -> Int[np.ndarray, "designs pipes"]:
    pipes = len(problem.option_counts)
    remedy = f"Give integers of shape (designs, {pipes}), with a column for each of problem.pipes"
    remedy += " and problem.equipment" * bool(problem.equipment)
    try:
        table = np.asarray(choices)
    except ValueError:
        raise InputError(Fault("choices", "its rows differ in length", remedy)) from None
    if table.ndim != 2 or table.shape[1] != pipes:
        raise InputError(Fault("choices", f"its shape is {table.shape}", remedy))
    if table.dtype.kind not in "iu":
        raise InputError(Fault("choices", f"it holds {table.dtype}", remedy))
    return table


def _out_of_range(problem: Problem, choices: np.ndarray) -> InputError:
    design, column = np.argwhere((choices < 0) | (choices >= problem.option_counts))[0]
    name = [*(f"pipe {pipe}" for pipe in problem.pipes), *problem.equipment][column]
    cause = f"{name} has no option {choices[design, column]}"
    remedy = f"Use 0 to {problem.option_counts[column] - 1}"
    return InputError(Fault(f"choices[{design}, {column}]", cause, remedy))
