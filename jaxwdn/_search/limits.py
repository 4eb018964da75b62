"""How far a solved design is inside each limit, on one scale."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from hydraulics.compiling import pytree
from hydraulics.headloss import Pipes, head_loss
from hydraulics.layout import Layout
from hydraulics.newton import Solution
from hydraulics.system import System
from jaxwdn._problem.model import LoadCase

# Missing a limit on a pipe by all of its value weighs as much as this shortfall of pressure.
_WHOLE_LIMIT = 10.0
# The slack of a limit that does not apply: finite, so that slacks can be subtracted.
NO_LIMIT = 1e6


@pytree
class Bounds:
    """The limits of every loading, in the solver's order. None for a kind that no loading has."""

    lowest_head: Float[np.ndarray, "loadings nodes 1"]
    highest_head: Float[np.ndarray, "loadings nodes 1"] | None
    # The reciprocals of the limits, with 0 for none.
    per_min_velocity: Float[np.ndarray, " loadings"] | None
    per_max_velocity: Float[np.ndarray, " loadings"] | None
    per_max_headloss: Float[np.ndarray, " loadings"] | None

    @staticmethod
    def of(layout: Layout, cases: tuple[LoadCase, ...]) -> "Bounds":
        def heads(name: str, none: float) -> np.ndarray:
            rows = layout.network.elevation + [getattr(case.limits, name) for case in cases]
            rows = np.pad(rows, ((0, 0), (0, layout.system.sources)), constant_values=none)
            return rows[:, layout.nodes, None]

        def reciprocal(name: str) -> np.ndarray | None:
            limit = np.array([getattr(case.limits, name) for case in cases], float)
            applies = np.isfinite(limit) & (limit > 0)
            return applies / np.where(applies, limit, 1) if applies.any() else None

        highest = heads("max_pressure", np.inf)
        return Bounds(
            heads("min_pressure", -np.inf),
            highest if np.isfinite(highest).any() else None,
            reciprocal("min_velocity"),
            reciprocal("max_velocity"),
            reciprocal("max_headloss"),
        )

    @property
    def on_velocity(self) -> bool:
        return self.per_min_velocity is not None or self.per_max_velocity is not None

    def slacks(
        self, system: System, pipes: Pipes, per_area: Array | None, solution: Solution
    ) -> list[Float[Array, "_ designs"]]:
        """For the Bounds of one loading, a block of rows per kind. Negative is a breach."""
        blocks = [solution.heads - self.lowest_head]
        if self.highest_head is not None:
            blocks.append(self.highest_head - solution.heads)
        flow = jnp.abs(solution.flows[: len(system.length)])
        if per_area is not None and self.per_max_velocity is not None:
            blocks.append(_WHOLE_LIMIT * (1 - flow * per_area * self.per_max_velocity))
        if per_area is not None and self.per_min_velocity is not None:
            closed = solution.closed[: system.chains - system.plain]
            closed = jnp.pad(closed, ((system.plain, len(flow) - system.chains), (0, 0)))
            slack = _WHOLE_LIMIT * (flow * per_area * self.per_min_velocity - 1)
            blocks.append(jnp.where(closed | (self.per_min_velocity == 0), NO_LIMIT, slack))
        if self.per_max_headloss is not None:
            gradient = head_loss(system.formula, pipes, flow)[0] / system.length
            blocks.append(_WHOLE_LIMIT * (1 - gradient * self.per_max_headloss))
        return [jnp.minimum(block, NO_LIMIT) for block in blocks]
