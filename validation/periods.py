"""Compare a day in the JAX solver with a day in EPANET 2.2, on networks as drawn.

Exit status: 0 if nothing disagrees, and 1 if something does.
"""

import argparse
import sys
import warnings
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from hydraulics.timetable import DAY, Period
from jaxwdn._epanet.model import Model
from jaxwdn._epanet.reader import read_network
from jaxwdn._epanet.simulator import TIGHT_ACCURACY, Simulator, Solution
from jaxwdn._errors import InputWarning
from jaxwdn._simulate import Snapshot, simulate_period
from validation import markdown

TOLERANCE = 0.01  # metres of tank head
Solves = Iterable[tuple[int, Solution | Snapshot]]


class Day(NamedTuple):
    steps: tuple[int, int]  # in the solver and in EPANET
    same_times: bool
    difference: (
        float  # the largest in a source's head at a reporting time; infinite if one is lacking
    )
    epanets_own: float  # the same, between its accuracies of 1e-5 and 1e-6

    @property
    def outcome(self) -> str:
        if self.difference <= TOLERANCE:
            return "agrees"
        return "DISAGREES" if self.epanets_own <= TOLERANCE else "EPANET disagrees with itself"


def compare(model: Model) -> Day:
    def heads(solves: Solves) -> dict[int, np.ndarray]:
        return {time: solve.heads[len(model.junctions) :] for time, solve in solves}

    def apart(one: dict[int, np.ndarray], other: dict[int, np.ndarray]) -> float:
        times = range(0, DAY + 1, model.timetable.report_step)
        return float(max(np.abs(one.get(t, np.inf) - other.get(t, -np.inf)).max() for t in times))

    day = Period(DAY, model.timetable.demand_base, exact=False)
    with Simulator(model) as simulator:
        loose, tight = (
            heads((solve.time, solve) for solve in simulator.run(day, accuracy))
            for accuracy in (10 * TIGHT_ACCURACY, TIGHT_ACCURACY)
        )
    ours = heads(simulate_period(model, DAY))
    return Day(
        (len(ours), len(tight)),
        ours.keys() == tight.keys(),
        apart(ours, tight),
        apart(loose, tight),
    )


def main(words: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="python -m validation.periods", description=__doc__)
    parser.add_argument("files", nargs="+", type=Path)
    rows = []
    for path in parser.parse_args(words).files:
        with warnings.catch_warnings(action="ignore", category=InputWarning):
            day = compare(read_network(path))
        steps = "the same" if day.same_times else str(day.steps[1])
        figures = (f"{figure:.1e}" for figure in (day.difference, day.epanets_own))
        rows.append([path.stem, str(day.steps[0]), steps, *figures, day.outcome])
        print(*rows[-1], file=sys.stderr, flush=True)
    header = "network, solves, EPANET's, tank head (m), EPANET with itself (m), outcome"
    print(markdown.table(header.split(", "), rows))
    return int(any(row[-1] == "DISAGREES" for row in rows))


if __name__ == "__main__":
    sys.exit(main())
