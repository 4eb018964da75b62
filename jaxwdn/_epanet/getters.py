"""Copies a network out of an open EPANET project, into SI arrays."""

import ctypes
from dataclasses import dataclass
from typing import Any

import numpy as np
from jaxtyping import Float

from hydraulics.network import FOOT, Formula, Kind, Network, PressureControl
from jaxwdn._epanet import codes
from jaxwdn._epanet.library import Project
from jaxwdn._epanet.schedule import Schedule, Switch
from jaxwdn._epanet.units import PER_CFS, Units, as_typed
from jaxwdn._inp.document import Document

_WATER_VISCOSITY = 1.1e-5 * FOOT**2
_HEAD_TOLERANCE = 0.0005 * FOOT


@dataclass
class Getters:
    project: Project
    document: Document

    def __post_init__(self) -> None:
        project, document = self.project, self.document
        self.junctions = range(len(document.records["JUNCTIONS"]))
        self.sources = range(len(self.junctions), len(document.nodes))
        self.links = range(len(document.links))
        self.node_index = {name: index for index, name in enumerate(document.nodes)}
        self.link_index = {name: index for index, name in enumerate(document.links)}
        self.kind = np.array([project.integer("getlinktype", link + 1) for link in self.links])
        self.formula = list(Formula)[int(self.option(codes.FORMULA))]
        pressure = document.option("PRESSURE")
        self.units = Units.of(
            list(PER_CFS)[project.integer("getflowunits")],
            pressure is not None and pressure.values[1] == "KPA",
            self.formula,
            self.option(codes.SPECIFIC_GRAVITY),
        )

    def option(self, code: int) -> float:
        return as_typed(self.project.get("getoption", code))

    def network(self) -> Network:
        units, exponent = self.units, self.option(codes.EMITTER_EXPONENT)
        level, lowest, highest = (
            self._nodes(code, self.sources) * units.length
            for code in (codes.TANK_LEVEL, codes.MIN_LEVEL, codes.MAX_LEVEL)
        )
        is_tank = self._nodes(codes.TANK_DIAMETER, self.sources) > 0
        overflows = self._nodes(codes.CAN_OVERFLOW, self.sources) > 0
        emitter = self._nodes(codes.EMITTER, self.junctions) * units.flow
        elevation = self._nodes(codes.ELEVATION, self.junctions) * units.length
        start, end = (
            np.array([self.node_index[line.words[word]] for line in self.document.links.values()])
            for word in (1, 2)
        )
        curves, power = self._characteristics()
        return Network(
            formula=self.formula,
            viscosity=self.option(codes.VISCOSITY) * _WATER_VISCOSITY,
            elevation=elevation,
            emitter=emitter / units.pressure**exponent,
            emitter_exponent=exponent,
            full=is_tank & ~overflows & (level >= highest - _HEAD_TOLERANCE),
            empty=is_tank & (level <= lowest + _HEAD_TOLERANCE),
            kind=self.kind,
            start=start,
            end=end,
            length=self._links(codes.LENGTH) * units.length,
            diameter=self._links(codes.DIAMETER) * units.diameter,
            roughness=self._links(codes.ROUGHNESS) * units.roughness,
            minor_loss=self._links(codes.MINOR_LOSS),
            curves=curves,
            power=power,
            controls=self._pressure_controls(elevation),
        )

    def schedule(self) -> Schedule:
        project, units = self.project, self.units
        categories = [
            (junction + 1, category + 1)
            for junction in self.junctions
            for category in range(project.integer("getnumdemands", junction + 1))
        ]
        bases = [as_typed(project.get("getbasedemand", *category)) for category in categories]
        step, start, clock = (
            project.get("gettimeparam", code, kind=ctypes.c_long)
            for code in (codes.PATTERN_STEP, codes.PATTERN_START, codes.START_CLOCK)
        )
        floor, level = (self._nodes(c, self.sources) for c in (codes.ELEVATION, codes.TANK_LEVEL))
        setting = self._links(codes.INITIAL_SETTING)
        has_setting = (self.kind > Kind.PIPE) & (self.kind != Kind.GPV)
        # The library gives a valve that is fixed open a setting of 0, as if it were active.
        for name, status in dict(r.values for r in self.document.records["STATUS"]).items():
            if isinstance(status, str) and self.kind[self.link_index[name]] > Kind.PUMP:
                has_setting[self.link_index[name]] = False
        stopped = (self.kind == Kind.PUMP) & (setting == 0)
        setting *= np.array([units.setting(kind) for kind in Kind])[self.kind]
        return Schedule(
            patterns=self._patterns(),
            pattern_step=step,
            pattern_start=start,
            start_clock=clock,
            demand_junction=np.array([node - 1 for node, _ in categories]),
            demand_base=np.array(bases) * units.flow,
            demand_pattern=np.array([project.integer("getdemandpattern", *c) for c in categories]),
            demand_multiplier=self.option(codes.DEMAND_MULTIPLIER),
            head=(floor + level) * units.length,
            head_pattern=self._nodes(codes.PATTERN, self.sources).astype(int),
            closed=(self._links(codes.INITIAL_STATUS) == 0) | stopped,
            setting=np.where(has_setting, setting, np.nan),
            speed_pattern=self._links(codes.LINK_PATTERN).astype(int),
            switches=self._switches(),
        )

    def _nodes(self, code: int, nodes: range) -> Float[np.ndarray, " nodes"]:
        return np.array([*map(as_typed, self.project.column("getnodevalue", code, nodes)())])

    def _links(self, code: int) -> Float[np.ndarray, " links"]:
        return np.array([*map(as_typed, self.project.column("getlinkvalue", code, self.links)())])

    def _patterns(self) -> tuple[Float[np.ndarray, " _"], ...]:
        project, patterns = self.project, [np.ones(1)]
        for pattern in range(1, project.integer("getcount", codes.PATTERN_COUNT) + 1):
            periods = range(1, project.integer("getpatternlen", pattern) + 1)
            patterns.append(np.array([project.get("getpatternvalue", pattern, p) for p in periods]))
        return tuple(patterns)

    def _curve(self, curve: int) -> Float[np.ndarray, "points 2"]:
        count = self.project.integer("getcurvelen", curve)
        x, y, points = ctypes.c_double(), ctypes.c_double(), []
        for point in range(1, count + 1):
            self.project.call("getcurvevalue", curve, point, ctypes.byref(x), ctypes.byref(y))
            points.append((x.value, y.value))
        return np.array(points)

    def _characteristics(self) -> tuple[dict[int, np.ndarray], dict[int, float]]:
        project, units = self.project, self.units
        curves, power = {}, {}
        for link in np.flatnonzero(np.isin(self.kind, (Kind.PUMP, Kind.GPV))).tolist():
            if self.kind[link] == Kind.GPV:
                curve = int(project.get("getlinkvalue", link + 1, codes.INITIAL_SETTING))
            elif project.integer("getpumptype", link + 1) != codes.CONSTANT_POWER:
                curve = project.integer("getheadcurveindex", link + 1)
            else:
                power[link] = project.get("getlinkvalue", link + 1, codes.PUMP_POWER) * units.power
                continue
            curves[link] = self._curve(curve) * (units.flow, units.length)
        return curves, power

    # Controls come from the text: the library gives OPEN and a setting of 1 the same value.

    def _action(self, values: tuple[Any, ...]) -> tuple[int, bool, float]:
        """A control's link, whether it closes it, and the setting that it gives it."""
        link, word = self.link_index[values[1]], values[2]
        kind = self.kind[link]
        if kind > Kind.PUMP:
            is_status = isinstance(word, str)
            return link, word == "CLOSED", np.nan if is_status else word * self.units.setting(kind)
        speed = {"OPEN": 1.0, "CLOSED": 0.0}.get(word, word)
        return link, speed == 0, speed if kind == Kind.PUMP else np.nan

    def _pressure_controls(
        self, elevation: Float[np.ndarray, " junctions"]
    ) -> tuple[PressureControl, ...]:
        controls = []
        for _, values in self.document.records["CONTROLS"]:
            if values[3] == "IF" and (node := self.node_index[values[5]]) in self.junctions:
                head = float(elevation[node] + values[7] * self.units.pressure)
                above = values[6] == "ABOVE"
                controls.append(PressureControl(node, above, head, *self._action(values)))
        return tuple(controls)

    def _switches(self) -> tuple[Switch, ...]:
        switches = []
        for place, (_, values) in enumerate(self.document.records["CONTROLS"]):
            if values[3] == "AT":
                switches.append(Switch(place, *self._action(values), values[4], 3600 * values[5]))
            elif (node := self.node_index[values[5]]) in self.sources:
                excess = self._volume_above(node, values[7])
                if excess >= 0 if values[6] == "ABOVE" else excess <= 0:
                    switches.append(Switch(place, *self._action(values), "LEVEL", 0.0))
        return tuple(switches)

    def _volume_above(self, source: int, threshold: float) -> float:
        """EPANET compares volumes, not levels, so a control on a reservoir always acts."""
        level, diameter, curve = (
            self._nodes(code, range(source, source + 1))[0]
            for code in (codes.TANK_LEVEL, codes.TANK_DIAMETER, codes.VOLUME_CURVE)
        )
        if not curve:
            return (level - threshold) * diameter**2 * np.pi / 4
        volumes = np.interp([level, threshold], *self._curve(int(curve)).T)
        return volumes[0] - volumes[1]
