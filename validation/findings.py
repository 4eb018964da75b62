"""What was found of each network, as a table and a plot."""

import csv
import io
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.figure import Figure

from validation import markdown
from validation.peers import PEERS
from validation.study import Case
from validation.trial import HEAD_TOLERANCE, Outcome

_PLOTTED = (1e-13, 1e3)  # metres
_COLOURS = {Outcome.AGREES: "#0072b2", Outcome.DISAGREES: "#d55e00"}
_OTHER_COLOUR = "#999999"


@dataclass(frozen=True)
class Finding:
    name: str
    links: int
    cases: tuple[Case, ...]  # the first is the network as drawn
    peers: dict[str, float | str]


def table(findings: Sequence[Finding]) -> str:
    """In Markdown: the largest figures of each network as drawn, and over its random designs."""
    rows = [
        [
            *("network", "links", "designs", "head (m)", "flow (m3/s)", "mass (m3/s)"),
            *("energy (m)", "EPANET's energy (m)", "same verdict", *PEERS, "outcome"),
        ]
    ]
    for finding in findings:
        peers = [p if isinstance(p, str) else f"{p:.1e}" for p in finding.peers.values()]
        for first, cases, others in (
            ([finding.name, str(finding.links), "drawn"], finding.cases[:1], peers),
            (["", "", f"{len(finding.cases) - 1} random"], finding.cases[1:], [""] * len(PEERS)),
        ):
            same = sum(case.feasible == case.feasible_in_epanet for case in cases)
            largest = np.max([[*_figures(case).values()][:5] for case in cases], axis=0)
            figures = [f"{figure:.1e}" for figure in largest]
            rows.append([*first, *figures, f"{same}/{len(cases)}", *others, _outcomes(cases)])
    return markdown.table(rows[0], rows[1:])


def every_design(findings: Sequence[Finding]) -> str:
    """In CSV. Design 0 is the network as drawn."""
    rows = [
        {"network": finding.name, "design": design, **_figures(case), "outcome": _outcome(case)}
        for finding in findings
        for design, case in enumerate(finding.cases)
    ]
    text = io.StringIO()
    writer = csv.DictWriter(text, list(rows[0]), lineterminator="\n")
    writer.writeheader()
    writer.writerows(rows)
    return text.getvalue()


def plot(findings: Sequence[Finding]) -> bytes:
    figure = Figure(figsize=(8, 1.6 + 0.24 * len(findings)), layout="constrained")
    axes = figure.subplots()
    for row, finding in enumerate(findings):
        for design, case in enumerate(finding.cases):
            outcome = Outcome.DISAGREES if case.disagrees else case.trial.outcome
            head = np.clip(np.nan_to_num(case.trial.head, nan=np.inf), *_PLOTTED)
            colour = _COLOURS.get(outcome, _OTHER_COLOUR)
            axes.plot(head, row, "|" if design else "o", color=colour)
    for marker, colour, label in (
        ("o", "black", "as drawn"),
        ("|", "black", "random design"),
        ("s", _COLOURS[Outcome.AGREES], "agrees"),
        ("s", _OTHER_COLOUR, "explained in the table"),
        ("s", _COLOURS[Outcome.DISAGREES], "disagrees"),
    ):
        axes.plot([], [], marker, color=colour, label=label)
    axes.axvline(HEAD_TOLERANCE, color="black", linewidth=0.8, linestyle="--")
    axes.set_yticks(range(len(findings)), [f.name for f in findings], parse_math=False)
    axes.set(xscale="log", xlim=(_PLOTTED[0] / 2, _PLOTTED[1] * 2), ylim=(len(findings), -1))
    axes.set_xlabel("Largest head difference from EPANET 2.2 (m), clipped to the axis")
    axes.grid(axis="y", linewidth=0.3)
    figure.legend(loc="outside upper center", ncols=5, frameon=False, fontsize="small")
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=120)
    return image.getvalue()


def _figures(case: Case) -> dict[str, float]:
    trial = case.trial
    return {
        "head difference (m)": trial.head,
        "flow difference (m3/s)": trial.flow,
        "mass residual (m3/s)": trial.ours.mass,
        "energy residual (m)": trial.ours.energy,
        "EPANET's energy residual (m)": trial.epanet.energy,
        "EPANET's mass residual (m3/s)": trial.epanet.mass,
        "inconsistent statuses": len(trial.ours.inconsistent),
        "EPANET's inconsistent statuses": len(trial.epanet.inconsistent),
        "statuses that differ": trial.statuses,
        "greatest pressure (m)": trial.greatest_pressure,
        "isolated junctions": trial.isolated,
        "feasible": case.feasible,
        "feasible in EPANET": case.feasible_in_epanet,
    }


def _outcome(case: Case) -> str:
    if case.disagrees and case.trial.outcome is not Outcome.DISAGREES:
        return "VERDICTS DISAGREE"
    return case.trial.outcome.value


def _outcomes(cases: Sequence[Case]) -> str:
    counts = Counter(map(_outcome, cases))
    return ", ".join(name if len(counts) == 1 else f"{name} ({n})" for name, n in counts.items())
