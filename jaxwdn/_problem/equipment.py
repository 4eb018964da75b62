"""Decisions on tanks and pumps, and their catalogues."""

from collections.abc import Iterable
from dataclasses import replace
from itertools import pairwise
from typing import Literal

import numpy as np

from hydraulics.devices import curve_pump, describe_pump
from jaxwdn._epanet.model import Model
from jaxwdn._epanet.units import Units
from jaxwdn._problem.catalogue import cost_column, is_remark
from jaxwdn._problem.faults import UnreadableError, counted
from jaxwdn._problem.options import Equipment, EquipmentOption
from jaxwdn._problem.quantities import own_unit
from jaxwdn._problem.section import Section
from jaxwdn._problem.selection import selected
from jaxwdn._problem.sheet import text_of
from jaxwdn._problem.table import Schema, Table, table_at

SCHEMAS = {
    "tank": Schema("diameter", ("cost",), "diameter (m),cost"),
    "pump": Schema(
        "model", ("flow", "head", "cost", "efficiency"), "model,flow (L/s),head (m),cost"
    ),
}
MOST_OPTIONS = 100
_STEEPEST = 20  # the greatest exponent of a pump curve that EPANET fits
_Point = tuple[float | None, float | None, float | None, float | None, str]


def read_equipment(
    decision: Section, kind: Literal["tank", "pump"], actions: set[str], model: Model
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
            options += _catalogue(decision, kind, model.units)
    curved = model.network.tanks.curves if kind == "tank" and "new" in actions else {}
    if shaped := [model.sources[tank] for tank in curved if model.sources[tank] in names]:
        decision.fault(
            "tanks",
            f"a volume curve gives the shape of {counted('tank', shaped)}, so no diameter can",
            'Remove the curve from the network, or use actions = ["keep", "omit"]',
        )
    return [Equipment(kind, *each, tuple(options)) for each in zip(names, indices, strict=True)]


def _catalogue(decision: Section, kind: str, units: Units) -> list[EquipmentOption]:
    findings, failures = decision.findings, decision.findings.failures
    table = table_at(decision, "catalogue", SCHEMAS[kind])
    table.check_spelling(SCHEMAS[kind])
    table.rows = [row for row in table.rows if not is_remark(row[1])]
    if (price := cost_column(table, decision)) and price.unit:
        cause = f"{price.text!r} is a price for each {price.unit}"
        raise UnreadableError(cause, f"Give the cost of the whole {kind}")
    costs = table.numbers(price, None, units)
    options = (_tanks if kind == "tank" else _pumps)(table, costs, units)
    if findings.failures == failures and not 0 < len(options) <= MOST_OPTIONS:
        cause = f"the catalogue has {len(options):,} {kind}s"
        findings.fault(table.where, cause, f"List from 1 to {MOST_OPTIONS}")
    table.describe(f"{len(options)} {kind}{'s' * (len(options) != 1)}")
    return options


def _lengths(table: Table, meaning: str, units: Units) -> list[float | None]:
    """A tank's diameter and a pump's head are in metres or feet, unless a unit is given."""
    if header := table.column(meaning):
        header = replace(header, unit=header.unit or own_unit("length", units)[0])
    return table.numbers(header, "diameter", units)


def _tanks(table: Table, costs: list[float | None], units: Units) -> list[EquipmentOption]:
    failures, priced = table.findings.failures, dict[float, float]()
    diameters = _lengths(table, "diameter", units)
    rows = zip(diameters, costs, table.places(), strict=True)
    for diameter, cost, where in rows if table.findings.failures == failures else ():
        if diameter is None or cost is None or diameter <= 0 or cost < 0:
            cause = "a tank needs a diameter above 0, and a cost of 0 or more"
            table.findings.fault(where, cause, 'Fill them in. For no tank, offer the action "omit"')
        elif priced.setdefault(round(diameter, 9), cost) != cost:
            cause = "this diameter is listed with another cost further up"
            table.findings.fault(where, cause, "Keep one row for each diameter")
    return [EquipmentOption("new", cost, diameter) for diameter, cost in sorted(priced.items())]


def _pumps(table: Table, costs: list[float | None], units: Units) -> list[EquipmentOption]:
    findings, failures, column = table.findings, table.findings.failures, table.column("model")
    assert column is not None  # or the row would not have been taken for the header
    if missing := [meaning for meaning in ("flow", "head") if not table.columns(meaning)]:
        findings.fault(table.where, f"there is no column of {missing[0]}", "Add one")
    table.read[column.index] = "model"
    columns = table.numbers(table.column("flow"), "flow", units), _lengths(table, "head", units)
    points = zip(*columns, _efficiencies(table, units), costs, table.places(), strict=True)
    by_model, name = dict[str, list[_Point]](), ""
    for cell, point in zip(table.cells(column), points, strict=True):
        name = text_of(cell) or name  # a model's name may stand on its first row alone
        by_model.setdefault(name, []).append(point)
    options = []
    for name, rows in by_model.items() if findings.failures == failures else ():
        with findings.at(rows[0][-1]):
            options.append(_pump(name, rows))
    return options


def _efficiencies(table: Table, units: Units) -> list[float | None]:
    if (header := table.column("efficiency")) is None:
        return [None] * len(table.rows)
    for _, cells in table.rows:
        if isinstance(cell := cells[header.index], str):
            cells[header.index] = cell.replace("%", "").strip()
    values = table.numbers(replace(header, unit=None), None, units)
    whole = 100 if any(value and value > 1 for value in values) else 1
    return [None if value is None else value / whole for value in values]


def _pump(name: str, rows: list[_Point]) -> EquipmentOption:
    if not name:
        raise UnreadableError("this row names no model", "Give the model's name")
    costs = {row[3] for row in rows if row[3] is not None}
    if len(costs) != 1 or min(costs) < 0:
        cause = f"model {name!r} does not have one cost of 0 or more"
        raise UnreadableError(cause, "Give it on the model's first row, or the same on each")
    curve = sorted({(q, h) for q, h, *_ in rows if q is not None and h is not None})
    if any(q is None or h is None for q, h, *_ in rows) or not _is_pump_curve(curve):
        raise UnreadableError(
            f"the rows of model {name!r} do not make a pump's curve",
            "Give a flow and a head on each, with the head falling as the flow rises",
        )
    efficiency = sorted({(q or 0.0, e) for q, _, e, *_ in rows if e is not None})
    if not all(0 <= value <= 1 for _, value in efficiency):
        cause = f"an efficiency of model {name!r} is not from 0 to 100%"
        raise UnreadableError(cause, "Give it in percent, such as 75")
    return EquipmentOption("new", costs.pop(), None, name, tuple(curve), tuple(efficiency))


def _is_pump_curve(points: Iterable[tuple[float, float]]) -> bool:
    curve = np.array(list(points))
    falls = all(q < next_q and h > next_h for (q, h), (next_q, next_h) in pairwise(curve))
    if not falls or curve.min() < 0 or curve.max(axis=0).min() <= 0:
        return False
    pump = describe_pump(curve)
    return pump.law is not curve_pump or pump.constants[2] <= _STEEPEST
