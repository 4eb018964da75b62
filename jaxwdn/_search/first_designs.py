"""Designs that need no search."""

import numpy as np
from jaxtyping import Int

from jaxwdn._problem.model import Statement

Design = Int[np.ndarray, " variables"]
_SAME_SIZE = 0.995


def as_drawn(statement: Statement, upwards: bool = False) -> Design:
    """The options nearest to the drawn network, or else the next sizes `upwards`."""
    model, design = statement.model, np.zeros(statement.variable.max() + 1, int)
    decisions = zip(statement.links, statement.variable, statement.options, strict=True)
    for link, variable, options in decisions:
        ratio = np.array([option.diameter for option in options]) / model.network.diameter[link]
        distance = np.abs(np.log(ratio)) + 100 * (upwards & (ratio < _SAME_SIZE))
        unlike = {"keep": 0, "clean": 1e3, "new": 2e3, "duplicate": 3e3}
        unlike["omit"] = 1 if model.timetable.closed[link] else 4e3
        choice = np.argmin(distance + [unlike[option.action] for option in options])
        design[variable] = max(design[variable], choice)
    return design
