"""A design's projects with their reasons: projects.csv, and the report's table."""

import math
from typing import TYPE_CHECKING, Any, NamedTuple

from jaxwdn._model.formulation import Formulation
from jaxwdn._model.projects import Project, projects_of, unbuilt
from jaxwdn._problem.design_table import csv_bytes, digits
from jaxwdn._problem.faults import listed
from jaxwdn._problem.ids import as_text
from jaxwdn._problem.quantities import own_unit
from jaxwdn._report import summary
from jaxwdn._report.quantities import length_unit, money
from jaxwdn._report.record import Record
from jaxwdn._report.tables import ROWS_LISTED, Table

if TYPE_CHECKING:
    from jaxwdn._assessment.findings import Deficiency

_NOT_WORKED_OUT = "Not worked out before the time limit or Ctrl-C; jaxwdn check --out does it"
_REQUIRED = "Cannot be left out, since part of it can be neither kept nor omitted"


class Listing(NamedTuple):
    table: Table
    targets: list[dict[str, Any]]  # where each row leads on the map


def projects_csv(record: Record) -> bytes:
    formulation = record.formulation
    size = own_unit("length", formulation.model.units)[1]
    rows = [["project", "pipes", "length", "cost", "deficiencies_without", "worst_without"]]
    for number, project in enumerate(projects_of(formulation, record.outcome.best.choices), 1):
        reason = record.reasons.get(project)
        rows.append(
            [
                str(number),
                as_text(" ".join(_names(formulation, project))),
                digits(project.length / size),
                digits(project.cost),
                str(len(reason.without)) if reason else "",
                as_text(_worst(record, project, reason.without if reason else None)),
            ]
        )
    return csv_bytes(rows)


def listing(record: Record) -> Listing:
    """The dearest for each deficiency mended comes first, and those with no count last."""
    formulation, total = record.formulation, record.outcome.best.cost
    length, found = length_unit(formulation.model.units), []
    for number, project in enumerate(projects_of(formulation, record.outcome.best.choices), 1):
        mended = reason.mended if (reason := record.reasons.get(project)) else None
        each = -1.0 if mended is None else project.cost / len(mended) if mended else math.inf
        row = (
            str(number),
            listed(_names(formulation, project), 6),
            _worst(record, project, mended) or "Mends no deficiency",
            length.show(project.length, 0) if project.length else "",
            money(project.cost, total),
            "" if mended is None else f"{len(mended):,}",
            money(each, total) if mended else "",
        )
        found.append((each, row, _target(formulation, project)))
    found.sort(key=lambda each: -each[0])
    header = (
        "Project",
        "Work on",
        "Worst that it mends",
        "Length",
        "Cost",
        "Mends",
        "Cost of each",
    )
    note = "A project mends the deficiencies that appear when it alone is left out. "
    note += "Its cost includes its site's."
    note += f" projects.csv has the other {len(found) - ROWS_LISTED:,}." * (
        len(found) > ROWS_LISTED
    )
    rows: list[tuple[str, ...]] = [row for _, row, _ in found[:ROWS_LISTED]]
    return Listing(Table(header, rows, words=3, note=note), [target for *_, target in found])


def _names(formulation: Formulation, project: Project) -> list[str]:
    if (place := project.decisions[0] - len(formulation.links)) >= 0:
        return [f"{formulation.equipment[place].noun} {formulation.equipment[place].name}"]
    return [formulation.model.links[formulation.links[each]] for each in project.decisions]


def _target(formulation: Formulation, project: Project) -> dict[str, Any]:
    if (place := project.decisions[0] - len(formulation.links)) >= 0:
        where = {"node": formulation.equipment[place].node(formulation.model.network)}
    else:
        links = formulation.links[list(project.decisions)]
        where = {"link": int(links[formulation.model.network.length[links].argmax()])}
    return where | {"view": 0, "missed": False}


def _worst(record: Record, project: Project, found: "list[Deficiency] | None") -> str:
    if found is None:
        return _NOT_WORKED_OUT if unbuilt(record.formulation, project) else _REQUIRED
    if not found:
        return ""
    if found[0].failure or not found[0].miss:
        return (found[0].failure or "").rstrip(".")
    sentence = summary.margin_sentence(record.formulation, found[0].miss)
    return sentence[0].upper() + sentence[1:]
