"""A network file as EPANET understood it."""

import warnings
from dataclasses import dataclass

import numpy as np
from jaxtyping import Bool

from hydraulics.network import Loading, Network
from jaxwdn._epanet.schedule import Schedule
from jaxwdn._epanet.units import Units
from jaxwdn._errors import Fault, InputWarning
from jaxwdn._inp.document import Document

__all__ = ["Model", "Units"]


@dataclass(frozen=True, eq=False)
class Model:
    name: str  # the file, as messages should call it
    network: Network
    units: Units
    nodes: tuple[str, ...]  # ids, junctions first
    links: tuple[str, ...]
    tags: dict[str, str]  # by link id
    coordinates: dict[str, tuple[float, float]]  # by node id, where the file has them
    vertices: dict[str, list[tuple[float, float]]]  # by link id
    switched: frozenset[str]  # ids of the links that any control or rule sets
    accuracy: float  # the file's own ACCURACY
    schedule: Schedule
    document: Document  # the file as it was when read

    @property
    def junctions(self) -> tuple[str, ...]:
        return self.nodes[: self.network.junction_count]

    def loading(
        self, time: int = 0, base_demands: dict[int, float] | None = None
    ) -> tuple[Loading, Bool[np.ndarray, " links"]]:
        """The instant `time` seconds into the patterns, and which links a control sets then.

        Tanks are at their initial levels. Links stand as at time zero, unless a control is set for
        this very time. `base_demands` replaces the base demand of junctions, in m³/s.
        """
        loading, controlled = self.schedule.loading(time, base_demands or {})
        self._warn_of_passed_controls(time, loading)
        return loading, controlled

    def _warn_of_passed_controls(self, time: int, loading: Loading) -> None:
        latest = {switch.link: switch for switch in self.schedule.passed(time)}
        for link in latest.keys() & {switch.link for switch in self.schedule.due(time)}:
            del latest[link]
        for link, switch in latest.items():
            same = np.array_equal(switch.setting, loading.setting[link], equal_nan=True)
            if switch.closed != loading.closed[link] or not (same or switch.closed):
                fault = Fault(
                    self.document.where(self.document.records["CONTROLS"][switch.control].line),
                    f"at {time // 3600}:{time // 60 % 60:02} link {self.links[link]!r} stands as "
                    "at time zero, because controls set for earlier times are not replayed",
                    "Give it the status that you want in [STATUS], or close it in the loading",
                )
                warnings.warn(str(fault), InputWarning, stacklevel=3)
