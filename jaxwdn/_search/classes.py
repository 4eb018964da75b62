"""Which pressure classes a design is likely to need, so that a search can think in sizes."""

from dataclasses import replace

import numpy as np
from jaxtyping import Bool, Float

from jaxwdn._confirm.judge import Judge
from jaxwdn._confirm.verdict import Verdict
from jaxwdn._model.formulation import Formulation
from jaxwdn._model.pipes import PipeOption

Options = Bool[np.ndarray, "decisions options"]


def suited(formulation: Formulation, verdict: Verdict, at_rest: bool = False) -> Options:
    """Of each size, the lowest class that bears the pressures of a design, or only those at rest.

    Where none of the list's classes does, the highest.
    """
    found, classes = np.ones(formulation.prices.shape, bool), formulation.classes
    if classes is None or verdict.in_pipes is None:
        return found
    pressures: Float[np.ndarray, "loadings pipes"] = verdict.in_pipes
    if at_rest or verdict.failures:
        pressures = pressures[-1:]
    rating = classes.traits["rating"]
    needs = np.nan_to_num(pressures).max(axis=0) + classes.surge
    for decision, need in zip(rating.decision.tolist(), needs.tolist(), strict=True):
        enough = _enough(formulation.options[decision], need)
        found[decision] = enough + enough[-1:] * (len(found[decision]) - len(enough))
    return found


def likely_classes(formulation: Formulation, design: np.ndarray) -> tuple[Options, Options]:
    """By variable: the options that suit this design, and those that may suit a better one."""
    variable = formulation.variable
    first = np.unique(variable, return_index=True)[1]
    if formulation.classes is None:
        return (every := np.ones(formulation.prices[first].shape, bool)), every
    with Judge(formulation) as judge:
        verdict = judge(design[variable])
    # Pipes of one size take the class of the one that bears the most.
    rating = formulation.classes.traits["rating"]
    if verdict.in_pipes is not None and len(first) < len(variable):
        tied, most = (
            variable[rating.decision],
            np.full((len(first), len(verdict.in_pipes)), -np.inf),
        )
        np.fmax.at(most, tied, verdict.in_pipes.T)
        verdict = replace(verdict, in_pipes=most[tied].T)
    suits = suited(formulation, verdict)[first]
    # Equipment may change any pressure.
    return suits, suits | suited(formulation, verdict, True)[first] | bool(formulation.equipment)


def _enough(options: tuple[PipeOption, ...], need: float) -> list[bool]:
    need = min(need, max(option.pressure_class or 0 for option in options))
    lowest: dict[tuple, float] = {}
    for option in (option for option in options if (option.pressure_class or 0) >= need):
        size, rating = (option.action, option.nominal), option.pressure_class or 0
        lowest[size] = min(rating, lowest.get(size, rating))
    return [o.pressure_class in (None, lowest.get((o.action, o.nominal))) for o in options]
