"""What each change to a design would do, found by solving them all."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxwdn._model.limits import NO_LIMIT
from jaxwdn._search.hybrid.space import Design
from jaxwdn._search.hybrid.tasks.scoring import Solved, in_chunks
from jaxwdn._search.hybrid.tasks.task import Task

_REACH = 2  # sizes up or down, of the changes that are always solved
_FAR_SHARE = 0.25  # as many again as this, drawn from beyond the reach
_MOST_CHANGES = 4096  # solved for one design
_WATCHED, _MOST_LIMITS = 4000, 1000  # of the tightest limits, those that the changes move most
_RUINOUS = 10.0  # metres of breach that put a change too far from linear to combine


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


def effects_on(task: Task, design: Design) -> Effects | None:
    """None if there is no change to make, or the design itself cannot be solved."""
    variable, option = _changes(task, design)
    designs = design[:, None].repeat(len(variable) + 1, axis=1)
    designs[variable, 1 + np.arange(len(variable))] = option
    rows, parts = None, []
    if task.near:  # the changes are solved from the design's own solution
        _, solved, near = next(in_chunks(task, design[:, None]))
        task.near = near if np.isfinite(solved.violation[0]) else task.near
    for slacks, solved, _ in in_chunks(task, designs):
        if rows is None:
            if not np.isfinite(solved.violation[0]):
                return None
            rows = np.argsort(slacks[:, 0])[: min(_WATCHED, np.sum(slacks[:, 0] < NO_LIMIT))]
        parts.append((slacks[rows], np.stack(solved)))
    slacks, figures = map(np.hstack, zip(*parts, strict=True))
    violation, beyond_price, *_ = Solved(*figures)

    if len(slacks) > _MOST_LIMITS:
        reach = 1e-6 + np.abs(slacks - slacks[:, :1]).clip(max=1).sum(axis=1)
        slacks = slacks[np.argsort(slacks[:, 0] / reach)[:_MOST_LIMITS]]
    prices, breach = task.space.prices, -slacks[:, 0].min(initial=0)
    cost = prices[variable, option] - prices[variable, design[variable]]
    cost += beyond_price[1:] - beyond_price[0]
    on_slack = np.minimum(slacks[:, 1:] - slacks[:, :1], _RUINOUS + 2 * breach)
    usable = np.sqrt(violation[1:]) < 2 * np.sqrt(violation[0]) + 10 * _RUINOUS
    usable &= slacks[:, 1:].min(axis=0, initial=0) > -2 * breach - _RUINOUS
    slack = slacks[:, 0].astype(float) - task.margin
    effects = Effects(design, slack, variable, option, cost, on_slack)
    return effects.only(usable) if usable.any() else None


def _changes(task: Task, design: Design) -> tuple[np.ndarray, ...]:
    """The nearest first, should there be too many."""
    space = task.space
    distance = np.abs(space.rank - space.rank[np.arange(len(design)), design, None])
    # An hour of pumping can be traded for a size of pipe. A trigger's effects do not add up.
    offered = space.offered & (distance > 0) & ~space.is_trigger[:, None]
    if task.district is not None:
        offered &= task.district[:, None]
    distance[(space.prices == 0) | space.is_equipment[:, None]] = 1
    variable, option = np.nonzero(offered)
    distance = distance[variable, option].clip(max=_REACH + 1)
    order = np.argsort(distance + task.rng.random(len(variable)))
    wanted = np.sum(distance <= _REACH) * (1 + _FAR_SHARE)
    wanted = min(int(wanted), _MOST_CHANGES - 1)
    # The last chunk costs the same whether it is full or not.
    order = order[: wanted + -(wanted + 1) % space.chunk]
    return variable[order], option[order]
