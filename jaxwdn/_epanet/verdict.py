"""What EPANET says of a design."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from jaxtyping import Float

LimitKind = Literal["min_pressure", "max_pressure", "min_velocity", "max_velocity", "max_headloss"]


@dataclass(frozen=True)
class Margin:
    """How one limit stands at one junction or pipe, in m, m/s or m/m."""

    kind: LimitKind
    loading: str
    element: str
    value: float
    limit: float
    slack: float  # negative for a breach


@dataclass(frozen=True, eq=False)
class Verdict:
    feasible: bool
    # Sentences on what failed other than a limit: a solve that did not balance, a demand cut off.
    failures: tuple[str, ...]
    # Every breach and then the tightest limits that hold, worst first, each at its worse accuracy.
    margins: tuple[Margin, ...]
    pressures: Float[np.ndarray, "loadings junctions"]  # at the tight accuracy
    velocities: Float[np.ndarray, "loadings links"]  # of the drawn links
