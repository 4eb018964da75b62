"""The batched solver's count of each state's deficiencies. It guides the search, and no more."""

from collections.abc import Callable, Sequence
from concurrent import futures
from dataclasses import replace
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Int

from hydraulics.compiling import shared
from jaxwdn._devices import default_device
from jaxwdn._objective.building import build_objective
from jaxwdn._objective.columns import Positions
from jaxwdn._objective.loadings import Solving, loading_rows
from jaxwdn._objective.objective import Objective
from jaxwdn._objective.tables import tabulate
from jaxwdn._phasing.order import Score, StopError
from jaxwdn._phasing.states import States

_LANES = 16  # a greedy step has no more states than there are projects left
_MOST_SEVERE = 100.0  # metres. Where demand is cut off, pressures mean nothing
_POLL = 0.1  # seconds


class Batched:
    BATCH = 4 * _LANES

    def __init__(self, states: States) -> None:
        untied = np.arange(len(states.formulation.variable))  # a tie may span two projects
        formulation, device = replace(states.formulation, variable=untied), default_device()
        objective = build_objective(formulation, tabulate(formulation, device.platform == "cpu"))
        self._states, self._float64 = states, objective.float64
        cases, rows = formulation.cases, loading_rows(formulation).astype(np.int32)
        # As in `Deficiency.key`: a table's loadings with one hydrant, or else one outage, are one.
        sites = [(c.family, c.hydrant, c.lost if c.hydrant is None else None) for c in cases]
        numbers = {site: number for number, site in enumerate(dict.fromkeys(sites))}
        self._groups = np.array([numbers[site] for site in sites])
        self._sited = np.array([site[1:] != (None, None) for site in sites])
        with jax.enable_x64(self._float64):
            arrays = jax.device_put((objective, rows[self._sited], rows[~self._sited]), device)
        self._misses = partial(shared(_misses, objective.serial), *arrays)

    def scores(
        self, asked: Sequence[tuple[int, float]], pool: futures.Executor, stop: Callable[[], bool]
    ) -> list[Score]:
        """It does not wait for the compiler once it is to `stop`."""
        states = [state for state, _ in asked]
        jobs = [
            pool.submit(self._chunk, states[i:][:_LANES]) for i in range(0, len(states), _LANES)
        ]
        while not stop():
            if not futures.wait(jobs, _POLL).not_done:
                return [score for job in jobs for score in job.result()]
        raise StopError

    def _chunk(self, states: Sequence[int]) -> list[Score]:
        choices = np.array([self._states.choices(each) for each in states])
        positions = np.pad(choices, ((0, _LANES - len(states)), (0, 0)), "edge").T.astype(np.int32)
        with jax.enable_x64(self._float64):
            found = map(np.asarray, self._misses(positions))
        every = []
        for misses, among in zip(found, (self._sited, ~self._sited), strict=True):
            distinct, group = np.unique(self._groups[among], return_inverse=True)
            np.maximum.at(worst := np.zeros((len(distinct), *misses.shape[1:])), group, misses)
            every.append(worst.reshape(-1, _LANES))
        lanes = np.concatenate(every).T[: len(states)]
        return [Score(int((each > 0).sum()), round(float(each.sum()), 2)) for each in lanes]


def _misses(
    objective: Objective,
    sited: Int[Array, " sited"],
    others: Int[Array, " others"],
    positions: Positions,
) -> tuple[Array, Array]:
    """The worst miss of each `sited` loading; and every miss of the others, with a failure last."""
    laid, solving = objective.lay(positions), Solving(objective.tolerance)
    loadings = objective.equipped(positions).loadings
    loaded, _ = loadings.solve(laid.design, laid.per_area, solving, None)
    misses = jnp.nan_to_num(-loaded.slacks).clip(0, _MOST_SEVERE)
    worst = misses.max(axis=1)
    failed = _MOST_SEVERE * (~loaded.converged | ((loaded.violation > 0) & (worst == 0)))
    each = jnp.concatenate([misses[others], failed[others, None]], axis=1)
    return jnp.maximum(worst, failed)[sited], each
