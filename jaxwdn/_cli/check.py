"""`jaxwdn check`."""

import argparse
from pathlib import Path

import numpy as np

from jaxwdn._cli.stated import stated_problem
from jaxwdn._cli.terminal import answer, tell
from jaxwdn._confirm.judge import Judge
from jaxwdn._epanet.supply import only_paths
from jaxwdn._errors import noting_warnings
from jaxwdn._problem import equipment_table
from jaxwdn._problem.design_table import read_design
from jaxwdn._problem.model import Statement
from jaxwdn._report import summary
from jaxwdn._report.quantities import money
from jaxwdn._report.record import FORMAT, strict_json, verdict_object


def run(arguments: argparse.Namespace) -> int:
    with noting_warnings() as on_input:
        statement = stated_problem(arguments)._statement
        choices = read_design(statement, arguments.design)
        if statement.equipment:
            beside = Path(arguments.design).with_name(equipment_table.NAME)
            choices = np.r_[choices, equipment_table.read_equipment_choices(statement, beside)]
    tell("\n  ".join([statement.name, *summary.understood(statement)]))
    with Judge(statement) as judge:
        verdict = judge.on_file(choices)
        bound = _lower_bound(statement, judge)
    cost = statement.cost(choices) + verdict.energy_cost
    headline = f"{arguments.design}: cost {money(cost)}, {summary.standing(statement, verdict)}"
    say = tell if arguments.json else answer
    said = [
        headline,
        *summary.all_findings(statement, verdict),
        *summary.costs(statement, choices, verdict),
        summary.proof(cost, bound, verdict),
    ]
    say("\n  ".join(filter(None, said)))
    if arguments.json:
        named = {"format": FORMAT, "problem": statement.name}
        answer(strict_json(named | verdict_object(statement, cost, verdict, bound, on_input)))
    return 0 if verdict.feasible else 1


def _lower_bound(statement: Statement, judge: Judge) -> float | None:
    """A proof needs JAX, so it is not imported where a decided pipe lies in a loop."""
    if statement.equipment or statement.lasts:
        return None
    network = statement.model.network
    ends = np.sort(np.c_[network.start, network.end], axis=1)
    # Pipes side by side count as one.
    _, first, route = np.unique(ends, axis=0, return_index=True, return_inverse=True)
    if not np.isin(first[route.ravel()[statement.links]], only_paths(network, first)).all():
        return None
    from jaxwdn._search.branches import prove

    proof = prove(statement, judge)
    return proof.lower_bound if proof else None
