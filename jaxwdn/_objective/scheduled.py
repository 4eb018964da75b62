"""The problem as the solver has it: no pattern, control or rule runs a pump that has a schedule."""

import functools
from dataclasses import replace

from jaxwdn._confirm.equipped import edited
from jaxwdn._model.equipment import Edit
from jaxwdn._model.formulation import Formulation
from jaxwdn._model.operation import free_pumps
from jaxwdn._objective.sites import with_sites


def for_solver(formulation: Formulation) -> Formulation:
    """It also has a valve at every site."""
    return with_sites(_freed(formulation) if formulation.schedules else formulation)


@functools.lru_cache(maxsize=2)
def _freed(formulation: Formulation) -> Formulation:
    edit = Edit.of(formulation.model)
    free_pumps(edit, [steps[0].name for steps in formulation.schedules.values()])
    return replace(formulation, model=edited(edit))
