"""Which changes to make together: an integer programme on their separate effects, in HiGHS."""

from typing import NamedTuple

import highspy
import numpy as np
from jaxtyping import Float, Int
from scipy import sparse

from jaxwdn._search.hybrid.improve.effects import Effects

_ROWS_AT_A_TIME, _MOST_ROWS = 15, 300  # limits that join a programme
_NEGLIGIBLE = 2e-5  # metres; float32's noise
_BREACH_PENALTY = 1e4  # per metre, in units of a usual change's cost
# The effects are only predictions, so a good plan soon is worth more than a proof of the best.
_OPTIONS: dict[str, bool | float | str] = {
    "presolve": "off",
    "mip_max_nodes": 200,  # unlike a time, this gives one answer on every run
    "mip_rel_gap": 0.0,
    "mip_abs_gap": 1e-3,
}


class Model(NamedTuple):
    """A programme whose columns are never negative."""

    matrix: sparse.csc_array
    costs: Float[np.ndarray, " columns"]
    tops: Float[np.ndarray, " columns"]
    bounds: tuple[np.ndarray, np.ndarray]  # of the rows
    whole: int  # how many columns are integers; they come first
    offset: float = 0.0


class LinearPlan(NamedTuple):
    """The best plan if changes could be made in part."""

    limits: Int[np.ndarray, " rows"]  # those that had to be heeded, by falling multiplier
    changes: Int[np.ndarray, " changes"]  # all of them, most promising first
    taken: int  # how many of those the plan makes


def linear_plan(effects: Effects, most: int, seconds: float) -> LinearPlan:
    """Of at most `most` changes. Limits join the programme only once a plan breaches them."""
    every, rows = np.arange(len(effects.cost)), np.argsort(effects.slack)[:_ROWS_AT_A_TIME]
    while True:
        taken, solution = _solve(effects, rows, every, most, seconds, whole=False)
        missed = _missed(effects, rows, taken)
        if not len(missed) or len(rows) >= _MOST_ROWS:
            break
        rows = np.concatenate([rows, missed])
    if not solution.dual_valid:
        return LinearPlan(rows, every, 0)
    reduced = np.where(taken > 1e-6, -np.inf, solution.col_dual[:-1])
    multipliers = np.abs(solution.row_dual[: len(rows)])
    order = np.argsort(-multipliers, kind="stable")
    return LinearPlan(rows[order], np.argsort(reduced), int(np.sum(taken > 1e-6)))


def choose(
    effects: Effects, rows: np.ndarray, columns: np.ndarray, most: int, seconds: float
) -> Int[np.ndarray, " chosen"]:
    """The cheapest whole changes among `columns` that meet the limits, or come nearest to it."""
    for _ in range(2):
        taken = _solve(effects, rows, columns, most, seconds, whole=True)[0].round()
        if not len(missed := _missed(effects, rows, taken)):
            break
        rows = np.concatenate([rows, missed])
    return np.flatnonzero(taken)


def _missed(effects: Effects, rows: np.ndarray, taken: np.ndarray) -> Int[np.ndarray, " rows"]:
    some = np.flatnonzero(taken)
    predicted = effects.slack + effects.on_slack[:, some] @ taken[some]
    floor = predicted[rows].min(initial=0) - _NEGLIGIBLE
    worst = np.argsort(predicted)[:_ROWS_AT_A_TIME]
    return worst[predicted[worst] < floor]


def _solve(
    effects: Effects, rows: np.ndarray, columns: np.ndarray, most: int, seconds: float, whole: bool
) -> tuple[Float[np.ndarray, " changes"], highspy.HighsSolution]:
    """The last column is the worst breach, which is allowed at a penalty so that a plan exists."""
    count, costs = len(columns), effects.cost[columns]
    usual_cost = np.median(np.abs(costs[costs != 0])) if costs.any() else 1.0
    on_slack = effects.on_slack[np.ix_(rows, columns)].astype(float)
    on_slack[np.abs(on_slack) < _NEGLIGIBLE] = 0
    variables, variable = np.unique(effects.variable[columns], return_inverse=True)
    one_each = sparse.coo_array((np.ones(count), (variable, np.arange(count))))
    blocks = [[on_slack, np.ones((len(rows), 1))], [one_each, None], [np.ones((1, count)), None]]
    matrix = sparse.block_array(blocks, format="csc")

    floors = np.concatenate([-effects.slack[rows], np.full(len(variables) + 1, -np.inf)])
    ceilings = np.concatenate([np.full(len(rows), np.inf), np.ones(len(variables)), [most]])
    costs, tops = np.append(costs / usual_cost, _BREACH_PENALTY), np.append(np.ones(count), np.inf)
    model = Model(matrix, costs, tops, (floors, ceilings), count * whole)
    solution, taken = run_highs(model, _OPTIONS, seconds), np.zeros(len(effects.cost))
    if solution.value_valid:
        taken[columns] = solution.col_value[:-1]
    return taken, solution


def run_highs(
    model: Model, options: dict[str, bool | float | str], seconds: float
) -> highspy.HighsSolution:
    lp, matrix = highspy.HighsLp(), model.matrix
    lp.num_row_, lp.num_col_ = matrix.shape
    lp.col_cost_, lp.offset_ = model.costs, model.offset
    lp.col_lower_, lp.col_upper_ = np.zeros(lp.num_col_), model.tops
    lp.row_lower_, lp.row_upper_ = model.bounds
    lp.a_matrix_.start_, lp.a_matrix_.index_ = matrix.indptr, matrix.indices
    lp.a_matrix_.value_ = matrix.data
    if whole := model.whole:
        kinds = highspy.HighsVarType
        lp.integrality_ = [kinds.kInteger] * whole + [kinds.kContinuous] * (lp.num_col_ - whole)

    highs = highspy.Highs()
    for name, value in (
        {"output_flag": False, "threads": 1, "time_limit": seconds} | options
    ).items():
        highs.setOptionValue(name, value)
    highs.passModel(lp)
    highs.run()
    return highs.getSolution()
