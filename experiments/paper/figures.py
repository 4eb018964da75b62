"""The paper's seven figures and one of diversity, drawn from the CSV files alone."""

from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from experiments.paper.tables import SHARES
from experiments.studies import BEST_KNOWN, NETWORKS, excess, read, save

_METHODS = {True: "with regeneration", False: "without regeneration"}
_COLOURS = {True: "tab:blue", False: "tab:orange"}


def draw(folder: Path) -> None:
    drawings, runs = read(folder, "networks"), read(folder, "runs")
    figures = [_network(name, drawings[drawings.network == name]) for name in NETWORKS]
    figures += [
        _costs(name, on, runs[runs.network == name]) for name in NETWORKS for on in _METHODS
    ]
    figures.append(_probability(runs[runs.regenerate]))
    for number, figure in enumerate(figures, 1):
        save(figure, folder / f"figure-{number}.png")
    save(_diversity(read(folder, "diversity")), folder / "diversity.png")


def _network(name: str, ends: pd.DataFrame) -> Figure:
    figure = Figure((4.6, 4.6), layout="constrained")
    axes = figure.add_subplot(title=f"{NETWORKS[name]}: nodes, and pipes in blue", aspect="equal")
    axes.axis("off")
    centred = {"ha": "center", "va": "center", "fontsize": 7}
    for pipe, pair in ends.groupby("pipe"):
        axes.plot(pair.x, pair.y, color="tab:blue", linewidth=1)
        clear = {"color": "white", "pad": 0.5}
        axes.text(pair.x.mean(), pair.y.mean(), str(pipe), centred, color="tab:blue", bbox=clear)
    for node in ends.drop_duplicates("node").itertuples():
        shape, fill = ("square", "lightblue") if node.source else ("circle", "white")
        outline = {"boxstyle": f"{shape},pad=0.2", "facecolor": fill, "linewidth": 0.6}
        axes.text(node.x, node.y, str(node.node), centred, bbox=outline)
    return figure


def _costs(name: str, regenerate: bool, runs: pd.DataFrame) -> Figure:
    both = runs.groupby("regenerate").head(100)
    both = both[both.feasible]
    shown = both[both.regenerate == regenerate]
    figure = Figure((4.6, 3), layout="constrained")
    axes = figure.add_subplot(title=f"{NETWORKS[name]}, {_METHODS[regenerate]}")
    axes.plot(shown.run + 1, shown.cost / 1e6, ".", color=_COLOURS[regenerate])
    axes.axhline(shown.cost.mean() / 1e6, color=_COLOURS[regenerate], linewidth=1, label="mean")
    axes.axhline(BEST_KNOWN[name] / 1e6, color="black", linewidth=1, ls=":", label="best known")
    # One scale for a network's two figures, so that they can be compared.
    low, high = BEST_KNOWN[name] / 1e6, both.cost.max() / 1e6
    axes.set_ylim(low - 0.04 * (high - low), high + 0.16 * (high - low))
    axes.set(xlabel="run", ylabel="best cost, $ million")
    axes.legend(loc="upper right", ncols=2, fontsize=8, frameon=False)
    return figure


def _probability(runs: pd.DataFrame) -> Figure:
    figure = Figure((9.2, 3.2), layout="constrained")
    within = np.linspace(0, 12, 481)
    for axes, name in zip(figure.subplots(1, 2, sharey=True), NETWORKS, strict=True):
        above = excess(runs[runs.network == name]).to_numpy()
        for count in sorted({min(count, len(above)) for count in (1000, 2000)}):
            chance = (above[:count, None] <= within).mean(axis=0)
            axes.plot(within, chance, linewidth=1.2, label=f"{count:,} runs")
        published = {x: int(p[:-1]) / 100 for x, p in SHARES[name].items() if p.endswith("%")}
        axes.plot(list(published), list(published.values()), "kx", label="published")
        axes.set(title=NETWORKS[name], xlabel="% above the best known cost", ylim=(0, 1.03))
        axes.legend(loc="lower right", frameon=False)
    figure.axes[0].set_ylabel("chance that one run is within it")
    return figure


def _diversity(samples: pd.DataFrame) -> Figure:
    figure = Figure((9.2, 4.8), layout="constrained")
    measures = {
        "differing": "% of pipes unlike\nthe leader's",
        "on_leader": "% of particles\non the leader",
    }
    grid = figure.subplots(2, 2, sharex=True, sharey="row")
    for row, (measure, label) in zip(grid, measures.items(), strict=True):
        for axes, name in zip(row, NETWORKS, strict=True):
            for on, method in _METHODS.items():
                line = samples[(samples.network == name) & (samples.regenerate == on)]
                axes.plot(line.iteration, 100 * line[measure], color=_COLOURS[on], label=method)
        row[0].set(ylabel=label, ylim=(0, None))
    for top, bottom, name in zip(*grid, NETWORKS.values(), strict=True):
        top.set_title(name)
        bottom.set_xlabel("iteration")
    grid[0, 0].legend(frameon=False)
    return figure
