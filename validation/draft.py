"""A generated network while features are added to it, and its text."""

from collections import defaultdict
from typing import Any

import numpy as np

from hydraulics.network import Formula
from jaxwdn._epanet.units import Units
from validation.grid import SOURCE_HEAD, Grid, size_for

_ROUGHNESS = {"H-W": (90.0, 140.0), "D-W": (2e-5, 1e-3), "C-M": (0.009, 0.014)}


class Draft:
    """Rows are in the file's units. Methods take SI."""

    def __init__(
        self, grid: Grid, rng: np.random.Generator, formula: Formula, units: Units
    ) -> None:
        self.grid, self.rng, self.formula, self.units = grid, rng, formula, units
        self.rows: dict[str, list[list[Any]]] = defaultdict(list)
        self.rows["OPTIONS"] += [
            ["UNITS", units.flow_name],
            ["PRESSURE", {"m": "METERS"}.get(units.pressure_name, units.pressure_name.upper())],
            ["HEADLOSS", formula.value],
            ["SPECIFIC GRAVITY", units.specific_gravity],
        ]
        for junction, place in enumerate(grid.position):
            self.add_junction(grid.elevation[junction], grid.demand[junction])
            self.rows["COORDINATES"].append([f"J{junction}", *place])
        for (start, end), length, size in zip(grid.ends, grid.length, grid.diameter, strict=True):
            self.add_pipe(f"J{start}", f"J{end}", length, size)
        for inlet in grid.inlets:
            size = size_for(grid.demand.sum() / len(grid.inlets))
            self.add_pipe(self.add_reservoir(SOURCE_HEAD), f"J{inlet}", 50.0, size)
        self._branches = rng.permutation(grid.branches).tolist()
        self._loops = rng.permutation(np.arange(grid.branches, len(grid.ends))).tolist()

    def add(self, section: str, prefix: str, *values: Any) -> str:
        name = f"{prefix}{len(self.rows[section])}"
        self.rows[section].append([name, *values])
        return name

    def add_junction(self, elevation: float, demand: float = 0.0) -> str:
        return self.add("JUNCTIONS", "J", elevation / self.units.length, demand / self.units.flow)

    def add_reservoir(self, head: float) -> str:
        return self.add("RESERVOIRS", "R", head / self.units.length)

    def add_pipe(self, start: str, end: str, length: float, diameter: float) -> str:
        units = self.units
        roughness = self.rng.uniform(*_ROUGHNESS[self.formula.value]) / units.roughness
        sizes = length / units.length, diameter / units.diameter, roughness
        return self.add("PIPES", "P", start, end, *sizes, 0.0, "OPEN")

    def add_curve(self, points: list[tuple[float, float]]) -> str:
        name, units = f"C{len(self.rows['CURVES'])}", self.units
        self.rows["CURVES"] += [[name, q / units.flow, h / units.length] for q, h in points]
        return name

    def add_pattern(self, low: float, high: float) -> str:
        return self.add("PATTERNS", "F", *self.rng.uniform(low, high, self.rng.integers(2, 7)))

    def any_junction(self) -> int:
        return int(self.rng.integers(len(self.grid.demand)))

    def take_pipe(self, on_loop: bool) -> int:
        """A pipe that no other feature has. Closing those on loops cuts nothing off."""
        if not (pipes := self._loops if on_loop else self._branches):
            raise ValueError("the network has too few pipes for these features")
        return pipes.pop()

    def text(self) -> str:
        order = ["JUNCTIONS", "RESERVOIRS", "TANKS", "PIPES", "PUMPS", "VALVES"]
        lines = []
        for section in dict.fromkeys([*order, *self.rows]):
            lines.append(f"[{section}]")
            for row in self.rows[section]:
                lines.append(" ".join(v if isinstance(v, str) else f"{v:.8g}" for v in row))
        return "\n".join([*lines, "[END]", ""])
