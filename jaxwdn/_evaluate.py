"""Prices and solves a batch of designs with the JAX solver."""

import dataclasses
import functools
import weakref
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int
from numpy.typing import ArrayLike

from hydraulics.batching import in_chunks
from hydraulics.compiling import jit
from hydraulics.newton import Solution
from hydraulics.tape import take
from jaxwdn._devices import core_count
from jaxwdn._errors import Fault, InputError
from jaxwdn._problem.model import Statement
from jaxwdn._problem.problem import Problem
from jaxwdn._search.objective import Objective, look_up, violation_of
from jaxwdn._search.tables import tabulate

_PRECISIONS = {"float32": np.float32, "float64": np.float64}
# One compiled call takes a slab of designs, so that no size of batch needs compiling anew.
_CHUNKS_A_SLAB = 32
_PRESSURES_A_SLAB = 2**22


@dataclass(frozen=True, eq=False)
class Batch:
    """What the JAX solver finds of each design. EPANET has not seen them."""

    cost: Float[np.ndarray, " designs"]
    feasible: Bool[np.ndarray, " designs"]
    converged: Bool[np.ndarray, " designs"]
    pressures: Float[np.ndarray, "designs loadings junctions"]  # metres


class _Scorer(NamedTuple):
    objective: Objective
    costs: Float[np.ndarray, "pipes options"]  # in float64, whatever the solver's precision
    junction_rows: Int[np.ndarray, " junctions"]
    elevation: Float[np.ndarray, "junctions 1"]


_scorers: "weakref.WeakKeyDictionary[Statement, dict[Any, _Scorer]]" = weakref.WeakKeyDictionary()


def evaluate(
    problem: Problem, choices: ArrayLike, precision: Literal["float32", "float64"] = "float64"
) -> Batch:
    """Solve every row of `choices`, integers of shape (designs, decided pipes), in every loading.

    A design is not feasible if its solve did not converge, if it cuts a demand off, or if it gives
    different choices to pipes that `same_size` ties.
    """
    if precision not in _PRECISIONS:
        raise InputError(Fault("precision", f"{precision!r} is unknown", "Use float32 or float64"))
    statement, dtype = problem._statement, _PRECISIONS[precision]
    choices = _as_table(problem, choices)
    designs, shape = len(choices), (len(statement.cases), len(problem.junctions))
    batch = Batch(
        np.empty(designs),
        np.empty(designs, bool),
        np.empty(designs, bool),
        np.empty((designs, *shape), dtype),
    )
    (device,) = jnp.zeros(()).devices()
    scorer = _scorer(statement, dtype, device)
    chunk = scorer.objective.chunk
    slab = chunk * int(np.clip(_PRESSURES_A_SLAB // (chunk * np.prod(shape)), 1, _CHUNKS_A_SLAB))
    widest, ceiling = max(problem.option_counts), np.iinfo(choices.dtype).max + 1

    def fill(first: int) -> None:
        part = choices[first : first + slab]
        padded = np.zeros((slab, part.shape[1]), np.min_scalar_type(widest))
        padded[: len(part)] = part
        # Read as unsigned, a negative number is out of range too. The device checks each column.
        if part.view(part.dtype.str.replace("i", "u")).max() >= min(widest, ceiling):
            raise _out_of_range(problem, choices)
        with jax.enable_x64(True):
            results = _compiled(device.platform)(scorer, padded, np.int32(len(part)))
        *results, valid = map(np.asarray, results)
        if not valid[: len(part)].all():
            raise _out_of_range(problem, choices)
        wholes = (batch.cost, batch.feasible, batch.converged, batch.pressures)
        for whole, result in zip(wholes, results, strict=True):
            whole[first : first + slab] = result[: len(part)]

    with ThreadPoolExecutor(core_count()) as pool:
        list(pool.map(fill, range(0, designs, slab)))

    np.add(batch.cost, statement.fixed_cost, out=batch.cost)
    leader = np.unique(statement.variable, return_index=True)[1][statement.variable]
    tied = np.flatnonzero(leader != np.arange(len(leader)))
    batch.feasible[(choices[:, tied] != choices[:, leader[tied]]).any(axis=1)] = False
    return batch


def _scorer(statement: Statement, dtype: type, device: Any) -> _Scorer:
    known = _scorers.setdefault(statement, {})
    if (dtype, device) not in known:
        untied = dataclasses.replace(statement, variable=np.arange(len(statement.links)))
        tables = tabulate(untied, device.platform == "cpu")
        elevation = statement.model.network.elevation
        scorer = _Scorer(
            Objective.from_tables(tables, untied, dtype),
            tables.cost,
            np.argsort(tables.layout.nodes)[: len(elevation)].astype(np.uint32),
            elevation[:, None].astype(dtype),
        )
        with jax.enable_x64(True):
            known[dtype, device] = jax.device_put(scorer, device)
    return known[dtype, device]


@functools.cache
def _compiled(platform: str) -> Any:
    return jit(_score, platform)


def _score(scorer: _Scorer, choices: Int[Array, "slab pipes"], count: Array) -> tuple[Array, ...]:
    objective, slab = scorer.objective, len(choices)

    def read(solution: Solution, slacks: list[Array]) -> tuple[Array, Array]:
        pressures = take(solution.heads, scorer.junction_rows) - scorer.elevation
        return violation_of(solution, slacks) == 0, pressures

    def attempt(designs: Array, stragglers: Array) -> tuple[tuple[Array, ...], Array]:
        positions = jax.lax.optimization_barrier(take(choices, designs)).T.astype(np.int32)
        positions = jax.lax.optimization_barrier(positions)
        (feasible, pressures), converged = objective.by_loading(positions, stragglers, read)
        cost = look_up(scorer.costs, positions).sum(axis=0)
        valid = jnp.all(positions < np.array(objective.option_counts, np.int32)[:, None], axis=0)
        by_design = jnp.moveaxis(pressures, -1, 0)
        return (cost, feasible.all(axis=0), converged, by_design, valid), converged

    loadings = len(objective.conditions.demand)
    empty = (
        jnp.zeros(slab, scorer.costs.dtype),
        jnp.zeros(slab, bool),
        jnp.zeros(slab, bool),
        jnp.zeros((slab, loadings, len(scorer.elevation)), scorer.elevation.dtype),
        jnp.zeros(slab, bool),
    )
    return in_chunks(attempt, jnp.arange(slab) < count, empty, objective.chunk)


def _as_table(problem: Problem, choices: ArrayLike) -> Int[np.ndarray, "designs pipes"]:
    pipes = len(problem.option_counts)
    remedy = f"Give integers of shape (designs, {pipes}), with a column for each of problem.pipes"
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
    cause = f"pipe {problem.pipes[column]} has no option {choices[design, column]}"
    remedy = f"Use 0 to {problem.option_counts[column] - 1}"
    return InputError(Fault(f"choices[{design}, {column}]", cause, remedy))
