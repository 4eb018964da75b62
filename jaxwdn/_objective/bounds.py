"""How far a solved design is inside each limit, on one scale."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from hydraulics.assembly import Assembly
from hydraulics.compiling import pytree
from hydraulics.headloss import Pipes, head_loss
from hydraulics.newton import Solution, closed_pipes
from hydraulics.system import System
from jaxwdn._model.formulation import LoadCase
from jaxwdn._model.limits import KINDS, ON_TANKS, State
from jaxwdn._objective.resilience import Needs

# Missing a limit on a pipe by all of its value weighs as much as this shortfall of pressure.
_WHOLE_LIMIT = 10.0
# The slack of a limit that does not apply: finite, so that slacks can be subtracted.
NO_LIMIT = 1e6


@pytree
class Bounds:
    """The limits of every loading, in the solver's order, for the kinds that some loading has."""

    # A limit for each node or, for pipes, the reciprocal of their one limit, with 0 for none.
    limits: dict[str, Float[np.ndarray, "loadings ..."]]
    constant: Bool[np.ndarray, "loadings nodes 1"]  # limited even while drawing no water
    needs: Needs | None = None  # where resilience is measured

    @staticmethod
    def of(assembly: Assembly, cases: tuple[LoadCase, ...]) -> "Bounds":
        limits, network, tanks = {}, assembly.network, assembly.network.tanks
        for key, kind in KINDS.items():
            sources = np.zeros(len(tanks.area) if key in ON_TANKS else ())
            limit = np.array([case.limits[key] + sources for case in cases], float)
            if not np.isfinite(limit).any():
                continue
            if kind.quantity.element == "pipe":
                limits[key] = 1 / np.abs(limit)
            elif kind.quantity.element == "tank":
                limits[key] = (limit + tanks.elevation * kind.quantity.above_ground)[..., None]
            else:
                limit += network.elevation * kind.quantity.above_ground
                rows = np.pad(
                    limit, ((0, 0), (0, assembly.system.sources)), constant_values=kind.none
                )
                limits[key] = rows[:, assembly.nodes, None]
        constant = [(network.emitter > 0) | (not case.only_while_drawing) for case in cases]
        return Bounds(
            limits, np.pad(constant, ((0, 0), (0, len(tanks.area))))[:, assembly.nodes, None]
        )

    @property
    def on_pipes(self) -> bool:
        return any(KINDS[key].quantity.element == "pipe" for key in self.limits)

    def sizes(self, system: System) -> list[int]:
        """The rows in each block of `slacks`."""
        rows = {"junction": system.nodes, "pipe": len(system.length), "tank": system.sources}
        return [rows[kind.quantity.element] for key, kind in KINDS.items() if key in self.limits]

    def slacks(
        self,
        system: System,
        pipes: Pipes,
        per_area: Array | None,
        solution: Solution,
        demand: Array | None = None,
        tank_drop: Array | None = None,
    ) -> list[Float[Array, "_ designs"]]:
        """For the Bounds of one loading, a block of rows per kind. Negative is a breach.

        A moment of a period gives the last two.
        """
        flow = jnp.abs(solution.flows[: len(system.length)])
        loss = head_loss(system.formula, pipes, flow)[0]
        tanks = solution.heads[system.hubs :][: system.sources]
        drop = jnp.full_like(tanks, -jnp.inf) if tank_drop is None else tank_drop
        state, blocks = State(solution.heads, flow, per_area, loss, system.length, tanks, drop), []
        for kind, limit in ((KINDS[key], self.limits[key]) for key in KINDS if key in self.limits):
            value = kind.quantity.measure(state)
            if kind.quantity.element != "pipe":
                slack = kind.sign * (value - limit)
                if kind.quantity.element == "junction" and demand is not None:
                    slack = jnp.where(self.constant | (demand > 0), slack, NO_LIMIT)
            else:
                slack = _WHOLE_LIMIT * kind.sign * (value * limit - 1)
                if kind.sign > 0:
                    slack = jnp.where(
                        closed_pipes(system, solution) | (limit == 0), NO_LIMIT, slack
                    )
            blocks.append(jnp.minimum(slack, NO_LIMIT))
        return blocks
