"""Reads the decisions on valves: the settings of drawn ones, and the sites of new ones."""

import numpy as np

from hydraulics.network import Kind
from jaxwdn._epanet.model import Model
from jaxwdn._epanet.units import Units
from jaxwdn._model.equipment import Equipment, EquipmentOption
from jaxwdn._model.tree import inlets
from jaxwdn._model.valves import Valve, ValveSite
from jaxwdn._problem.faults import UnreadableError, counted
from jaxwdn._problem.quantities import pure_number, quantity
from jaxwdn._problem.section import Section
from jaxwdn._problem.selection import selected

MOST_SETTINGS = 100
_NOT_FOR_VALVES = ("catalogue", "cost_column", "actions", "cleaned_roughness")


def read_valve_sites(decision: Section, _: set[str], model: Model) -> list[Equipment]:
    pipes, inlet = selected(decision, "valve_sites", "pipe", model), inlets(model.network)
    decision.require("cost", "the cost of one valve, as in cost = 60000")
    options = (EquipmentOption("omit"), *_options(decision, Kind.PRV, model.units))
    return [
        ValveSite("valve_site", model.links[pipe], pipe, options, inlet=int(inlet[pipe]))
        for pipe in pipes
    ]


def read_valves(decision: Section, _: set[str], model: Model) -> list[Equipment]:
    links, kinds = selected(decision, "valves", "valve", model), model.network.kind
    unset = np.isnan(model.loading()[0].setting)
    refusals = {
        "is a GPV, which has a curve and no setting": lambda k: kinds[k] == Kind.GPV,
        "is set by a control or rule": lambda k: model.links[k] in model.document.switched,
        "is fixed open or closed in [STATUS]": lambda k: unset[k],
    }
    for cause, applies in refusals.items():
        if names := [model.links[link] for link in links if applies(link)]:
            cause = f"no setting can be chosen for {counted('valve', names)}: it {cause}"
            decision.fault("valves", cause, "Leave it out, or change that in the network")
            links = [link for link in links if not applies(link)]
    types = [Kind(kinds[link]) for link in links]
    if len({kind if kind in (Kind.FCV, Kind.TCV) else Kind.PRV for kind in types}) > 1:
        cause = "the settings of these valves are not all pressures, flows or loss coefficients"
        decision.fault("valves", cause, "Give each type a [[decision]] of its own")
    settings = _options(decision, types[0], model.units) if types else []
    return [
        Valve("valve", model.links[link], link, (EquipmentOption("keep"), *settings), kind)
        for link, kind in zip(links, types, strict=True)
    ]


def read_setting(value: object, kind: Kind, units: Units) -> float:
    if kind == Kind.TCV:
        return pure_number(value)
    return quantity(value, "flow" if kind == Kind.FCV else "pressure", units)


def _options(decision: Section, kind: Kind, units: Units) -> list[EquipmentOption]:
    for key in (key for key in _NOT_FOR_VALVES if key in decision):
        decision.fault(key, f"a decision on valves takes no {key}", "Give only settings and cost")
    cost, settings = 0.0, set[float]()
    with decision.findings.at(decision.where("cost")):
        if (cost := pure_number(decision.get("cost", 0))) < 0:
            raise UnreadableError("the cost is negative", "Give 0 or more")
    if decision.require("settings", 'the settings on offer, as in settings = ["10 m", "25 m"]'):
        given = decision["settings"]
        given = list(given) if isinstance(given, list | tuple | np.ndarray) else [given]
        with decision.findings.at(decision.where("settings")):
            if not 0 < len(given) <= MOST_SETTINGS:
                cause = f"there are {len(given):,} settings"
                raise UnreadableError(cause, f"List from 1 to {MOST_SETTINGS}")
            settings = {read_setting(value, kind, units) for value in given}
            if min(settings) < 0:
                raise UnreadableError("a setting is negative", "Give 0 or more")
    return [EquipmentOption("new", cost, setting=setting) for setting in sorted(settings)]
