"""One design, solved by JAX and by EPANET: how far apart they are, and whose fault that is."""

from dataclasses import dataclass
from enum import Enum

import numpy as np
from jaxtyping import Bool

from hydraulics.network import Loading, Network
from jaxwdn._epanet.simulator import Solution
from jaxwdn._epanet.supply import unreached
from jaxwdn._simulate import Snapshot
from validation.residuals import Residuals, State, residuals

HEAD_TOLERANCE = 1e-3
# Placeholder pipes lose 1e30 m and more, where a millimetre means nothing.
_RELATIVE_TOLERANCE = 1e-6


class Outcome(Enum):
    """From best to worst."""

    AGREES = "agrees"
    CUT_OFF = "both cut a demand off"
    UNSETTLED = "EPANET unsettled"
    TWO_SOLUTIONS = "two solutions"
    UNSOLVED = "neither solves it"
    DISAGREES = "DISAGREES"


@dataclass(frozen=True)
class Trial:
    head: float  # the largest difference, m
    flow: float  # m³/s
    greatest_head: float
    ours: Residuals
    epanet: Residuals
    statuses: int  # how many links one closes and the other does not
    outcome: Outcome


def supplied(network: Network, state: State) -> Bool[np.ndarray, " junctions"]:
    """Behind closed links a head is an artefact of their finite resistance."""
    return ~unreached(network, np.flatnonzero(~state.closed))


def compare(network: Network, loading: Loading, ours: Snapshot, epanet: Solution) -> Trial:
    junctions = network.junction_count
    fed, fed_in_epanet = supplied(network, ours), supplied(network, epanet)
    both = fed & fed_in_epanet
    head = np.abs(ours.heads - epanet.heads)[:junctions].max(where=both, initial=0)
    flow = np.abs(ours.flows - epanet.flows).max()
    greatest = np.abs(epanet.heads[:junctions]).max(where=both, initial=0)
    tolerance = max(HEAD_TOLERANCE, _RELATIVE_TOLERANCE * greatest)
    own, theirs = residuals(network, loading, ours), residuals(network, loading, epanet)
    statuses = int(np.count_nonzero(ours.closed != epanet.closed))

    drawing = loading.demand != 0
    starves, epanet_starves = (drawing & ~fed).any(), (drawing & ~fed_in_epanet).any()
    solved = ours.converged and not ours.cut_off and own.within(tolerance)
    # Losses that are each a little out add up along a path, so EPANET's must be much smaller.
    settled = epanet.converged and not epanet_starves and theirs.within(tolerance / 10)
    if starves and epanet_starves and (ours.cut_off or not ours.converged):
        outcome = Outcome.CUT_OFF
    elif not solved:
        outcome = Outcome.DISAGREES if epanet.converged else Outcome.UNSOLVED
    elif head <= tolerance:
        outcome = Outcome.AGREES
    elif not settled:
        outcome = Outcome.UNSETTLED
    else:
        outcome = Outcome.TWO_SOLUTIONS if statuses else Outcome.DISAGREES
    return Trial(float(head), float(flow), float(greatest), own, theirs, statuses, outcome)
