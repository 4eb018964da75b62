"""A network's equations, arranged for the solver.

The unknown flows are those of the *edges*, in this order: chains of plain pipes; pipes that a
design or loading may close; pipes under a status rule; pumps and valves; emitters; and anchors. An
anchor ties the junction that an active PRV or PSV regulates to its target head.

Results have their own order too. Heads: hubs, sources, then the junction of each tree pipe. Flows:
pipes as in `Topology`, each in the direction walked, then pumps and valves. `Layout` translates.
"""

from typing import Any

import jax
import numpy as np
from jaxtyping import Bool, Float, UInt32

from hydraulics import devices
from hydraulics.compiling import pytree, static
from hydraulics.elimination import Elimination
from hydraulics.network import Formula
from hydraulics.status import Controls, Rules
from hydraulics.tape import Tape


@pytree
class System:
    formula: Formula = static()
    serial: bool = static()  # whether tapes take one operation a step, as suits a CPU
    plain: int = static()  # how many chains never close
    closable: int = static()  # how many more close only before the solve
    chains: int = static()
    sources: int = static()

    length: Float[np.ndarray, "pipes 1"]
    chain: UInt32[np.ndarray, " looped"]  # the edge of each pipe outside the branches
    start: UInt32[np.ndarray, " edges"]  # a hub, or the ground
    end: UInt32[np.ndarray, " edges"]
    first_flow: Float[np.ndarray, "edges 1"]
    stays_forward: Bool[np.ndarray, "edges 1"] | None  # constant-power pumps

    series: Tape  # (chain, tree pipe)
    incidence: Tape  # (start, end, edge)
    downward: Tape  # (node, the node that it hangs from)
    upward: Tape  # (the node hung from, node)
    elimination: Elimination

    groups: tuple[devices.Group, ...]  # pumps and valves
    emitters: devices.Group | None
    rules: Rules | None
    controls: Controls | None
    regulators: "Regulators | None"

    @property
    def hubs(self) -> int:
        return self.elimination.hubs

    @property
    def ruled(self) -> slice:
        first = self.plain + self.closable
        return slice(first, first + (len(self.rules.kind) if self.rules else 0))


@pytree
class Regulators:
    """The PRVs and PSVs."""

    edge: UInt32[np.ndarray, " regulators"]
    held: UInt32[np.ndarray, " regulators"]  # the hub whose head is set
    free: UInt32[np.ndarray, " regulators"]  # the hub at the other end
    side: Float[np.ndarray, "regulators 1"]  # +1 for a PRV, which feeds its held hub; -1 for a PSV
    arriving: Tape  # (regulator, edge that ends at its held hub)
    leaving: Tape


@pytree
class Conditions:
    """A loading, arranged for a System. Its one column serves every design."""

    demand: Float[np.ndarray, "hubs+1 1"]  # with all that hangs from the hub
    carried: Float[np.ndarray, "pipes 1"]  # each pipe's flow while its chord has none
    throughput: Float[np.ndarray, ""]
    source_head: Float[np.ndarray, "sources 1"]
    start_head: Float[np.ndarray, "edges 1"]  # where the edge starts at a fixed head; else 0
    end_head: Float[np.ndarray, "edges 1"]
    # For the edges that can close, from the first that is not plain:
    closed: Bool[np.ndarray, "switched 1"]
    by_design: Bool[np.ndarray, "switched 1"]  # where the design's status holds instead
    out_of_service: Bool[np.ndarray, "switched 1"]
    setting: Float[np.ndarray, "switched 1"]


def in_precision(tree: Any, dtype: Any) -> Any:
    """Casts the floats of a System, Conditions or the like."""
    return jax.tree.map(lambda x: x.astype(dtype) if x.dtype.kind == "f" else x, tree)
