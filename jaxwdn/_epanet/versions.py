"""Warns where EPANET 2.3 would give a network other results than 2.2, which is the judge here."""

import warnings
from collections.abc import Iterator

import numpy as np

from hydraulics.network import Kind
from hydraulics.timetable import Variable
from jaxwdn._epanet.model import Model
from jaxwdn._epanet.simulator import solve
from jaxwdn._errors import Fault, InputWarning
from jaxwdn._inp.lines import Line
from jaxwdn._inp.words import is_number

_NO_FLOW = 1e-6  # m³/s
_USUAL_LEAST_SLOPE = 1e-7  # RQTOL


def warn_of_differences(model: Model) -> None:
    for lines, difference in _differences(model):
        if lines:
            more = f" (and {len(lines) - 1} more)" * (len(lines) > 1)
            cause = f"EPANET 2.3 {difference}: {lines[0].words[0]!r}{more}"
            remedy = "jaxwdn follows EPANET 2.2, so check design.inp in that version"
            fault = Fault(model.document.where(lines[0]), cause, remedy)
            warnings.warn(str(fault), InputWarning, stacklevel=3)


def _differences(model: Model) -> Iterator[tuple[list[Line], str]]:
    network, timetable, units = model.network, model.timetable, model.units
    document, kind = model.document, network.kind

    def links(chosen: np.ndarray) -> list[Line]:
        return [document.links[model.links[link]] for link in np.flatnonzero(chosen)]

    def among(listed: list[int]) -> np.ndarray:
        return np.isin(np.arange(len(kind)), listed)

    powered = among(list(network.power))
    yield links(powered & (not units.us)), "gives a constant-power pump in SI units 34% more head"
    if powered.any():
        drawn = solve(model, accuracy=model.accuracy)
        idle = powered & ~drawn.closed & (drawn.flows < _NO_FLOW)
        yield links(idle), "closes a constant-power pump that has no flow"

    by_pressure = among([control.link for control in network.controls])
    if units.pressure_name == "m" and units.specific_gravity != 1:
        valves = np.isin(kind, (Kind.PRV, Kind.PSV, Kind.PBV))
        rules = [line for line, values in document.records["RULES"] if "PRESSURE" in values]
        yield links(valves | by_pressure) + rules, "leaves specific gravity out of a pressure in m"
    if not units.us and units.pressure != 1:
        emitters = [line for line, values in document.records["EMITTERS"] if values[1]]
        yield emitters, "takes an emitter's pressure in metres of head, whatever the file's unit"

    tanks = np.flatnonzero(network.tanks.bounded(timetable.head)) + network.junction_count
    lines = [document.nodes[model.nodes[tank]] for tank in tanks]
    yield lines, "has other tests for the links of a tank that starts full or empty"
    throttled = (kind == Kind.FCV) & (network.minor_loss > 0)
    yield links(throttled), "opens an FCV whose minor loss is more than the head across it"

    speeds = [a.link for r in timetable.rules for a in r.then + r.otherwise if a.setting > 0]
    premises = (p for rule in timetable.rules for group in rule.premises for p in group)
    speeds += [premise.element for premise in premises if premise.variable == Variable.SETTING]
    stopped = (kind == Kind.PUMP) & timetable.closed & (timetable.setting > 0)
    yield links(stopped & (by_pressure | among(speeds))), "zeroes the speed of a closed pump"

    if (least := document.option("RQTOL")) and least.values[1] > _USUAL_LEAST_SLOPE:
        yield [least.line], "has another head loss at low flows"
    old = [line for line, _ in document.records["PUMPS"] if is_number(line.words[3])]
    old += [line for line, _ in document.records["OPTIONS"] if line.section == "DEMANDS"]
    yield old, "does not read a line in the style of EPANET 1"
