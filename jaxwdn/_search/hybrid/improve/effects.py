"""Solves whole designs, to score them and to learn what each change to one of them would do."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from hydraulics.newton import Iterate
from jaxwdn._objective.bounds import NO_LIMIT
from jaxwdn._objective.objective import Objective, Positions
from jaxwdn._search.hybrid.starts.batches import first_solution
from jaxwdn._search.hybrid.tasks.task import Task
from jaxwdn._search.hybrid.tuning import IMPROVEMENT

Shortlist = Bool[np.ndarray, "variables options"]


class Effects(NamedTuple):
    """What each change of one variable does to a design, when made alone."""

    design: Int[np.ndarray, " variables"]
    slack: Float[np.ndarray, " limits"]  # of the design itself
    variable: Int[np.ndarray, " changes"]
    option: Int[np.ndarray, " changes"]
    cost: Float[np.ndarray, " changes"]
    on_slack: Float[np.ndarray, "limits changes"]

    def after(
        self, changes: Int[np.ndarray, "designs each"]
    ) -> Int[np.ndarray, "variables designs"]:
        designs = self.design[:, None].repeat(len(changes), axis=1)
        designs[self.variable[changes], np.arange(len(changes))[:, None]] = self.option[changes]
        return designs

    def only(self, changes: np.ndarray) -> "Effects":
        return Effects(self.design, self.slack, *(part[..., changes] for part in self[2:]))


def solve_chunk(
    objective: Objective, positions: Positions, near: Iterate | None = None
) -> tuple[Array, Array, Iterate | None]:
    """The slack of every limit in every loading, and the violation above the cost of energy.

    Where resilience is measured there is no energy, and it takes that row. Given a solution `near`
    by, it starts from that, and also returns the first design's.
    """
    start = jax.tree.map(lambda x: x.repeat(positions.shape[1], -1), near)
    found: Any = objective.evaluate(positions, start=start)
    second = found.energy if found.resilience is None else found.resilience
    near = near and jax.tree.map(lambda x: x[..., :1], found.solutions.iterate)
    return found.slacks.reshape(-1, positions.shape[1]), jnp.stack([found.violation, second]), near


def solve_all(task: Task, designs: Int[np.ndarray, "variables designs"]) -> np.ndarray:
    return np.hstack([solved for _, solved, _ in _in_chunks(task, designs)])


def effects_on(
    task: Task, design: Int[np.ndarray, " variables"], shortlist: Shortlist | None = None
) -> Effects | None:
    """None if there is no change to make, or the design itself cannot be solved."""
    variable, option = _changes(task, design, shortlist)
    designs = design[:, None].repeat(len(variable) + 1, axis=1)
    designs[variable, 1 + np.arange(len(variable))] = option
    rows, parts = None, []
    stride, exact = task.space.stride, None
    if stride or task.space.warm:
        slacks, solved, near = next(_in_chunks(task, design[:, None]))
        exact, task.near = slacks[:, 0], near if np.isfinite(solved[0, 0]) else task.near
    for slacks, solved, _ in _in_chunks(task, designs, stride):
        if rows is None:
            if not np.isfinite(solved[0, 0]):
                return None
            exact = slacks[:, 0] if exact is None else exact
            rows = np.argsort(exact)[: IMPROVEMENT.most_limits * (1 + 3 * task.space.by_district)]
            rows = rows[np.maximum(exact, slacks[:, 0])[rows] < NO_LIMIT]
        parts.append((slacks[rows], solved))
    slacks, solved = map(np.hstack, zip(*parts, strict=True))
    violation, energy, _ = solved

    assert exact is not None and rows is not None
    if len(rows) > IMPROVEMENT.most_limits:  # most of a city's tight limits are out of reach
        reach = 1e-6 + np.abs(slacks - slacks[:, :1]).clip(max=1).sum(axis=1)
        kept = np.argsort(exact[rows] / reach)[: IMPROVEMENT.most_limits]
        rows, slacks = rows[kept], slacks[kept]
    own, costs = slacks[:, 0], task.space.costs
    cost = costs[variable, option] - costs[variable, design[variable]] + (energy[1:] - energy[0])
    on_slack = np.minimum(
        slacks[:, 1:] - own[:, None], IMPROVEMENT.ruinous - 2 * own.min(initial=0)
    )
    usable = np.sqrt(violation[1:]) < 2 * np.sqrt(violation[0]) + 10 * IMPROVEMENT.ruinous
    usable &= slacks[:, 1:].min(axis=0, initial=0) > 2 * own.min(initial=0) - IMPROVEMENT.ruinous
    effects = Effects(
        design, exact[rows].astype(float) - task.margin, variable, option, cost, on_slack
    )
    return effects.only(usable) if usable.any() else None


def _changes(
    task: Task, design: np.ndarray, shortlist: Shortlist | None
) -> tuple[np.ndarray, np.ndarray]:
    space = task.space
    steps = np.abs(space.rank - space.rank[np.arange(len(design)), design, None])
    offered = space.offered & (steps > 0)
    if task.district is not None:
        offered &= task.district[:, None]
        reach = 1 if task.district.sum() > space.together else IMPROVEMENT.reach
        offered &= (steps <= reach) | space.is_equipment[:, None]
    near = offered & (
        (steps <= IMPROVEMENT.reach) | (space.costs == 0) | space.is_equipment[:, None]
    )
    far_share = IMPROVEMENT.far_share
    if shortlist is not None:
        near, far_share = offered & shortlist, 0
    variable, option = np.nonzero(offered)
    order = np.argsort(~near[variable, option] + task.rng.random(len(variable)))
    # The last chunk costs the same whether it is full or not.
    wanted = min(int(near.sum() * (1 + far_share)), IMPROVEMENT.most_changes - 1)
    order = order[: wanted + -(wanted + 1) % space.chunk]
    return variable[order], option[order]


def _in_chunks(
    task: Task, designs: np.ndarray, stride: int = 0
) -> Iterator[tuple[np.ndarray, np.ndarray, Iterate | None]]:
    """With a `stride`, periods take steps of so many seconds."""
    chunk, objective = task.space.chunk, task.objective
    if task.space.warm and task.near is None:
        task.near = first_solution(task, designs[:, 0])
    if stride and objective.operation:
        coarse = jax.device_put(np.int32(stride), jnp.asarray(objective.operation.stride).sharding)
        objective = replace(objective, operation=replace(objective.operation, stride=coarse))
    for first in range(0, designs.shape[1], chunk):
        part = designs[:, first : first + chunk]
        count = part.shape[1]
        padded = np.pad(part, ((0, 0), (0, chunk - count)), "edge").astype(np.int32)
        slacks, solved, first = task.call(solve_chunk, objective, padded, task.near)
        task.count(count)
        violation, extra = np.asarray(solved)[:, :count]
        slacks = np.asarray(slacks)[:, :count]
        least = slacks.min(axis=0, initial=NO_LIMIT)
        if objective.resilience:
            task.keep(*(each[violation == 0] for each in (part.T, extra, least)))
            extra = task.price * (1 - np.nan_to_num(extra))
        yield slacks, np.stack([violation, extra, least]), jax.device_get(first)
