"""What EPANET says of a design."""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Float

from jaxwdn._limits import KINDS, LimitKind, Quantity

# Not a limit that a problem states: the audit always looks for it.
EMPTY_TANK = "empty_tank"
_EMPTY = LimitKind("lowest level", Quantity("tank", "length", 1.0, lambda _: None), +1, "")


@dataclass(frozen=True)
class Margin:
    """How one limit stands at one junction, pipe or tank, in m, m/s or m/m."""

    key: str
    loading: str
    element: str
    value: float
    limit: float
    slack: float  # negative for a breach
    time: int | None = None  # of the worst moment in a period

    @property
    def kind(self) -> LimitKind:
        return _EMPTY if self.key == EMPTY_TANK else KINDS[self.key]

    @property
    def rank(self) -> float:
        """Lower is worse."""
        return self.slack / self.kind.quantity.usual


@dataclass(frozen=True)
class Audit:
    """The written file over its own duration, against the problem's [limits]."""

    duration: int  # as run, which may be less than the file's
    failures: tuple[str, ...]
    misses: tuple[Margin, ...]  # each at its worst, worst first, and then the tanks that run dry
    first: Margin | None  # the earliest miss, as it stood then
    warnings: tuple[str, ...]

    @property
    def holds(self) -> bool:
        return not self.failures and not self.misses


@dataclass(frozen=True, eq=False)
class Verdict:
    feasible: bool
    # Sentences on what failed other than a limit: a solve that did not balance, a demand cut off.
    failures: tuple[str, ...]
    # Every breach and then the tightest limits that hold, worst first, each at its worse accuracy.
    margins: tuple[Margin, ...]
    pressures: Float[np.ndarray, "loadings junctions"]  # at the tight accuracy
    velocities: Float[np.ndarray, "loadings links"]  # of the drawn links
    warnings: tuple[str, ...] = ()  # EPANET's own, in sentences
    # Only a verdict on the written file has these.
    audit: Audit | None = None
    repairs: tuple[str, ...] = ()
