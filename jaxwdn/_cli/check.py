"""`jaxwdn check`."""

import argparse
from pathlib import Path

import numpy as np

from jaxwdn._cli.stated import stated_problem
from jaxwdn._cli.terminal import answer, tell
from jaxwdn._errors import noting_warnings
from jaxwdn._problem import equipment_table
from jaxwdn._problem.design_table import read_design
from jaxwdn._report import summary
from jaxwdn._report.quantities import money
from jaxwdn._report.record import FORMAT, strict_json, verdict_object
from jaxwdn._search.checking import checked


def run(arguments: argparse.Namespace) -> int:
    with noting_warnings() as on_input:
        formulation = stated_problem(arguments)._formulation
        choices = read_design(formulation, arguments.design)
        if formulation.equipment:
            beside = Path(arguments.design).with_name(equipment_table.NAME)
            choices = np.r_[choices, equipment_table.read_equipment_choices(formulation, beside)]
    tell("\n  ".join([formulation.name, *summary.understood(formulation)]))
    outcome = checked(formulation, choices)
    verdict, cost, bound = outcome.verdict, outcome.verdict.cost, outcome.lower_bound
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
        answer(strict_json(named | verdict_object(formulation, verdict, bound, on_input)))
    return 0 if verdict.feasible else 1
