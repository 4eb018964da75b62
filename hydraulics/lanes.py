"""Lets JAX's transformations use code that is written for a batch, with a lane for each design.

Left to itself, `vmap` would batch each row operation, and hold every design up for the slowest.
Here the batch axes of any number of `vmap`s become one, which is then walked in chunks. This takes
a primitive: `custom_vmap` cannot be transposed, and JAX loses a `custom_jvp` in some nestings.
"""

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir, partial_eval
from jaxtyping import Array, Shaped

from hydraulics.batching import in_chunks
from hydraulics.compiling import AnyArray, as_one_kernel
from hydraulics.rows import take

Arrays = Sequence[Array]
Batch = Shaped[Array, "designs rows"]  # or with one design, which then stands for all


class Kernel(NamedTuple):
    # From (serial, stragglers, *arguments) to its results, and which lanes have converged. Arrays
    # have a column for each lane, or an argument one that serves all.
    run: Callable[..., tuple[Arrays, Array]]
    chunk: Callable[[bool], int]  # given `serial`
    results: tuple[tuple[int, Any], ...]  # the rows and dtype of each
    # For one design, from arguments, their tangents and results, to the leading results' tangents.
    jvp: Callable[[Arrays, Arrays, Arrays], Arrays]
    # If it is linear in its last arguments, which are shaped as its results.
    transposed: Callable[[], "Kernel"] | None = None


def in_lanes(kernel: Kernel, *arrays: Shaped[Array, " _"]) -> Arrays:
    """The kernel's results for one design."""
    return [each[0] for each in _bind(kernel, [array[None] for array in arrays])]


def _bind(kernel: Kernel, arrays: Sequence[Batch]) -> list[Batch]:
    return _lanes.bind(*arrays, kernel=kernel, kept=tuple(range(len(kernel.results))))


def _count(arrays: Sequence[Any]) -> int:
    return np.broadcast_shapes(*(array.shape[:1] for array in arrays))[0]


def _shapes(*arrays: Any, kernel: Kernel, kept: tuple[int, ...]) -> list[Any]:
    results = (kernel.results[index] for index in kept)
    return [jax.core.ShapedArray((_count(arrays), rows), dtype) for rows, dtype in results]


def _run(*arrays: Batch, kernel: Kernel, kept: tuple[int, ...], serial: bool) -> list[Batch]:
    count, chunk = _count(arrays), kernel.chunk(serial)

    def solve(batches: Iterable[Batch], stragglers: Array | int) -> tuple[list[Batch], Array]:
        found, converged = kernel.run(serial, stragglers, *(batch.T for batch in batches))
        return [found[index].T for index in kept], converged

    def attempt(designs: Array, stragglers: Array) -> tuple[list[Batch], Array]:
        # Fused with the transposition, this would read main memory against its grain.
        chosen = (x if len(x) == 1 else take_apart(x, designs, serial) for x in arrays)
        return solve(chosen, stragglers)

    if 0 < count <= chunk:
        return solve(arrays, 0)[0]
    blank = [jnp.zeros(x.shape, x.dtype) for x in _shapes(*arrays, kernel=kernel, kept=kept)]
    return in_chunks(attempt, jnp.ones(count, bool), blank, chunk) if count else blank


def take_apart(array: Array, rows: AnyArray, serial: bool) -> Array:
    """`take`, fused with nothing. A user's `jit` ignores `optimization_barrier` on a CPU."""
    if not (serial and len(array) > 1 and array.size and len(rows) > 1):
        return take(array, rows)
    blank = jnp.zeros((len(rows), *array.shape[1:]), array.dtype)
    return as_one_kernel(_row_by_row, blank, array, rows)


def _row_by_row(taken: Array, array: Array, rows: Array) -> Array:
    # XLA would split one large gather over the cores, and then fail to compile it in a kernel.
    def copy(index: Array, taken: Array) -> Array:
        return lax.dynamic_update_index_in_dim(taken, take(array, rows[index][None]), index, 0)

    return lax.fori_loop(np.uint32(0), np.uint32(len(rows)), copy, taken)


def _fold(arrays: Arrays, axes: Sequence[int | None], **params: Any) -> tuple[Arrays, list[int]]:
    """Makes one more axis of `vmap` a part of the designs' axis."""
    stacks = [
        array[None] if axis is None else jnp.moveaxis(array, axis, 0)
        for array, axis in zip(arrays, axes, strict=True)
    ]
    outer, inner = np.broadcast_shapes(*(stack.shape[:2] for stack in stacks))

    def folded(stack: Array) -> Batch:
        if stack.shape[:2] == (1, 1):
            return stack[0]
        return lax.collapse(jnp.broadcast_to(stack, (outer, inner, stack.shape[2])), 0, 2)

    found = _lanes.bind(*map(folded, stacks), **params)
    return [each.reshape(outer, inner, each.shape[1]) for each in found], [0] * len(found)


def _jvp(
    arrays: Arrays, tangents: Sequence[Any], *, kernel: Kernel, kept: tuple[int, ...]
) -> tuple[Arrays, list[Any]]:
    found = _bind(kernel, arrays)
    given = arrays, [*map(ad.instantiate_zeros, tangents)], found
    axes = jax.tree.map(lambda array: None if len(array) == 1 else 0, given)
    given = jax.tree.map(lambda array: array[0] if len(array) == 1 else array, given)
    changes: list[Any] = [*jax.vmap(kernel.jvp, axes, axis_size=_count(arrays))(*given)]
    changes += [ad.Zero(jax.typeof(each).to_tangent_aval()) for each in found[len(changes) :]]
    return [found[index] for index in kept], [changes[index] for index in kept]


def _transpose(
    cotangents: Sequence[Any], *arrays: Any, kernel: Kernel, kept: tuple[int, ...]
) -> list[Array | None]:
    assert kernel.transposed is not None
    weights = [jnp.zeros((1, rows), dtype) for rows, dtype in kernel.results]
    for index, cotangent in zip(kept, cotangents, strict=True):
        weights[index] = ad.instantiate_zeros(cotangent)
    fixed, linear = arrays[: -len(weights)], arrays[-len(weights) :]

    def of(array: Any, weight: Batch) -> Batch | None:
        if not ad.is_undefined_primal(array):
            return None
        return weight.sum(axis=0, keepdims=True) if array.aval.shape[0] == 1 else weight

    return [None] * len(fixed) + [*map(of, linear, _bind(kernel.transposed(), [*fixed, *weights]))]


def _prune(used: list[bool], equation: Any) -> tuple[list[bool], Any]:
    """XLA would store and transpose results that nothing reads, since loops carry them."""
    places = np.flatnonzero(used).tolist()
    pruned = equation.replace(
        outvars=[equation.outvars[place] for place in places],
        params=equation.params
        | {"kept": tuple(equation.params["kept"][place] for place in places)},
    )
    return [bool(places)] * len(equation.invars), pruned if places else None


_lanes = Primitive("in_lanes")
_lanes.multiple_results = True
_lanes.def_abstract_eval(_shapes)
_lanes.def_impl(partial(_run, serial=False))
batching.primitive_batchers[_lanes] = _fold
ad.primitive_jvps[_lanes] = _jvp
ad.primitive_transposes[_lanes] = _transpose
partial_eval.dce_rules[_lanes] = _prune
# The platform is known only now, so one traced function serves a CPU and a GPU.
mlir.register_lowering(_lanes, mlir.lower_fun(partial(_run, serial=False)))
mlir.register_lowering(_lanes, mlir.lower_fun(partial(_run, serial=True)), platform="cpu")
