"""A network file as EPANET understood it."""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Bool

from hydraulics.network import Loading, Network


@dataclass(frozen=True)
class Units:
    """The file's own units: each number is one such unit in metres, seconds and cubic metres."""

    flow_name: str  # "LPS", "GPM", ...
    pressure_name: str  # "m", "kPa" or "psi"
    us: bool
    flow: float  # by EPANET's rounded factor for this unit
    length: float
    diameter: float
    roughness: float  # 1 except under Darcy-Weisbach
    pressure: float  # metres of head, specific gravity included
    specific_gravity: float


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

    @property
    def junctions(self) -> tuple[str, ...]:
        return self.nodes[: self.network.junction_count]

    def loading(
        self, time: int = 0, base_demands: dict[int, float] | None = None
    ) -> tuple[Loading, Bool[np.ndarray, " links"]]:
        """The instant `time` seconds into the patterns, and which links a control sets then.

        Tanks are at their initial levels. `base_demands` replaces the base demand of junctions.
        """
        raise NotImplementedError
