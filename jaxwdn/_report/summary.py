"""A problem and its result in a few sentences, for the terminal, a notebook and the report."""

import math
import statistics
from typing import get_args

import numpy as np

from hydraulics.network import Kind
from jaxwdn._epanet.model import Units
from jaxwdn._epanet.verdict import LimitKind, Margin, Verdict
from jaxwdn._problem.model import Action, LoadCase, Statement
from jaxwdn._report.quantities import count, duration, money, unit_of
from jaxwdn._report.record import Record

LIMIT_NAMES: dict[LimitKind, str] = {
    "min_pressure": "minimum pressure",
    "max_pressure": "maximum pressure",
    "min_velocity": "minimum velocity",
    "max_velocity": "maximum velocity",
    "max_headloss": "maximum head loss",
}
LOADINGS_LISTED = 8
VACUUM = 0.01  # metres below zero; less would show as 0.00
ADVICE = (
    "Try a longer search, larger sizes in the price list, more pipes to decide or other limits."
)


def understood(statement: Statement) -> list[str]:
    """The problem in brief, so that a misread input shows before the search and not after."""
    model, network = statement.model, statement.model.network
    parts = {
        "junction": network.junction_count,
        "source": network.node_count - network.junction_count,
        "pipe": int(network.is_pipe.sum()),
        "pump": int((network.kind == Kind.PUMP).sum()),
        "valve": int((network.kind > Kind.PUMP).sum()),
    }
    elements = ", ".join(count(number, noun) for noun, number in parts.items() if number)
    offered = {option.action for options in statement.options for option in options}
    actions = ", ".join(action for action in get_args(Action) if action in offered)
    counts = dict(zip(statement.variable.tolist(), map(len, statement.options), strict=True))
    digits = sum(map(math.log10, counts.values()))
    designs = f"about 10^{digits:.0f}" if digits > 6 else f"{round(10**digits):,}"
    cases = statement.cases
    return [
        f"Network: {elements}; flows in {model.units.flow_name}, {network.formula.value} losses",
        f"Deciding {count(len(statement.links), 'pipe')} ({actions}): {designs} designs",
        *statement.understood,
        *(f"Loading {case.name}: {_limits(case, model.units)}" for case in cases[:LOADINGS_LISTED]),
        *[f"and {len(cases) - LOADINGS_LISTED} more loadings"] * (len(cases) > LOADINGS_LISTED),
    ]


def _limits(case: LoadCase, units: Units) -> str:
    phrases = []
    for kind, name in LIMIT_NAMES.items():
        bounds = np.atleast_1d(getattr(case.limits, kind))
        bounds = bounds[np.isfinite(bounds) & ((bounds > 0) | (kind != "min_velocity"))]
        if len(bounds):
            ends = (unit_of(kind, units).show_exactly(end) for end in (min(bounds), max(bounds)))
            where = f" at {count(len(bounds), 'junction')}" if "pressure" in kind else ""
            phrases.append(f"{name} {' to '.join(dict.fromkeys(ends))}{where}")
    return ", ".join(phrases) or "no limits"


def lines(record: Record) -> list[str]:
    verdict = record.outcome.verdict
    notes = [against_best_known(record), spread(record), effort(record)]
    notes += [] if verdict.feasible else [ADVICE]
    return [headline(record), *findings(record.statement, verdict), *filter(None, notes)]


def headline(record: Record) -> str:
    name, cost = record.statement.name, money(record.outcome.best.cost)
    if record.outcome.verdict.feasible:
        return f"{name}: cost {cost}, feasible in EPANET"
    return f"{name}: no feasible design found. The nearest costs {cost} and fails in EPANET"


def findings(statement: Statement, verdict: Verdict, most: int = 10) -> list[str]:
    """What a design misses and by how much or, if it misses nothing, its tightest limit."""
    if verdict.feasible:
        tightest = [f"Tightest: {margin_sentence(statement, m)}" for m in verdict.margins[:1]]
        return tightest + _suction(statement, verdict)
    faults = list(verdict.failures[:most])
    breaches = [margin for margin in verdict.margins if not margin.slack >= 0]
    faults += [f"Misses {margin_sentence(statement, m)}" for m in breaches[:most]]
    if unlisted := len(verdict.failures) + len(breaches) - len(faults):
        faults.append(f"and {unlisted:,} more")
    return faults


def _suction(statement: Statement, verdict: Verdict) -> list[str]:
    """Limits may leave a junction free, but whoever signs the design should know of a vacuum."""
    lowest = np.fmin.reduce(verdict.pressures)
    below = np.flatnonzero(lowest < -VACUUM)
    if not len(below):
        return []
    worst, unit = below[lowest[below].argmin()], unit_of("min_pressure", statement.model.units)
    return [
        f"Note: the limits allow a negative pressure at {count(len(below), 'junction')}, "
        f"down to {unit.show(lowest[worst])} at {statement.model.junctions[worst]}"
    ]


def place(margin: Margin) -> str:
    return f"{'junction' if margin.kind.endswith('pressure') else 'pipe'} {margin.element}"


def margin_sentence(statement: Statement, margin: Margin) -> str:
    unit = unit_of(margin.kind, statement.model.units)
    when = f" ({margin.loading})" if len(statement.cases) > 1 else ""
    side = "to spare" if margin.slack >= 0 else "short" if "min" in margin.kind else "over"
    return (
        f"{LIMIT_NAMES[margin.kind]} at {place(margin)}{when}: {unit.show(margin.value)} "
        f"against {unit.show(margin.limit)}, {unit.show_margin(abs(margin.slack))} {side}"
    )


def against_best_known(record: Record) -> str | None:
    known, best = record.statement.best_known, record.outcome.best
    if not known or not best.feasible:
        return None
    gap = 100 * (best.cost / known - 1)
    side = "above" if gap > 0 else "below"
    relation = "Level with" if abs(gap) < 0.005 else f"{abs(gap):.2f}% {side}"
    return f"{relation} the best known cost, {money(known)}"


def spread(record: Record) -> str | None:
    runs = record.outcome.runs
    costs = [run.cost for run in runs if run.feasible]
    if len(runs) < 2 or not costs:
        return None
    unfinished = sum(not run.finished for run in runs)
    cut = f" ({unfinished:,} cut short)" if unfinished else ""
    return (
        f"{len(costs):,} of {len(runs):,} runs feasible{cut}: "
        f"mean {money(statistics.fmean(costs))}, "
        f"median {money(statistics.median(costs))}, worst {money(max(costs))}"
    )


def effort(record: Record) -> str:
    work = f"{count(record.outcome.evaluations, 'evaluation')} in {duration(record.seconds)}"
    ending = ", then interrupted" if record.interrupted else ""
    return f"Method {record.method}, seed {record.seed}: {work}{ending}"
