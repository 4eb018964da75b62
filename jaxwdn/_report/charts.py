"""The two curves of a search: cost against time, and the spread of its runs."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypedDict

import numpy as np

from jaxwdn._report.quantities import money
from jaxwdn._report.record import Record

HEADROOM = 1.5  # the first designs can cost many times the last, and would flatten the rest


class Readings(TypedDict):
    """What a chart says under the pointer."""

    names: list[str]
    rows: list[list[float | str]]  # percent across, a title, and a value for each name


@dataclass(frozen=True)
class Curve:
    """A staircase: each value holds until the next x."""

    xs: list[float]
    costs: list[float]
    best_known: float | None
    ceiling: float = math.inf  # dearer costs are off the chart

    @property
    def cost_range(self) -> tuple[float, float]:
        least = min(self.costs)
        shown = [least, min(max(self.costs), self.ceiling)]
        shown += [self.best_known] if self.best_known else []
        padding = 0.06 * (max(shown) - min(shown)) or 0.01 * abs(least) or 1.0
        return min(shown) - padding, max(shown) + padding


def convergence(record: Record) -> Curve | None:
    """The best feasible cost so far against seconds; None if there never was one."""
    best = record.outcome.best
    if not best.feasible:
        return None
    # A search may have noted a design that EPANET later turned down.
    falls = [
        (fall.seconds, fall.cost)
        for fall in record.outcome.history
        if fall.cost is not None and fall.cost >= best.cost * (1 - 1e-6)
    ]
    falls.append((max([record.seconds, *(seconds for seconds, _ in falls)]), best.cost))
    seconds, costs = map(list, zip(*falls, strict=True))
    return Curve(seconds, costs, record.formulation.best_known, HEADROOM * best.cost or math.inf)


def run_spread(record: Record) -> Curve | None:
    """The feasible runs' costs, cheapest first, against the percentage of all runs."""
    runs = record.outcome.runs
    costs = sorted(run.cost for run in runs if run.feasible)
    if len(runs) < 2 or not costs:
        return None
    shares = [100 * rank / len(runs) for rank in range(len(costs) + 1)]
    return Curve(shares, [*costs, costs[-1]], record.formulation.best_known)


@dataclass(frozen=True)
class Plot:
    """A curve in percent of the plot's width and height, measured from the top left."""

    path: str
    end: tuple[float, float]
    x_ticks: dict[str, float]
    y_ticks: dict[str, float]
    best_known: float | None
    readings: Readings


def plot(curve: Curve, right: float, title: Callable[[float], str]) -> Plot:
    low, high = curve.cost_range
    right = max(right, *curve.xs, curve.xs[0] + 1e-3)
    # Compiling can take longer than the search, whose curve would then be a sliver at the right.
    left = max(0.0, curve.xs[0] - 0.04 * (right - curve.xs[0]))

    def across(x: float) -> float:
        return round(100 * (x - left) / (right - left), 2)

    def down(cost: float) -> float:
        return round(100 * (high - cost) / (high - low), 2)

    corners = list(dict.fromkeys(zip(map(across, curve.xs), map(down, curve.costs), strict=True)))
    return Plot(
        path="M{} {}".format(*corners[0]) + "".join(f"H{x}V{y}" for x, y in corners[1:]),
        end=corners[-1],
        x_ticks={label: across(x) for label, x in ticks(left, right).items()},
        y_ticks={label: down(cost) for label, cost in ticks(low, high).items()},
        best_known=down(curve.best_known) if curve.best_known else None,
        readings=Readings(
            names=["Cost"],
            rows=[
                [across(x), title(x), money(c)] for x, c in zip(curve.xs, curve.costs, strict=True)
            ],
        ),
    )


def ticks(low: float, high: float) -> dict[str, float]:
    decade = 10.0 ** math.floor(math.log10((high - low) / 6))
    step = next(size * decade for size in (1, 2, 5, 10) if size * decade >= (high - low) / 6)
    decimals = max(0, -math.floor(math.log10(step)))
    values = step * np.arange(math.ceil(low / step), math.floor(high / step) + 1)
    return {f"{value:,.{decimals}f}": float(value) for value in values}
