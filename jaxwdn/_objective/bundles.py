"""Pipes side by side, as one pipe that carries the same flow at the same loss.

This is exact under a power law. It takes a duplicate's loop out of the iteration, and leaves the
searches one pipe that grows with its options where there were two, one of which may be closed.
"""

from collections import defaultdict

import numpy as np
from jaxtyping import Bool, Float, Int

from hydraulics.headloss import POWER_LAWS
from hydraulics.network import Kind, Network
from jaxwdn._model.cases import Limits
from jaxwdn._model.limits import KINDS


def find_bundles(
    network: Network,
    free: Bool[np.ndarray, " links"],
    decided_by: Int[np.ndarray, " links"],
    limits: list[Limits],
) -> list[list[int]]:
    """The groups of `free` pipes that may merge. `decided_by` is a variable, or -1 for none."""
    rules = {KINDS[k].merges for each in limits for k in each if np.isfinite(each[k]).any()}
    if network.formula not in POWER_LAWS or "none" in rules:
        return []
    by_length = "equally long" in rules
    plain = free & (network.kind == Kind.PIPE) & (network.minor_loss == 0)
    plain[[control.link for control in network.controls]] = False

    beside = defaultdict(list)
    for link in np.flatnonzero(plain).tolist():
        ends = frozenset((network.start[link], network.end[link]))
        beside[ends, network.length[link] if by_length else 0].append(link)
    bundles = []
    for links in beside.values():
        # The merged pipe's table has a column per option, so it can follow one variable only.
        links.sort(key=lambda link: -decided_by[link])
        bundles.append([link for link in links if decided_by[link] in (-1, decided_by[links[0]])])
    return [bundle for bundle in bundles if len(bundle) > 1]


def merge(
    network: Network,
    bundle: list[int],
    diameter: Float[np.ndarray, "links options"],
    roughness: Float[np.ndarray, "links options"],
    closed: Bool[np.ndarray, "links options"],
) -> None:
    """Rewrites the rows of the bundle's first pipe. Its velocity is the fastest pipe's."""
    law, lead = POWER_LAWS[network.formula], bundle[0]
    shut = closed[bundle].all(axis=0)
    resistance = network.length[bundle, None] * roughness[bundle] ** law.of_roughness
    resistance /= diameter[bundle] ** law.of_diameter
    conveyance = np.where(closed[bundle] & ~shut, 0, resistance ** (-1 / law.of_flow))
    total = conveyance.sum(axis=0)

    diameter[lead] = np.sqrt(total / (conveyance / diameter[bundle] ** 2).max(axis=0))
    wall = total**-law.of_flow * diameter[lead] ** law.of_diameter / network.length[lead]
    roughness[lead], closed[lead] = wall ** (1 / law.of_roughness), shut
