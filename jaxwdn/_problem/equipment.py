"""Reads the decisions that are not on pipes."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Literal

from jaxwdn._epanet.model import Model
from jaxwdn._model.equipment import Equipment, EquipmentOption
from jaxwdn._model.pumps import Pump
from jaxwdn._model.tanks import Tank
from jaxwdn._problem import pump_list, tank_list
from jaxwdn._problem.faults import UnreadableError, counted
from jaxwdn._problem.prices import cost_column
from jaxwdn._problem.section import Section
from jaxwdn._problem.selection import selected
from jaxwdn._problem.table import table_at
from jaxwdn._problem.valves import read_valve_sites, read_valves

MOST_OPTIONS = 100


def _catalogued(
    kind: Literal["tank", "pump"], decision: Section, actions: set[str], model: Model
) -> list[Equipment]:
    indices = selected(decision, f"{kind}s", kind, model)
    names = [(model.nodes if kind == "tank" else model.links)[index] for index in indices]
    for action in sorted(actions & {"clean", "duplicate"}):
        decision.fault(
            "actions", f"a {kind} cannot take {action!r}", "Choose among omit, keep, new"
        )
    if "cleaned_roughness" in decision:
        decision.fault("cleaned_roughness", f"a {kind} has no roughness", "Remove this key")
    options = [EquipmentOption(action) for action in ("omit", "keep") if action in actions]
    if "new" in actions and decision.require("catalogue", f'catalogue = "{kind}s.csv"'):
        with decision.findings.at(decision.where("catalogue")):
            options += _catalogue(decision, kind, indices, model)
    curved = model.network.tanks.curves if kind == "tank" and "new" in actions else {}
    if shaped := [model.sources[tank] for tank in curved if model.sources[tank] in names]:
        decision.fault(
            "tanks",
            f"a volume curve gives the shape of {counted('tank', shaped)}, so no diameter can",
            'Remove the curve from the network, or use actions = ["keep", "omit"]',
        )
    made = Tank if kind == "tank" else Pump
    return [made(kind, *each, tuple(options)) for each in zip(names, indices, strict=True)]


def _catalogue(
    decision: Section, kind: str, indices: list[int], model: Model
) -> list[EquipmentOption]:
    findings, failures = decision.findings, decision.findings.failures
    schema = tank_list.SCHEMA if kind == "tank" else pump_list.SCHEMA
    table = table_at(decision, "catalogue", schema)
    table.check_spelling(schema)
    price = cost_column(table, decision)
    if price and price.unit and price.unit.lower() not in (kind, "each", "piece", "set", "item"):
        cause = f"{price.text!r} is a price for each {price.unit}"
        raise UnreadableError(cause, f"Give the cost of the whole {kind}")
    price = price and replace(price, unit=None)
    if kind == "tank":
        options = tank_list.read_tanks(table, price, indices, model)
    else:
        options = pump_list.read_pumps(table, price, model.units)
    if findings.failures == failures and not 0 < len(options) <= MOST_OPTIONS:
        cause = f"the catalogue has {len(options):,} {kind}s"
        findings.fault(table.where, cause, f"List from 1 to {MOST_OPTIONS}")
    table.describe(f"{len(options)} {kind}{'s' * (len(options) != 1)}")
    return options


# By kind, whose plural is the key of its [[decision]]. A reader is also given the actions.
READERS: dict[str, Callable[[Section, set[str], Model], list[Equipment]]] = {
    "tank": partial(_catalogued, "tank"),
    "pump": partial(_catalogued, "pump"),
    "valve": read_valves,
    "valve_site": read_valve_sites,
}
