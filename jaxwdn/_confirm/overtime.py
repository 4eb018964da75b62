"""How long checking may go on once the time limit has passed, or Ctrl-C has been pressed."""

import time
from collections.abc import Callable

Poll = Callable[[], None]
_BRIEF = 0.25  # seconds. So short a check is never stopped, however many came before it


class StoppedError(Exception):
    """Raised by a `Poll`."""


class Overtime:
    """Counts the seconds that checks have taken while `overdue`."""

    def __init__(self, overdue: Callable[[], bool] = lambda: False) -> None:
        self._overdue, self._spent = overdue, 0.0

    def allow(self, seconds: float) -> Poll:
        """For one check to call between its solves. It stops once the count passes `seconds`."""
        began = last = time.monotonic()

        def poll() -> None:
            nonlocal last
            before, last = last, time.monotonic()
            if self._overdue():
                self._spent += last - before
                if self._spent > seconds and last - began > _BRIEF:
                    raise StoppedError

        return poll
