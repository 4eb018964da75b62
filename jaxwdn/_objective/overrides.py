"""What equipment changes in the solver's arrays, tabulated so that each lane has its own."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Int, Shaped, UInt32

from hydraulics.network import Kind
from hydraulics.rows import take
from jaxwdn._model.equipment import Arranged, Change, Equipment
from jaxwdn._model.formulation import Formulation
from jaxwdn._objective.columns import Positions

T = TypeVar("T")
CONDITIONS = "conditions."


class Override(NamedTuple):
    """Entries of one array. Under `CONDITIONS`, every field has a leading axis of loadings."""

    entry: Int[np.ndarray, " entries"]  # counted through all of the array's axes but its lanes
    variable: UInt32[np.ndarray, " entries"]
    values: Shaped[np.ndarray, "entries options"]
    differs: Bool[np.ndarray, "entries options"]  # so that two decisions may share an entry

    def applied(self, drawn: Array, positions: Positions) -> Array:
        chosen, lanes = take(positions, self.variable), positions.shape[1]
        flat = jnp.broadcast_to(drawn.reshape(-1, 1), (drawn.size, lanes))
        values, differs = (jnp.take_along_axis(t, chosen, 1) for t in (self.values, self.differs))
        entry = jnp.where(differs, self.entry[:, None], drawn.size)
        flat = flat.at[entry, np.arange(lanes, dtype=np.int32)].set(values, mode="drop")
        return flat.reshape(*drawn.shape[:-1], lanes)


def overridden(arrays: T, overrides: dict[str, Override], positions: Positions) -> T:
    def one(path: tuple, drawn: Array) -> Array:
        override = overrides.get(_name(path))
        return drawn if override is None else override.applied(drawn, positions)

    return jax.tree.map_with_path(one, arrays)


def tabulate_overrides(
    formulation: Formulation, arranged: Arranged, arrays: dict[str, Any]
) -> dict[str, Override]:
    """`arrays` has all that a `Change` may name, with the conditions stacked by loading."""
    drawn = {_name(path): leaf for path, leaf in jax.tree.leaves_with_path(arrays)}
    variables, found = formulation.variable[len(formulation.links) :], defaultdict(list)
    options = max((len(each.options) for each in formulation.equipment), default=0)
    for each, closes, variable in zip(
        formulation.equipment, formulation.table.closes, variables, strict=True
    ):
        tables: dict[str, np.ndarray] = {}  # by array: all of it, under each option
        for choice in range(len(each.options)):
            for name, rows, value in _changes(each, choice, closes, arranged):
                if name not in drawn:
                    continue
                if name == "operation.rules.live":  # named by rule, and kept by action
                    rows = rows[drawn["operation.rules.rule"]]
                if name not in tables:
                    tables[name] = drawn[name].repeat(options, axis=-1)
                loadings = (slice(None),) * name.startswith(CONDITIONS)
                tables[name][..., choice][(*loadings, *np.index_exp[rows])] = value
        for name, table in tables.items():
            found[name].append(_entries(name, drawn[name], table, variable))
    joined = {name: _joined(parts, name.startswith(CONDITIONS)) for name, parts in found.items()}
    return {name: override for name, override in joined.items() if override.entry.size}


def _changes(
    each: Equipment, choice: int, closes: np.ndarray, arranged: Arranged
) -> Iterator[Change]:
    yield from each.for_solver(choice, arranged)
    if each.options[choice].action == "omit":
        switched = arranged.assembly.switched
        is_valve = arranged.assembly.network.kind[switched] > Kind.PUMP
        yield Change("conditions.out_of_service", closes[switched], True)
        yield Change("conditions.setting", closes[switched] & is_valve, np.nan)


def _entries(name: str, drawn: np.ndarray, table: np.ndarray, variable: int) -> Override:
    leading = drawn.shape[: name.startswith(CONDITIONS)]
    drawn, table = (each.reshape(*leading, -1, each.shape[-1]) for each in (drawn, table))
    differs = (table != drawn) & ((table == table) | (drawn == drawn))  # NaN is a setting
    entry = np.flatnonzero(differs.any(axis=-1).reshape(-1, differs.shape[-2]).any(axis=0))
    shape = (*leading, len(entry))
    return Override(
        np.broadcast_to(entry, shape).astype(np.int32),
        np.full(shape, variable, np.uint32),
        table[..., entry, :],
        differs[..., entry, :],
    )


def _joined(parts: Sequence[Override], axis: int) -> Override:
    return Override(*(np.concatenate(field, int(axis)) for field in zip(*parts, strict=True)))


def _name(path: tuple) -> str:
    return jax.tree_util.keystr(path, simple=True, separator=".")
