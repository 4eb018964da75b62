"""The [[loading]] tables: each instant that a design must serve."""

from dataclasses import replace

import numpy as np

from hydraulics.network import Kind
from hydraulics.timetable import Trigger
from jaxwdn._epanet.model import Model
from jaxwdn._problem.faults import UnreadableError, counted
from jaxwdn._problem.limits import Requirements, check_bands, junctions_at, read_requirements
from jaxwdn._problem.model import Common, LoadCase
from jaxwdn._problem.quantities import clock, pure_number, quantity, seconds
from jaxwdn._problem.section import Section


def read_cases(
    limits: Section, loadings: list[Section], model: Model
) -> tuple[list[tuple[Section, LoadCase]], Common]:
    """Every case, with the table that states it, and what the audit checks."""
    failures = limits.findings.failures
    common = read_requirements(limits, model)
    found = [
        (loading, case)
        for loading in loadings
        for case in _cases(
            loading, loading.label, read_requirements(loading, model).over(common), model
        )
    ]
    if not loadings:
        found = [
            (limits, case)
            for case in _cases(replace(limits, values={}), "time zero", common, model)
        ]
    names = set()
    for section, case in found:
        if case.name in names:
            section.fault(
                "name", f"two loadings are called {case.name!r}", "Give each its own name"
            )
        names.add(case.name)
        check_bands(section, case.limits, model)
    if limits.findings.failures == failures == 0 and not any(
        _is_limited(case) for _, case in found
    ):
        limits.findings.fault(
            limits.where(),
            "no limit applies anywhere, so the cheapest option would always do",
            'Add one under [limits], such as min_pressure = "30 m"',
        )
    return found, _common(common, model)


def _common(stated: Requirements, model: Model) -> Common:
    if "min_pressure" not in stated.bounds:  # no customer should be left with a negative pressure
        stated = stated.over(Requirements({"min_pressure": 0.0}, applies_to="demand"))
    everywhere = np.ones(model.network.junction_count, bool)
    return Common(stated.limits(everywhere), stated.applies_to == "demand")


def _warn_of_history(section: Section, time: int, model: Model) -> None:
    timetable = model.timetable
    links = {control.link for control in model.network.controls}
    links |= {control.link for control in timetable.controls if control.trigger >= Trigger.ABOVE}
    rules = [rule for rule in timetable.rules if not rule.on_time_alone]
    links |= {action.link for rule in rules for action in rule.then + rule.otherwise}
    if time and links:
        section.findings.warn(
            section.where("time"),
            f"controls or rules on tank levels, pressures or flows set "
            f"{counted('link', [model.links[link] for link in sorted(links)])}, and an instant "
            f"does not know what they have done by {clock(time)}",
            "Check the status that you get with tanks at their initial levels",
        )


def _is_limited(case: LoadCase) -> bool:
    return any(np.isfinite(bound).any() for bound in case.limits.values())


def _cases(section: Section, name: str, stated: Requirements, model: Model) -> list[LoadCase]:
    time, factor = 0, 1.0
    if "time" in section:
        with section.findings.at(section.where("time")):
            time = seconds(section["time"])
    if "demand_factor" in section:
        with section.findings.at(section.where("demand_factor")):
            factor = _not_negative(pure_number(section["demand_factor"]))
    index = {link: i for i, link in enumerate(model.links)}
    out = np.zeros(len(index), bool)
    out[[index[link] for link in section.ids("closed", "link", index)]] = True

    _warn_of_history(section, time, model)
    base = model.timetable.demand_base.copy()
    # As in EPANET, a junction's base demand is that of its first category.
    for junction, given in stated.by_node["demand"].items():
        base[np.searchsorted(model.timetable.demand_junction, junction)] = given
    loading, controlled = replace(model.timetable, demand_base=base).loading(model.network, time)
    loading = replace(
        loading,
        closed=loading.closed | out,
        setting=np.where(out & (model.network.kind > Kind.PUMP), np.nan, loading.setting),
        out_of_service=loading.out_of_service | out,
    )
    usual = loading.demand * factor
    family = section.text("name", "fire" if "fire" in section else name)
    demands = {family: usual}
    if "fire" in section:
        flow, hydrants = _fire(section.table("fire"), model)
        demands = {
            f"{family} at {model.nodes[i]}": usual + flow * (np.arange(len(usual)) == i)
            for i in hydrants
        }
    return [
        LoadCase(
            name,
            family,
            time,
            replace(loading, demand=demand),
            controlled | out,
            stated.limits((demand > 0) | (model.network.emitter > 0)),
        )
        for name, demand in demands.items()
    ]


def _fire(fire: Section, model: Model) -> tuple[float, list[int]]:
    flow, hydrants = 0.0, []
    if fire.require("flow", 'the flow at one hydrant, as in flow = "30 L/s"'):
        with fire.findings.at(fire.where("flow")):
            flow = _not_negative(quantity(fire["flow"], "flow", model.units))
    if fire.require("at", 'the hydrants, as in at = ["J3", "J8"]'):
        hydrants = junctions_at(fire, "at", model)
        if not fire.words("at"):
            fire.fault("at", "no hydrant is listed", "List at least one junction")
    return flow, hydrants


def _not_negative(value: float) -> float:
    if value < 0:
        raise UnreadableError("the value is negative", "Give 0 or more")
    return value
