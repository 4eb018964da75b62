"""A solve from rest by the quickest path, for where only its solution matters.

Valves, pumps and full tanks can give a network two solutions. So one that has any of them keeps to
EPANET's path, and only the others, which have one solution, take the shortcuts here.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Int

from hydraulics import newton
from hydraulics.newton import Design, Iterate, Solution
from hydraulics.system import Conditions, System, in_precision

# The first trial's heads mean little, and after the last of these plain steps are safer.
_SECANT_TRIALS = range(1, 3)
_STEEPEST = 30  # times the tangent
_ROUGH = newton.SINGLE._replace(trials=12)
_LARGEST_SINGLE = 1e30
_FEWEST_LOOPED = 48  # pipes; fewer take too few trials for either shortcut to pay


def solve(
    system: System, conditions: Conditions, design: Design, stragglers: Int[Array, ""] | int = 0
) -> Solution:
    """As `newton.solve`, to the tolerance of the arrays' precision."""
    double = design.pipes.resistance.dtype == np.float64
    tolerance = newton.DOUBLE if double else newton.SINGLE
    if system.checks or len(system.chain) < _FEWEST_LOOPED:
        return newton.solve(system, conditions, design, tolerance, None, stragglers)
    if not double:
        return newton.solve(system, conditions, design, tolerance, None, stragglers, steer=_secant)

    # A step in float32 takes under half as long, so only the last one or two are in float64.
    pipes = jax.tree.map(lambda term: jnp.minimum(term, _LARGEST_SINGLE), design.pipes)
    network, loading, designs = in_precision(
        (system, conditions, design._replace(pipes=pipes)), np.float32
    )
    rough = newton.solve(network, loading, designs, _ROUGH, None, stragglers, steer=_secant)
    start = in_precision(rough.iterate, np.float64)
    finite = jnp.isfinite(start.flow.sum(axis=0) + start.head.sum(axis=0))
    # A straggler's start would depend on the other designs, and so would its last digits.
    waited_for = rough.converged | ~finite | (rough.trials == _ROUGH.trials)
    rest: Any = Iterate(system.first_flow, 0, 0, None)  # type: ignore[arg-type]
    start = jax.tree.map(lambda found, other: jnp.where(finite, found, other), start, rest)
    found = newton.solve(system, conditions, design, tolerance, start, stragglers, idle=~waited_for)
    return found._replace(converged=found.converged & waited_for)


def _secant(trial: Array, loss: Array, slope: Array, flow: Array, drop: Array) -> Array:
    """The slope from a chain's flow to the flow that its drop in head would drive, by a square law.

    A tangent only halves a flow that is far too great, and overshoots from one far too small. This
    saves about one trial in six. The two slopes meet at the solution.
    """

    def secant() -> Array:
        # The drop over the loss, drawn towards 1 where the losses of a chain's pipes cancel.
        ratio = 1 + (drop - loss) * loss / (loss**2 + (slope * flow / 4) ** 2)
        root = jnp.sqrt(jnp.abs(ratio))
        factor = jnp.where(ratio > 0, 1 + root, (1 - ratio) / (1 + root)) / 2
        return slope * jnp.where(jnp.isfinite(factor), jnp.minimum(factor, _STEEPEST), 1)

    due = (trial >= _SECANT_TRIALS.start) & (trial < _SECANT_TRIALS.stop)
    return lax.cond(due, secant, lambda: jnp.broadcast_to(slope, drop.shape))
