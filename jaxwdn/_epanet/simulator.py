"""Solves one instant of a network in EPANET, in memory, as often as its pipes are changed."""

import ctypes
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from jaxtyping import Bool, Float

from hydraulics.network import Kind, Loading
from jaxwdn._epanet import codes
from jaxwdn._epanet.cleaned import open_project
from jaxwdn._epanet.instant import instant_records
from jaxwdn._epanet.library import EpanetError
from jaxwdn._epanet.model import Model
from jaxwdn._epanet.units import as_typed

TIGHT_ACCURACY = 1e-6
_TRIALS = 500.0
_SMOOTH = 1e-30  # a file may give a roughness height of 0, but the toolkit may not


@dataclass(frozen=True, eq=False)
class Solution:
    """In SI. Heads and flows are NaN if the equations were singular."""

    heads: Float[np.ndarray, " nodes"]
    flows: Float[np.ndarray, " links"]
    closed: Bool[np.ndarray, " links"]
    error: float  # the last trial's relative change in flow, which ACCURACY bounds
    converged: bool  # to the accuracy asked, with settled statuses


class Simulator:
    """The network at `time`, with a closed twin beside each `twinned` pipe.

    Arrays over links hold the model's links and then the twins. One thread at a time may use it.
    """

    def __init__(
        self,
        model: Model,
        time: int = 0,
        out_of_service: Collection[int] = (),
        twinned: Sequence[int] = (),
    ) -> None:
        network, links, twins = model.network, len(model.links), len(twinned)
        self._model, self.twinned = model, tuple(twinned)
        self._project = project = open_project(
            model.document, instant_records(model, time, out_of_service, twinned)
        )
        like = np.r_[:links, np.array(twinned, int)]
        places = np.argsort(np.argsort(like, kind="stable"))  # each twin follows its pipe
        self._numbers = (places + 1).tolist()
        self._heads = project.column("getnodevalue", codes.HEAD, range(network.node_count))
        self._flows = project.column("getlinkvalue", codes.FLOW, places)

        self._diameter, self._roughness = network.diameter[like], network.roughness[like]
        self._length = [*map(as_typed, (network.length[like] / model.units.length).tolist())]
        self._minor_loss = [*network.minor_loss.tolist(), *[0.0] * twins]
        self._kind = np.r_[network.kind, np.full(twins, Kind.PIPE)]
        self._closed = np.r_[model.schedule.closed, np.ones(twins, bool)]
        self._in_service = ~np.isin(np.arange(links + twins), list(out_of_service))

        self._usual_demand = self._demand = model.schedule.loading(time, {})[0].demand
        self._extra_category: dict[int, int] = {}
        project.call("setoption", codes.TRIALS, _TRIALS)
        project.call("openH")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        self._project.close()

    def lay(
        self,
        diameter: Float[np.ndarray, " links"],
        roughness: Float[np.ndarray, " links"],
        closed: Bool[np.ndarray, " links"],
    ) -> None:
        """Resize pipes, and set initial statuses. Patterns and controls still act on those."""
        units, call = self._model.units, self._project.call
        changed = (diameter != self._diameter) | (roughness != self._roughness)
        resized = np.flatnonzero(changed & (self._kind <= Kind.PIPE))
        sizes = map(as_typed, (diameter[resized] / units.diameter).tolist())
        walls = map(as_typed, np.maximum(roughness[resized] / units.roughness, _SMOOTH).tolist())
        for link, size, wall in zip(resized.tolist(), sizes, walls, strict=True):
            number, length = self._numbers[link], self._length[link]
            call("setpipedata", number, length, size, wall, self._minor_loss[link])
        for link in np.flatnonzero((closed != self._closed) & self._in_service).tolist():
            self._set_status(link, bool(closed[link]))
        self._diameter, self._roughness = diameter.copy(), roughness.copy()
        self._closed = closed.copy()

    def _set_status(self, link: int, closed: bool) -> None:
        call, number = self._project.call, self._numbers[link]
        if self._kind[link] == Kind.CHECK_VALVE:  # it takes no status, so it closes as a pipe
            kind = Kind.PIPE if closed else Kind.CHECK_VALVE
            call("closeH")
            call("setlinktype", ctypes.byref(ctypes.c_int(number)), int(kind), 0)
            call("openH")
            if not closed:
                return
        call("setlinkvalue", number, codes.INITIAL_STATUS, float(not closed))

    def draw(self, demand: Float[np.ndarray, " junctions"]) -> None:
        """Set the demands. What differs from the file's own goes in a category with no pattern."""
        project, model = self._project, self._model
        unit = model.units.flow * model.schedule.demand_multiplier
        for junction in np.flatnonzero(demand != self._demand).tolist():
            if junction not in self._extra_category:
                project.call("adddemand", junction + 1, 0.0, b"", b"")
                self._extra_category[junction] = project.integer("getnumdemands", junction + 1)
            extra = float(demand[junction] - self._usual_demand[junction]) / unit
            project.call("setbasedemand", junction + 1, self._extra_category[junction], extra)
        self._demand = demand.copy()

    def solve(self, accuracy: float) -> Solution:
        """From a cold start, so that the answer does not depend on earlier solves."""
        project, units = self._project, self._model.units
        project.call("setoption", codes.ACCURACY, accuracy)
        project.call("initH", codes.RESET_FLOWS)
        try:
            warning = project.call("runH", ctypes.byref(ctypes.c_long()))
        except EpanetError as error:
            if error.code != codes.SINGULAR:
                raise
            heads = np.full(self._model.network.node_count, np.nan)
            flows = np.full(len(self._numbers), np.nan)
            return Solution(heads, flows, self._closed.copy(), np.inf, False)

        flows = self._flows()
        closed = flows == 0
        for link in np.flatnonzero(closed).tolist():
            closed[link] = project.get("getlinkvalue", self._numbers[link], codes.STATUS) == 0
        change = project.get("getstatistic", codes.RELATIVE_ERROR)
        settled = warning != codes.UNBALANCED and (
            project.get("getstatistic", codes.ITERATIONS) <= _TRIALS
        )
        heads = self._heads() * units.length
        return Solution(heads, flows * units.flow, closed, change, settled and change <= accuracy)


def solve(
    model: Model,
    loading: Loading | None = None,
    *,
    time: int = 0,
    accuracy: float = TIGHT_ACCURACY,
    diameter: Float[np.ndarray, " links"] | None = None,
    roughness: Float[np.ndarray, " links"] | None = None,
    closed: Bool[np.ndarray, " links"] | None = None,
) -> Solution:
    """One solve. `closed` is the initial status; `loading` gives demands and outages."""
    network = model.network
    outages = [] if loading is None else np.flatnonzero(loading.out_of_service).tolist()
    with Simulator(model, time, outages) as simulator:
        simulator.lay(
            network.diameter if diameter is None else np.asarray(diameter, float),
            network.roughness if roughness is None else np.asarray(roughness, float),
            model.schedule.closed if closed is None else np.asarray(closed),
        )
        if loading is not None:
            simulator.draw(loading.demand)
        return simulator.solve(accuracy)
