"""Random designs of any network, and pressure limits that about half of them meet."""

import dataclasses

import numpy as np
from jaxtyping import Float, Int

from hydraulics.network import Network
from jaxwdn._epanet.model import Model
from jaxwdn._model.cases import Common, Limits, LoadCase
from jaxwdn._model.formulation import Formulation
from jaxwdn._model.limits import KINDS
from jaxwdn._model.pipes import PipeOption
from jaxwdn._problem.doubts import PLACEHOLDER
from validation.grid import size_for

_FACTORS = (0.8, 1.0, 1.25)
_CLEARANCE = 0.005  # m


class Designs:
    """The network as drawn, and then `count` designs with each open pipe near its drawn size."""

    def __init__(self, model: Model, count: int, seed: int) -> None:
        self._model, network = model, model.network
        self.loading, self._controlled = model.loading()
        self._links = np.flatnonzero(network.is_pipe & ~model.timetable.closed)
        drawn = network.diameter[self._links]
        usual = np.where(drawn < PLACEHOLDER, size_for(np.abs(self.loading.demand).sum()), drawn)
        self._sizes = np.column_stack([drawn, np.outer(usual, _FACTORS)])
        random = np.random.default_rng(seed).integers(len(_FACTORS), size=(count, len(drawn)))
        self.choices = np.vstack([np.zeros(len(drawn), int), 1 + random])

    def network(self, choices: Int[np.ndarray, " pipes"]) -> Network:
        diameter = self._model.network.diameter.copy()
        diameter[self._links] = self._sizes[np.arange(len(choices)), choices]
        return dataclasses.replace(self._model.network, diameter=diameter)

    def formulation(self, min_pressure: Float[np.ndarray, " junctions"]) -> Formulation:
        limits: Limits = {key: kind.none for key, kind in KINDS.items()} | {
            "min_pressure": min_pressure
        }
        roughness = self._model.network.roughness[self._links].tolist()
        return Formulation(
            name=self._model.name,
            model=self._model,
            links=self._links,
            options=tuple(
                tuple(PipeOption("new", size, wall, 0.0) for size in sizes)
                for sizes, wall in zip(self._sizes.tolist(), roughness, strict=True)
            ),
            variable=np.arange(len(self._links)),
            cases=(LoadCase("time zero", "time zero", 0, self.loading, self._controlled, limits),),
            common=Common(limits, only_while_drawing=False),
            fixed_cost=0.0,
            best_known=None,
            inputs=(),
            understood=(),
        )


def dividing_limits(
    pressures: Float[np.ndarray, "designs junctions"],
) -> Float[np.ndarray, " junctions"]:
    """A junction whose pressure is NaN in any design gets no limit."""
    usual = np.median(pressures, axis=0)
    falls = np.sort(np.nanmax(usual - pressures, axis=1, initial=0))
    # The limit goes in the gap nearest the middle that leaves no design on it.
    gaps = np.diff(falls, append=falls[-1] + 2 * _CLEARANCE)
    wide = np.flatnonzero(np.append(gaps[:-1] >= 2 * _CLEARANCE, True))
    last_met = wide[np.abs(wide - (len(falls) - 1) // 2).argmin()]
    return np.nan_to_num(usual - falls[last_met] - gaps[last_met] / 2, nan=-np.inf)
