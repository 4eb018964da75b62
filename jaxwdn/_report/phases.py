"""A phased plan as sentences, JSON, a spreadsheet and a page."""

from collections.abc import Sequence
from typing import Any

from jaxwdn._model.projects import Project
from jaxwdn._phasing.plan import Plan
from jaxwdn._problem.choices import decision_name
from jaxwdn._problem.design_table import csv_bytes
from jaxwdn._report.assessed import deficiency_object, sentence
from jaxwdn._report.charts import ticks
from jaxwdn._report.page import render
from jaxwdn._report.quantities import count, length_unit, money
from jaxwdn._report.record import FORMAT, versions
from jaxwdn._report.tables import Table

_NAMED, _LISTED = 6, 10


def _deficiencies(number: int) -> str:
    return f"{number:,} deficienc{'y' if number == 1 else 'ies'}"


def _projects(numbers: Sequence[int]) -> str:
    listed = ", ".join(map(str, numbers))
    return f"project{'s' * (len(numbers) > 1)} {listed}" if numbers else "nothing"


def _cost(plan: Plan, numbers: Sequence[int]) -> float:
    return sum(plan.projects[number - 1].cost for number in numbers)


def headline(plan: Plan) -> str:
    built = len(plan.projects) - len(plan.unbuilt)
    return (
        f"{plan.formulation.name}: {built:,} of {count(len(plan.projects), 'project')} in "
        f"{count(len(plan.phases), 'phase')}, leaving {_deficiencies(len(plan.phases[-1].left))}"
    )


def notes(plan: Plan) -> list[str]:
    said = []
    if plan.first:
        said.append(
            f"Cannot wait, as a part can be neither kept nor omitted: {_projects(plan.first)}"
        )
    if plan.unbuilt:
        said.append(f"Not built: {_projects(plan.unbuilt)}, for {money(_cost(plan, plan.unbuilt))}")
    if fixed := plan.formulation.fixed_cost:
        said.append(f"The fixed cost of {money(fixed)} is in no project, and so in no phase")
    if plan.exact:
        return [*said, "No other phasing leaves fewer deficiencies, summed over the phases"]
    found = (
        f"{'Stopped early. ' * plan.stopped}The best phasing among {count(plan.states, 'state')}"
    )
    greedy = "always building what mends most for its cost"
    return [*said, f"{found}, {'no' if plan.beats_greedy else 'perhaps'} worse than {greedy}"]


def lines(plan: Plan) -> list[str]:
    phases = [
        f"Phase {number}: {_projects(phase.projects)}"
        + f" for {money(phase.cost)}" * bool(phase.projects)
        + f"; {_deficiencies(len(phase.left))} left in EPANET"
        for number, phase in enumerate(plan.phases, 1)
    ]
    before = f"With {'only what cannot wait' if plan.first else 'nothing built'}"
    return [headline(plan), f"{before}: {_deficiencies(len(plan.before))}", *phases, *notes(plan)]


def _summaries(plan: Plan) -> list[dict[str, Any]]:
    rows, given = [], 0.0
    for number, phase in enumerate(plan.phases, 1):
        given += phase.budget
        rows.append(
            {
                "phase": number,
                "projects": list(phase.projects),
                "budget": phase.budget,
                "cost": phase.cost,
                "unspent": max(0.0, given - phase.spent),
                "deficiencies": len(phase.left),
            }
        )
    return rows


def phase_objects(plan: Plan) -> list[dict[str, Any]]:
    return [
        row | {"left": [deficiency_object(plan.formulation, each) for each in phase.left]}
        for row, phase in zip(_summaries(plan), plan.phases, strict=True)
    ]


def plan_object(plan: Plan) -> dict[str, Any]:
    return {
        "format": FORMAT,
        "problem": plan.formulation.name,
        "phases": phase_objects(plan),
        "first": list(plan.first),
        "unbuilt": plan.unbuilt,
        "deficiencies_before": len(plan.before),
        "exact": plan.exact,
        "stopped": plan.stopped,
        "states": plan.states,
        "versions": versions(),
    }


def phases_csv(plan: Plan) -> bytes:
    def cell(value: float | list[int]) -> str:
        return " ".join(map(str, value)) if isinstance(value, list) else f"{value:.12g}"

    rows = _summaries(plan)
    return csv_bytes([list(rows[0]), *([cell(value) for value in row.values()] for row in rows)])


def _works(plan: Plan, project: Project) -> str:
    names = [decision_name(plan.formulation, each) for each in project.decisions]
    return ", ".join(names[:_NAMED]) + f" and {len(names) - _NAMED:,} more" * (len(names) > _NAMED)


def _tables(plan: Plan) -> tuple[Table, Table]:
    unit, total = length_unit(plan.formulation.model.units), sum(p.cost for p in plan.projects)
    phases = [
        (
            str(row["phase"]),
            ", ".join(map(str, row["projects"])) or "none",
            *(money(row[key], total) for key in ("budget", "cost", "unspent")),
            f"{row['deficiencies']:,}",
        )
        for row in _summaries(plan)
    ]
    groups = {str(number): phase.projects for number, phase in enumerate(plan.phases, 1)}
    projects: list[tuple[str, ...]] = [
        (when, str(number), _works(plan, p), unit.show(p.length, 0), money(p.cost, total))
        for when, numbers in (groups | {"not built": plan.unbuilt}).items()
        for number, p in ((number, plan.projects[number - 1]) for number in numbers)
    ]
    header = "Phase", "Projects", "Budget", "Cost", "Carried forward", "Deficiencies left"
    return Table(header, phases, 2), Table(
        ("Phase", "Project", "Works", "Length", "Cost"), projects, 3
    )


def _chart(plan: Plan) -> dict[str, Any]:
    """A staircase, since a phase's deficiencies are known only once all of it is built."""
    points = {(_cost(plan, plan.first), len(plan.before)): list[str]()}
    for number, phase in enumerate(plan.phases, 1):
        points.setdefault((phase.spent, len(phase.left)), []).append(str(number))
    right = 1.05 * plan.phases[-1].spent or 1.0
    top = max(6.0, 1.15 * max(left for _, left in points))
    unit, size = (" in millions", 1e6) if right > 2e6 else (" in thousands", 1e3)
    unit, size = (unit, size) if right > 2e4 else ("", 1.0)
    places = [(round(100 * x / right, 2), round(100 - 100 * y / top, 2)) for x, y in points]
    labels = [", ".join(each) or "before" for each in points.values()]
    return {
        "x_label": f"money spent{unit}",
        "x_ticks": {label: 100 * x * size / right for label, x in ticks(0, right / size).items()},
        "y_ticks": {label: 100 - 100 * y / top for label, y in ticks(0, top).items()},
        "curve": "M{} {}".format(*places[0]) + "".join(f"H{x}V{y}" for x, y in places[1:]),
        "marks": dict(zip(labels, places, strict=True)),
    }


def phases_html(plan: Plan, warnings: Sequence[str]) -> bytes:
    phases, projects = _tables(plan)
    left = [
        (len(phase.left), [sentence(plan.formulation, each) for each in phase.left[:_LISTED]])
        for phase in plan.phases
    ]
    told = {"headline": headline(plan), "notes": notes(plan), "warnings": warnings, "left": left}
    return render("phases.html", "", phases=phases, projects=projects, **told, **_chart(plan))
