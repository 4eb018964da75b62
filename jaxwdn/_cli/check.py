"""`jaxwdn check`."""

import argparse
from pathlib import Path

import numpy as np

from jaxwdn._cli.stated import stated_problem
from jaxwdn._cli.terminal import answer, tell
from jaxwdn._confirm.judge import Judge
from jaxwdn._epanet.supply import only_paths
from jaxwdn._errors import noting_warnings
from jaxwdn._model.formulation import Formulation
from jaxwdn._problem import equipment_table
from jaxwdn._problem.design_table import read_design
from jaxwdn._report import summary
from jaxwdn._report.quantities import money
from jaxwdn._report.record import FORMAT, strict_json, verdict_object


def run(arguments: argparse.Namespace) -> int:
    with noting_warnings() as on_input:
        formulation = stated_problem(arguments)._formulation
        choices = read_design(formulation, arguments.design)
        if formulation.equipment:
            beside = Path(arguments.design).with_name(equipment_table.NAME)
            choices = np.r_[choices, equipment_table.read_equipment_choices(formulation, beside)]
    tell("\n  ".join([formulation.name, *summary.understood(formulation)]))
    with Judge(formulation) as judge:
        verdict = judge.on_file(choices)
        bound = _lower_bound(formulation, judge)
    cost = formulation.cost(choices) + verdict.energy_cost
    headline = f"{arguments.design}: cost {money(cost)}, {summary.standing(formulation, verdict)}"
    say = tell if arguments.json else answer
    said = [
        headline,
        *summary.all_findings(formulation, verdict),
        *summary.costs(formulation, choices, verdict),
        summary.proof(cost, bound, verdict),
    ]
    say("\n  ".join(filter(None, said)))
    if arguments.json:
        named = {"format": FORMAT, "problem": formulation.name}
        answer(strict_json(named | verdict_object(formulation, cost, verdict, bound, on_input)))
    return 0 if verdict.feasible else 1


def _lower_bound(formulation: Formulation, judge: Judge) -> float | None:
    """A proof needs JAX, so it is not imported where a decided pipe lies in a loop."""
    if formulation.equipment or formulation.has_period:
        return None
    network = formulation.model.network
    ends = np.sort(np.c_[network.start, network.end], axis=1)
    # Pipes side by side count as one.
    _, first, route = np.unique(ends, axis=0, return_index=True, return_inverse=True)
    if not np.isin(first[route.ravel()[formulation.links]], only_paths(network, first)).all():
        return None
    from jaxwdn._search.branches import prove

    proof = prove(formulation, judge)
    return proof.lower_bound if proof else None
