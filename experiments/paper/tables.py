"""The paper's tables and statistics, with the measured values beside the published ones."""

from collections.abc import Callable
from pathlib import Path

import pandas as pd

from experiments.studies import NETWORKS, excess, margin, markdown, mean_cost, read, share

# As the paper gives them, in millions of dollars.
COMPARED = {
    "hanoi": {
        "Matías": "6.093",
        "Wu and Simpson": "6.182",
        "Savic and Walters": "6.195",
        "Zecchin": "6.367",
        "Iglesias": "6.081",
        "Standard swarm, published": "6.133",
        "Regenerating swarm, published": "6.081",
    },
    "new-york": {
        "Matías": "38.64",
        "Dandy": "38.80",
        "Maier": "38.64",
        "Savic and Walters": "40.42",
        "Standard swarm, published": "38.64",
        "Regenerating swarm, published": "38.64",
    },
}
MEANS = {
    "hanoi": {100: "6.297", 1000: "6.299", 2000: "6.295"},
    "new-york": {100: "39.761", 1000: "39.738", 2000: "39.688"},
}
STANDARD_MEANS = {"hanoi": "6.487", "new-york": "48.039"}
# By per cent above the best known cost.
SHARES = {
    "hanoi": {0: "5%", 5.5: "86%", 10: "nearly all"},
    "new-york": {0: "30%", 5.5: "86%", 10: "nearly all"},
}
ITERATIONS = {"hanoi": "700 (105)", "new-york": "230 (16)"}


def text(folder: Path) -> str:
    runs, penalty = read(folder, "runs"), read(folder, "penalty")
    parts: list[Callable[[str, pd.DataFrame], str]] = [_comparison, _statistics]
    tables = [part(name, runs[runs.network == name]) for part in parts for name in NETWORKS]
    tables += [_penalty(str(name), table, runs) for name, table in penalty.groupby("network")]
    return "\n".join(tables)


def _comparison(network: str, runs: pd.DataFrame) -> str:
    rows = [list(row) for row in COMPARED[network].items()]
    for name, regenerate in (("Standard", False), ("Regenerating", True)):
        first = runs[runs.regenerate == regenerate].head(100)
        best = first.cost[first.feasible].min() / 1e6
        rows.append([f"{name} swarm, best of {len(first)} runs here", f"{best:.3f}"])
    title = f"Table {list(NETWORKS).index(network) + 1}: least costs for {NETWORKS[network]}"
    return markdown(title, ["Source", "$ million"], rows)


def _statistics(network: str, runs: pd.DataFrame) -> str:
    paper, standard = runs[runs.regenerate], runs[~runs.regenerate]
    rows = []
    for count in sorted({min(count, len(paper)) for count in MEANS[network]}):
        published = MEANS[network].get(count, "–")
        rows.append([f"Mean of {count:,} runs", published, mean_cost(paper.head(count))])
    for within, published in SHARES[network].items():
        name = f"Runs within {within}% of the best" if within else "Runs that reach the best"
        rows.append([name, published, share(excess(paper) <= within)])
    found = paper.iterations_to_best
    measured = f"{found.mean():.0f} ± {margin(found):.0f} ({found.min()})"
    rows.append(["Iterations to a run's best: mean (least)", ITERATIONS[network], measured])
    name = f"Standard swarm: mean of {len(standard):,} runs"
    rows.append([name, STANDARD_MEANS[network], mean_cost(standard)])
    return markdown(f"Statistics for {NETWORKS[network]}", ["", "Published", "Here"], rows)


def _penalty(network: str, penalty: pd.DataFrame, runs: pd.DataFrame) -> str:
    def row(name: str, table: pd.DataFrame) -> list[str]:
        paper, standard = table[table.regenerate], table[~table.regenerate]
        return [name, mean_cost(paper), share(excess(paper) <= 0), mean_cost(standard)]

    rows = [row(f"{weight:,.0f}", table) for weight, table in penalty.groupby("weight")]
    rows.append(row("unbounded", runs[runs.network == network]))
    rows.append(["published", MEANS[network][100], SHARES[network][0], STANDARD_MEANS[network]])
    header = ["Weight, $/m²", "Regenerating: mean", "reach the best", "Standard: mean"]
    return markdown(f"{NETWORKS[network]} under a finite penalty", header, rows)
