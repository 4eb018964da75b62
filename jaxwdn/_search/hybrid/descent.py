"""The batched local search: the best of all moves of up to three variables, each really solved.

Adding up the changes' separate effects sifts a million moves down to a few chunks for the solver.
From an infeasible design, the same moves are its repair.
"""

import functools

import numpy as np
from jaxtyping import Int

from jaxwdn._search.hybrid import probe, programme
from jaxwdn._search.hybrid.board import Scored
from jaxwdn._search.hybrid.probe import Effects
from jaxwdn._search.hybrid.task import Task

_MOST_MOVES = 8
_IN_PAIRS, _IN_TRIPLES = 400, 110  # how many of the most promising changes
_MOST_SOLVED = 512
_DOUBT = 0.01  # metres by which a predicted breach may turn out not to be one
_LIMITS = 80
_MOST_SIFTED = 40_000


def descend(task: Task, start: Scored) -> tuple[Scored, Effects | None]:
    """The design reached, and its effects if they are known."""
    now = start
    for _ in range(_MOST_MOVES):
        effects = probe.effects_on(task, now.design)
        if effects is None:
            break
        moves = _promising_moves(task, effects, repairing=now.violation > 0)
        if not len(moves):
            return now, effects
        designs = effects.after(moves)
        found = task.best_of(designs, probe.violations(task, designs))
        if not found.beats(now):
            return now, effects
        now = found
    return now, None


def _promising_moves(task: Task, effects: Effects, repairing: bool) -> Int[np.ndarray, "moves 3"]:
    """A move of fewer than three changes repeats one."""
    outline = programme.outline(effects, 3, task.seconds_left)
    tightest = np.argsort(effects.slack)[:_LIMITS]
    rows = np.concatenate([outline.limits, np.setdiff1d(tightest, outline.limits, True)])[:_LIMITS]
    # Change number 0 is none at all.
    changes = np.append(0, outline.changes)
    real = np.arange(len(changes)) > 0
    cost, on_slack = effects.cost[changes] * real, effects.on_slack[np.ix_(rows, changes)] * real
    slack = effects.slack[rows].astype(np.float32)

    moves = _moves(len(changes))
    costs = cost[moves[0]] + cost[moves[1]] + cost[moves[2]]
    first, second, third = np.where(real, effects.variable[changes], -1).astype(np.int32)[moves]
    alive = ((first != second) | (first < 0)) & (first != third) & (second != third)
    alive &= repairing | (costs < 0)
    moves, costs = moves[:, alive], costs[alive]
    worst = np.full(len(costs), np.inf, np.float32)
    for own, effect in zip(slack, on_slack, strict=True):
        worst = np.minimum(worst, own + effect[moves[0]] + effect[moves[1]] + effect[moves[2]])
        alive = worst > -_DOUBT
        if repairing and alive.sum() < _MOST_SOLVED < len(alive):
            # No move may mend everything, so those that mend the most stay in.
            keep = min(len(alive) - 1, max(_MOST_SOLVED, min(_MOST_SIFTED, len(alive) // 2)))
            alive = worst >= -np.partition(-worst, keep)[keep]
        if len(alive) > _MOST_SOLVED or not repairing:
            moves, costs, worst = moves[:, alive], costs[alive], worst[alive]

    order = np.lexsort((costs, -np.minimum(worst, 0)))
    sure, rest = order[: _MOST_SOLVED // 2], order[_MOST_SOLVED // 2 :]
    # The cheapest predictions are the likeliest to be wrong, so others get a chance too.
    moves = moves[:, np.concatenate([sure, task.rng.permutation(rest)[: _MOST_SOLVED // 2]])].T
    return changes[np.where(moves == 0, moves[:, -1:], moves)]


@functools.lru_cache(maxsize=1)
def _short_moves() -> Int[np.ndarray, "3 moves"]:
    pairs = np.stack(np.triu_indices(_IN_PAIRS, 1))
    pairs = pairs[:, pairs[0] > 0]
    grid = np.indices((_IN_TRIPLES,) * 3).reshape(3, -1)
    triples = grid[:, (grid[0] > 0) & (grid[0] < grid[1]) & (grid[1] < grid[2])]
    moves = np.hstack([np.pad(pairs, ((1, 0), (0, 0))), triples])
    return moves[:, np.argsort(moves[2], kind="stable")]


def _moves(count: int) -> Int[np.ndarray, "3 moves"]:
    """Rising numbers of changes below `count`: all singles, and the first few's combinations."""
    short = _short_moves()
    singles = np.pad(np.arange(1, count)[None], ((2, 0), (0, 0)))
    return np.hstack([singles, short[:, : np.searchsorted(short[2], count)]])
