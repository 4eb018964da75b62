"""Finds, among millions of moves of three changes, those whose effects add up within the limits.

For a pair of changes and one limit, the third changes that will do are those whose effect is above
some threshold. That set is a row of bits, looked up, and the limits are combined by `and`.
"""

import functools

import numpy as np
from jaxtyping import Bool, Int, UInt64

from jaxwdn._search.hybrid.improve.effects import Effects

_PAIRED = 100  # the first so many changes are tried in every pair
_SPARE = 0.01  # metres, which no rounding of a sum of effects takes up


def feasible_moves(effects: Effects, allowance: float, below: float) -> Int[np.ndarray, "moves 3"]:
    """For each pair its cheapest third, if together they cost less than `below`; cheapest first.

    A limit may be breached by `allowance`. A move of fewer than three changes repeats one.
    """
    count = len(effects.cost)
    # Number `count` is no change at all.
    cost, variable = np.append(effects.cost, 0), np.append(effects.variable, -1)
    on_slack = np.pad(effects.on_slack, ((0, 0), (0, 1)))
    first, second = np.triu_indices(min(count, _PAIRED), 1)
    apart = variable[first] != variable[second]
    first = np.append(first[apart], np.arange(count + 1))
    second = np.append(second[apart], np.full(count + 1, count))

    thirds = np.argsort(cost[:count], kind="stable")
    alone = _as_bits(np.eye(count + 1, count, -1, bool))  # row 0 is the empty set
    elsewhere = _as_bits(variable[:, None] != variable[thirds])
    fitting = elsewhere.take(first, axis=0) & elsewhere.take(second, axis=0)
    slacks = effects.slack + allowance
    at_risk = slacks + np.sort(on_slack)[:, :3].clip(max=0).sum(axis=1) < _SPARE
    limits = zip(slacks[at_risk], on_slack[at_risk], strict=True)
    for slack, effect in [(below - 1e-9, -cost), *limits]:
        order = np.argsort(-effect[thirds])
        at_least = np.bitwise_or.accumulate(alone[np.append(0, order + 1)])
        spare = slack + effect[first] + effect[second]
        fitting &= at_least.take(np.searchsorted(-effect[thirds[order]], spare, "right"), axis=0)
        # NumPy is slow to reduce along short rows.
        alive = np.flatnonzero(functools.reduce(np.bitwise_or, fitting.T))
        first, second, fitting = first[alive], second[alive], fitting.take(alive, axis=0)
        if not len(alive):
            return np.zeros((0, 3), int)

    third = thirds[np.unpackbits(fitting.view(np.uint8), axis=1).argmax(axis=1)]
    moves = np.sort(np.stack([first, second, third], axis=1), axis=1)
    moves = moves[np.unique(moves @ (count + 1) ** np.arange(3), return_index=True)[1]]
    moves = moves[np.argsort(cost[moves].sum(axis=1), kind="stable")]
    return np.where(moves == count, moves[:, :1], moves)


def _as_bits(sets: Bool[np.ndarray, "sets members"]) -> UInt64[np.ndarray, "sets words"]:
    return np.packbits(np.pad(sets, ((0, 0), (0, -sets.shape[1] % 64))), axis=1).view(np.uint64)
