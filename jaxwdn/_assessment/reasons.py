"""Why each project is built: what EPANET finds to fail without it."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Int

from jaxwdn._assessment.findings import Deficiency, deficiencies_of
from jaxwdn._model.formulation import Formulation
from jaxwdn._model.projects import Project, projects_of, unbuilt


class Reason(NamedTuple):
    without: list[Deficiency]  # with all the other projects built, worst first
    mended: list[Deficiency]  # those of them that the whole design does not have


def reasons(
    formulation: Formulation,
    choices: Int[np.ndarray, " decisions"],
    feasible: bool,
    stopped: Callable[[], bool],
) -> Iterator[tuple[Project, Reason]]:
    """The dearest first, since there may not be time for all."""
    if (left := [] if feasible else deficiencies_of(formulation, choices, stopped)) is None:
        return
    unmended = {each.key for each in left}
    for project in sorted(projects_of(formulation, choices), key=lambda each: -each.cost):
        if (idle := unbuilt(formulation, project)) is None:
            continue
        design = np.array(choices)
        design[list(project.decisions)] = idle
        if (found := deficiencies_of(formulation, design, stopped)) is None:
            return
        yield project, Reason(found, [each for each in found if each.key not in unmended])
