"""The closings that EPANET 2.2 may skip.

A full or empty tank shuts its links for the moment. A control that closes one just then finds it
closed and does nothing, so the link opens again with the tank, against the control's word.
"""

from collections.abc import Collection

import numpy as np
from jaxtyping import Float

from hydraulics.network import HEAD_TOLERANCE, Kind
from hydraulics.timetable import DAY, Control, Trigger
from jaxwdn._epanet.model import Model


class Closings:
    def __init__(self, model: Model, out_of_service: Collection[int]) -> None:
        network, self._timetable = model.network, model.timetable
        at_source = np.maximum(network.start, network.end) >= network.junction_count
        exposed = at_source & (network.kind != Kind.PUMP)  # a pump's control also sets its speed
        closed = {c.link for c in self._timetable.controls if c.closed and exposed[c.link]}
        self.links = sorted(closed - set(out_of_service))

    def is_due(self, link: int, time: int, heads: Float[np.ndarray, " sources"]) -> bool:
        """Whether the last of the controls that now act on the link closes it."""
        controls = (control for control in self._timetable.controls[::-1] if control.link == link)
        return next((each.closed for each in controls if self._acts(each, time, heads)), False)

    def _acts(self, control: Control, time: int, heads: Float[np.ndarray, " sources"]) -> bool:
        if control.trigger == Trigger.TIME:
            return time == control.threshold
        if control.trigger == Trigger.CLOCK_TIME:
            return (time + self._timetable.start_clock) % DAY == control.threshold
        side = 1 if control.trigger == Trigger.ABOVE else -1
        return side * (heads[control.source] - control.threshold) >= -HEAD_TOLERANCE
