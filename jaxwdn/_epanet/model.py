"""A network file as EPANET understood it."""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Bool

from hydraulics.network import Loading, Network
from hydraulics.timetable import Timetable
from jaxwdn._epanet.units import Units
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
    timetable: Timetable
    document: Document  # the file as it was when read

    @property
    def junctions(self) -> tuple[str, ...]:
        return self.nodes[: self.network.junction_count]

    def loading(self, time: int = 0) -> tuple[Loading, Bool[np.ndarray, " links"]]:
        """The instant `time` seconds in, and which links the timetable has set by then."""
        return self.timetable.loading(self.network, time)
