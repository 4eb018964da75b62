"""The cheapest changes that meet the limits' tangents, with the sites that they open and close.

Each limit is taken as a straight line in the pipes' resistances, which holds the flows as they are.
Water that is free to take other routes loses less. So the line errs on the safe side however many
pipes change, and in a branch it is exact.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy import sparse
from scipy.cluster.hierarchy import DisjointSet

from jaxwdn._search.hybrid.improve.programme import Model, run_highs
from jaxwdn._search.hybrid.interpolation import RESISTANCE_ORDER
from jaxwdn._search.hybrid.planning.watch import Tangents
from jaxwdn._search.hybrid.space import Design, Space
from jaxwdn._search.hybrid.tasks.task import Task

_ROUNDS, _AT_A_TIME = 8, 100  # in which changes join the linear programme, and how many
_SPARE = 100  # changes offered to the integer programme, beyond those of the linear one
# In metres: the slack that a plan leaves, that of a tight limit, and the range of the effects.
_CLEAR, _TIGHT, _EFFECTS = 0.01, 1.0, (2e-4, 1e3)
# With these, a plan takes half as long and costs about 0.2% more.
_OPTIONS: dict[str, bool | float | str] = {
    "mip_max_nodes": 10,
    "mip_rel_gap": 1e-3,
    "mip_allow_restart": False,
    "mip_pscost_minreliable": 0,
    "mip_detect_symmetry": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_heuristic_run_feasibility_jump": False,
}


class Changes(NamedTuple):
    variable: Int[np.ndarray, " changes"]
    option: Int[np.ndarray, " changes"]
    cost: Float[np.ndarray, " changes"]  # without sites
    wider: Float[np.ndarray, " changes"]  # the rise in log-diameter

    @staticmethod
    def of(space: Space, design: Design, allowed: Bool[np.ndarray, "_ options"]) -> "Changes":
        variable, option = np.nonzero(allowed & (np.arange(allowed.shape[1]) != design[:, None]))
        tables, now = (space.prices, space.log_diameters), design[variable]
        return Changes(variable, option, *(t[variable, option] - t[variable, now] for t in tables))

    def only(self, some: np.ndarray) -> "Changes":
        return Changes(*(part[some] for part in self))

    def effects(self, tangents: Tangents, order: float) -> Float[np.ndarray, "limits changes"]:
        """If slacks were straight lines in this power of the diameters."""
        return tangents.slope[:, self.variable] * (np.expm1(order * self.wider) / order)


class Step(NamedTuple):
    design: Design
    moved: Float[np.ndarray, " variables"]  # metres by which each would move the tanks' low levels


def best_step(
    task: Task, tangents: Tangents, changes: Changes, penalty: float, reach: float
) -> Step:
    """A metre of breach costs the `penalty`. Tanks' tangents hold only within some `reach`."""
    design, slack = tangents.design.copy(), tangents.slack
    effects = changes.effects(tangents, -RESISTANCE_ORDER).clip(-_EFFECTS[1], _EFFECTS[1])
    moved = np.abs(effects[tangents.is_dip & (slack < _TIGHT)]).max(axis=0, initial=0)
    effects[np.abs(effects) < _EFFECTS[0]] = 0
    if not (within := moved <= reach).any():
        return Step(design, np.zeros(len(design)))
    slack = np.where(slack < 0, slack - _CLEAR, (slack - _CLEAR).clip(0))
    programme = _Programme(task, design, changes.only(within), penalty)
    taken = programme.solve(np.r_[slack, reach], np.vstack([effects, -moved])[:, within])
    chosen = np.flatnonzero(within)[taken]
    design[changes.variable[chosen]] = changes.option[chosen]
    return Step(design, np.bincount(changes.variable[chosen], moved[chosen], len(design)))


class _Programme:
    """Of thousands of changes and hundreds of limits, few join it. The last limit is strict."""

    def __init__(self, task: Task, design: Design, changes: Changes, penalty: float) -> None:
        self._task, self._design, self._changes, self._penalty = task, design, changes, penalty
        self._unit = task.space.prices.max(axis=1).mean() or 1.0

    def solve(self, slack: np.ndarray, effects: np.ndarray) -> Bool[np.ndarray, " changes"]:
        changes, rows = self._changes, np.r_[slack[:-1] < _TIGHT / 2, True]
        columns = self._task.space.spent(self._design)[changes.variable] > 0
        for _ in range(_ROUNDS):
            taken, duals = self._solved(slack[rows], effects[rows], columns, whole=False)
            worth = duals @ effects[rows]
            wanted = np.flatnonzero(~columns & (worth > changes.cost))
            missed = ~rows & (slack + effects @ taken < 0)
            if not (len(wanted) or missed.any()):
                break
            ratio = worth[wanted] / np.abs(changes.cost[wanted]).clip(1e-9)
            columns[wanted[np.argsort(-ratio)[:_AT_A_TIME]]] = True
            rows |= missed

        reduced, least = changes.cost - worth, np.zeros(len(self._design))
        np.minimum.at(least, changes.variable, reduced)
        regret = np.where(taken > 1e-6, -np.inf, reduced - least[changes.variable])
        columns = np.argsort(np.argsort(regret)) < np.sum(taken > 1e-6) + _SPARE
        for _ in range(3):
            taken = self._solved(slack[rows], effects[rows], columns, whole=True)[0].round()
            if not (missed := ~rows & (slack + effects @ taken < 0)).any():
                break
            rows |= missed
        return taken > 0

    def _solved(
        self, slack: np.ndarray, effects: np.ndarray, columns: np.ndarray, whole: bool
    ) -> tuple[Float[np.ndarray, " changes"], Float[np.ndarray, " limits"]]:
        """The columns are the changes, each limit's breach, and whether each node has work."""
        self._task.check_stop()
        changes, limits = self._changes.only(columns), len(slack)
        works = self._task.space.formulation.works
        site_cost = works.site_cost if works else 0.0
        begun, has_work, at_node = _forest(self._task, self._design, changes)
        one_each = np.unique(changes.variable)[:, None] == changes.variable
        blocks = [
            [effects[:, columns], sparse.eye_array(limits, limits - 1), None],
            [-1.0 * one_each, None, None],
            [-np.vstack([begun, begun]), None, at_node],
        ]
        costs = (
            changes.cost - site_cost * begun.sum(axis=0),
            self._penalty / (-slack[:-1]).clip(_TIGHT),  # lest one far breach buy every pipe
            np.full(at_node.shape[1], site_cost),
        )
        floors = np.r_[-slack, -np.ones(len(one_each)), has_work, has_work]
        model = Model(
            sparse.block_array(blocks, format="csc"),
            np.concatenate(costs) / self._unit,
            np.concatenate(
                [np.full(len(c), m) for c, m in zip(costs, (1, np.inf, 1), strict=True)]
            ),
            (floors, np.full(len(floors), np.inf)),
            len(changes.cost) * whole,
            (self._task.space.price(self._design) - site_cost * has_work.sum()) / self._unit,
        )
        solution = run_highs(model, _OPTIONS, self._task.seconds_left)
        taken, duals = np.zeros(len(columns)), np.zeros(limits)
        if solution.value_valid:
            taken[columns] = solution.col_value[: len(changes.cost)]
        if solution.dual_valid:
            duals[:] = solution.row_dual[:limits]
        return taken, duals * self._unit


def _forest(
    task: Task, design: Design, changes: Changes
) -> tuple[Float[np.ndarray, "edges changes"], Bool[np.ndarray, " edges"], sparse.coo_array]:
    """On a forest, the sites are the nodes touched less the edges with work.

    It gives the work that each change begins or ends, the work there is, and the edges' nodes.
    """
    sites, variable = task.space.sites, task.space.formulation.variable
    now = sites.work[np.arange(len(variable)), design[variable]]
    edges = np.flatnonzero(now | np.isin(variable, changes.variable))
    edges = edges[np.argsort(task.rng.random(len(edges)) - now[edges])]
    ends, joined = sites.ends[:, edges], DisjointSet(range(sites.ends.max() + 1))
    for place, pair in enumerate(ends.T.tolist()):
        if not joined.merge(*pair):  # it would close a loop, so it hangs by one end
            ends[task.rng.integers(2), place] = -1 - place
    nodes, node = np.unique(ends.ravel(), return_inverse=True)
    at_node = np.ones(len(node)), (np.arange(len(node)), node)
    begun = sites.work[edges][:, changes.option] - 1.0 * now[edges, None]
    begun *= variable[edges, None] == changes.variable
    return begun, now[edges], sparse.coo_array(at_node, (len(node), len(nodes)))
