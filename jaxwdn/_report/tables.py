"""The rows of the report's tables: limits, quantities and changes."""

from collections import Counter, defaultdict
from dataclasses import dataclass

from jaxwdn._model.formulation import Formulation
from jaxwdn._model.pipes import Action, PipeOption
from jaxwdn._model.terms import ENERGY
from jaxwdn._problem.quantities import clock
from jaxwdn._report import summary
from jaxwdn._report.quantities import count, diameter_unit, length_unit, money, unit_of
from jaxwdn._report.record import Record
from jaxwdn._report.summary import place

WORKS: dict[Action, str] = {
    "new": "New pipe",
    "duplicate": "Duplicate",
    "clean": "Cleaned",
    "keep": "Kept",
    "omit": "Not built",
}
ROWS_LISTED = 1000  # a browser stalls on a table of ten times as many


@dataclass(frozen=True)
class Table:
    header: tuple[str, ...]
    rows: list[tuple[str, ...]]
    words: int  # this many columns hold words, and the rest numbers
    total: tuple[str, ...] | None = None
    note: str = ""
    unlisted: int = 0  # rows left out


def limits(record: Record) -> Table:
    formulation = record.formulation
    several = len(formulation.cases) > 1 or formulation.has_period
    rows = []
    for margin in record.outcome.verdict.margins[:ROWS_LISTED]:
        unit = unit_of(margin.kind, formulation.model.units)
        when = "" if margin.time is None else f", at {clock(margin.time)}"
        words = (place(margin), margin.kind.words, *[margin.loading + when] * several)
        numbers = (unit.show_margin(margin.slack), unit.show(margin.value), unit.show(margin.limit))
        rows.append(words + numbers)
    header = ("Where", "Limit", *["Loading"] * several, "Margin", "Value", "Allowed")
    unlisted = len(record.outcome.verdict.margins) - len(rows)
    note = f"result.json has {unlisted:,} more." if unlisted else ""
    return Table(header, rows, words=2 + several, note=note, unlisted=unlisted)


def governing(record: Record) -> Table:
    formulation, rows = record.formulation, list[tuple[str, ...]]()
    for case, margin in summary.governing(formulation, record.outcome.verdict)[:ROWS_LISTED]:
        slack = unit_of(margin.kind, formulation.model.units).show_margin(margin.slack)
        rows.append((case.name, f"{margin.kind.words} at {place(margin)}", slack))
    sited = sum((case.hydrant, case.lost) != (None, None) for case in formulation.cases)
    note = f"Of {sited:,} in all. The others have more to spare. The map marks these."
    return Table(("Loading", "Its tightest limit", "Margin"), rows, words=2, note=note)


def bill(record: Record) -> Table:
    """Pipes, length and cost for each kind of work in each size."""
    formulation, total = record.formulation, record.outcome.best.cost
    length = length_unit(formulation.model.units)
    items = defaultdict(list)
    free: Counter[Action] = Counter()
    for link, option in decisions(record).items():
        if option.action in ("keep", "omit"):
            free[option.action] += 1
        else:
            laid = (formulation.model.network.length[link], option.cost)
            items[option.action, round(option.diameter, 7), size_of(option, formulation)].append(
                laid
            )

    def amounts(pipes: list[tuple[float, float]], cost: float) -> tuple[str, ...]:
        laid = length.show(sum(metres for metres, _ in pipes), 0)
        return f"{len(pipes):,}", laid, money(cost, total)

    rows: list[tuple[str, ...]] = []
    for item in sorted(items, key=lambda item: (list(WORKS).index(item[0]), *item[1:])):
        pipes, (action, _, size) = items[item], item
        cost = sum(cost for _, cost in pipes)
        rows.append((WORKS[action], size, *amounts(pipes, cost)))
    for each, fitted in formulation.fitted(record.outcome.best.choices):
        work = f"{each.kind.capitalize()} {each.name}: {summary.fitting(formulation, each, fitted)}"
        rows.append((work, "", "", "", money(fitted.cost, total)))
    if formulation.fixed_cost:
        rows.append(("Fixed cost", "", "", "", money(formulation.fixed_cost, total)))
    rows += [(work, "", "", "", money(cost, total)) for work, cost in _other_costs(record)]
    last = ("Total", "", *amounts([pipe for pipes in items.values() for pipe in pipes], total))
    rest = " and ".join(f"{count(n, 'pipe')} {WORKS[a].lower()}" for a, n in sorted(free.items()))
    note = rest and f"At no cost: {rest}."
    return Table(("Work", "Size", "Pipes", "Length", "Cost"), rows, words=1, total=last, note=note)


def _other_costs(record: Record) -> list[tuple[str, float]]:
    """The terms that are not prices: those of capital, and then the others."""
    formulation, account = record.formulation, record.outcome.verdict.account
    names = {name: name for name in account.costs}
    if formulation.energy:
        names[ENERGY] = f"Energy for {count(formulation.energy.years, 'year')}, at present worth"
    capital, others = (
        [
            (names[t.name], account.costs[t.name])
            for t in formulation.terms
            if t.name in names and t.capital == kind
        ]
        for kind in (True, False)
    )
    return [*capital, *[("Capital in all", account.capital)] * bool(others), *others]


def changes(record: Record) -> Table:
    """The rows of design.csv that are not kept. A new pipe is work even in the drawn size."""
    model, total = record.formulation.model, record.outcome.best.cost
    length, diameter = length_unit(model.units), diameter_unit(model.units)
    drawn_closed = model.timetable.closed
    rows: list[tuple[str, ...]] = []
    for link, option in decisions(record).items():
        if option.action == "keep":
            continue
        drawn, closed = model.network.diameter[link], bool(drawn_closed[link])
        size = size_of(option, record.formulation)
        before = "closed" if closed else diameter.show_exactly(drawn)
        after = {"omit": "closed", "duplicate": f"+ {size}"}.get(option.action, size)
        amounts = (length.show(model.network.length[link], 0), money(option.cost, total))
        rows.append((model.links[link], WORKS[option.action], before, after, *amounts))
    header = ("Pipe", "Work", "Drawn", "Designed", "Length", "Cost")
    unlisted = len(rows[ROWS_LISTED:])
    note = f"design.csv has the other {unlisted:,}." if unlisted else ""
    return Table(header, rows[:ROWS_LISTED], words=2, note=note, unlisted=unlisted)


def size_of(option: PipeOption, formulation: Formulation) -> str:
    return option.name or diameter_unit(formulation.model.units).show_exactly(option.diameter)


def decisions(record: Record) -> dict[int, PipeOption]:
    """The chosen option of each decided pipe, by link."""
    chosen = record.formulation.chosen(record.outcome.best.choices)
    return dict(zip(record.formulation.links.tolist(), chosen, strict=True))
