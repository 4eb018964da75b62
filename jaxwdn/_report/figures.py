"""The report's map and convergence curve, and the front, as matplotlib figures."""

from typing import Any

import numpy as np
from matplotlib import pyplot
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patheffects import Normal
from matplotlib.patheffects import Stroke as Outline

from jaxwdn._errors import Fault, InputError
from jaxwdn._report.charts import convergence
from jaxwdn._report.quantities import money
from jaxwdn._report.record import Record
from jaxwdn._report.scene import BAND_COLOURS, BREACH, INK, UNLIMITED, Stroke, scene
from jaxwdn._report.summary import standing

MARKERS = {
    "Governing hydrant": "*",
    "Governing outage": "X",
    "Reservoir or tank": "s",
    "Pump": "^",
    "Valve": "D",
}
DASHES = {"dashed": (0, (2, 1)), "dotted": (0, (1, 2))}
POINTS_PER_PIXEL = 0.75


def map_figure(record: Record, loading: str | None, axes: Axes | None) -> Figure:
    names = [case.name for case in record.formulation.cases]
    if loading is not None and loading not in names:
        remedy = f"Choose from {', '.join(map(repr, names))}"
        raise InputError(Fault("loading", f"the problem has no loading {loading!r}", remedy))
    view = 0 if loading is None else 1 + names.index(loading)
    drawn = scene(record)
    figure, axes = _canvas(axes, (9, 6))

    breached = [drawn.routes[link] for link in np.flatnonzero(drawn.breached[view])]
    axes.add_collection(LineCollection(breached, color=BAND_COLOURS[BREACH], alpha=0.45, lw=9))
    for stroke in sorted(set(drawn.strokes), key=lambda stroke: (stroke.width, stroke)):
        routes = [r for r, s in zip(drawn.routes, drawn.strokes, strict=True) if s == stroke]
        axes.add_collection(LineCollection(routes, **_line(stroke, 0.25 + 0.75 * drawn.crowding)))
    for band in np.unique(drawn.bands[view])[::-1]:
        x, y = drawn.places[np.flatnonzero(drawn.bands[view] == band)].T
        size = {BREACH: 2 + 7 * drawn.crowding, UNLIMITED: 4 * drawn.crowding}.get(band)
        axes.plot(x, y, **_dot(BAND_COLOURS[band], size or 7 * drawn.crowding))
    for name, points in drawn.symbols.items():
        axes.plot(*points.T, **_symbol(name))

    key = {label: _line(s, 1) for label, s in (drawn.size_key | drawn.work_key).items()}
    key |= {f"Margin: {label.lower()}": _dot(c, 7) for label, c in drawn.band_key.items()}
    key |= {name: _symbol(name) for name in drawn.symbols}
    handles = [Line2D([], [], label=label, **look) for label, look in key.items()]
    beside: dict[str, Any] = {"loc": "center left", "bbox_to_anchor": (1, 0.5), "frameon": False}
    axes.legend(handles=handles, fontsize="small", ncols=1 + len(key) // 28, **beside)
    axes.set_title(_title(record) + (f" ({loading})" if loading else ""), parse_math=False)
    axes.set_aspect("equal", adjustable="datalim")
    axes.autoscale_view()
    axes.set_axis_off()
    return figure


def convergence_figure(record: Record, axes: Axes | None) -> Figure:
    figure, axes = _canvas(axes, (7, 4))
    if curve := convergence(record):
        axes.step(curve.xs, curve.costs, "o-", where="post", markevery=[-1], label="best so far")
        if curve.best_known:
            axes.axhline(curve.best_known, color="grey", linestyle="--", label="best known")
            axes.legend(frameon=False)
        axes.set_ylim(curve.cost_range)
        axes.yaxis.set_major_formatter("{x:,.10g}")
    else:
        axes.text(0.5, 0.5, "No design was feasible", ha="center", transform=axes.transAxes)
    axes.set(xlabel="seconds", ylabel="cost")
    axes.set_title(_title(record), parse_math=False)
    return figure


def front_figure(
    name: str, costs: np.ndarray, resiliences: np.ndarray, axes: Axes | None
) -> Figure:
    figure, axes = _canvas(axes, (7, 4))
    axes.plot(costs, resiliences, ".-", markersize=3, linewidth=1, label="jaxwdn")
    axes.xaxis.set_major_formatter("{x:,.10g}")
    axes.locator_params("x", nbins=5)
    axes.set(xlabel="cost", ylabel="network resilience")
    axes.set_title(name, parse_math=False)
    return figure


def _canvas(axes: Axes | None, inches: tuple[float, float]) -> tuple[Figure, Axes]:
    axes = axes or pyplot.subplots(figsize=inches, layout="constrained")[1]
    return axes.figure.figure, axes  # the second step leaves a subfigure for its root


def _title(record: Record) -> str:
    verdict = standing(record.formulation, record.outcome.verdict)
    return f"{record.formulation.name}: cost {money(record.outcome.best.cost)}, {verdict}"


def _line(stroke: Stroke, shrink: float) -> dict[str, Any]:
    scale = POINTS_PER_PIXEL * shrink
    if stroke.pattern == "double":
        sides = Outline(linewidth=(stroke.width + 3) * scale, foreground=stroke.colour)
        return {"color": "white", "linewidth": 2 * scale, "path_effects": [sides, Normal()]}
    dashes = DASHES.get(stroke.pattern, "solid")
    return {"color": stroke.colour, "linewidth": stroke.width * scale, "linestyle": dashes}


def _dot(colour: str, size: float) -> dict[str, Any]:
    return {"ls": "", "marker": "o", "ms": size, "mfc": colour, "mec": INK, "mew": size / 9}


def _symbol(name: str) -> dict[str, Any]:
    return {
        "ls": "",
        "marker": MARKERS[name],
        "ms": 9,
        "mfc": "#c2185b" if name.startswith("Governing") else INK,
        "mec": "white",
    }
