"""What a design's choices do to the network's links. The judge and the written file share it."""

import numpy as np
from jaxtyping import Int

from jaxwdn._epanet.simulator import Laid
from jaxwdn._problem.model import Option, Statement


class Layout:
    def __init__(self, statement: Statement) -> None:
        model, links = statement.model, statement.links
        self._counts = np.array([len(options) for options in statement.options], int)
        self._first = np.cumsum(self._counts) - self._counts
        self._twinned_pipes = np.flatnonzero(
            [any(o.action == "duplicate" for o in options) for options in statement.options]
        )
        self.twinned: list[int] = links[self._twinned_pipes].tolist()
        # For each link, the drawn link whose ends and length it has.
        self.like = np.r_[: len(model.links), links[self._twinned_pipes]]
        self._decided = np.r_[links, len(model.links) : len(self.like)]
        self._drawn = np.stack(
            [model.network.diameter, model.network.roughness, model.timetable.closed]
        )[:, self.like]

        # A row for each option of each pipe: what it makes of the pipe, and of its twin.
        options = [option for offered in statement.options for option in offered]
        drawn = self._drawn[:, np.repeat(links, self._counts)].T.tolist()
        rows = [_effect(option, *pipe) for option, pipe in zip(options, drawn, strict=True)]
        self._table = np.array(rows).reshape(-1, 2, 3)

    def __call__(self, choices: Int[np.ndarray, " pipes"]) -> Laid:
        choices = np.asarray(choices)
        if choices.shape != self._counts.shape or ((choices < 0) | (choices >= self._counts)).any():
            raise ValueError("a design takes one of the offered choices for each decided pipe")
        rows = self._table[self._first + choices]
        laid = self._drawn.copy()
        laid[:, self._decided] = np.concatenate([rows[:, 0], rows[self._twinned_pipes, 1]]).T
        return Laid(laid[0], laid[1], laid[2] != 0)


def _effect(option: Option, diameter: float, roughness: float, closed: float) -> tuple[float, ...]:
    drawn, shut = (diameter, roughness, closed), (diameter, roughness, True)
    built = (option.diameter, option.roughness, False)
    pipe, twin = {
        "omit": (shut, shut),
        "keep": (drawn, shut),
        "clean": ((diameter, option.roughness, closed), shut),
        "new": (built, shut),
        "duplicate": (drawn, built),
    }[option.action]
    return (*pipe, *twin)
