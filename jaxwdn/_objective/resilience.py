"""Resilience as a search measures it: the tables that it needs, in the solver's order."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Array, Bool, Float, UInt32

from hydraulics.assembly import Assembly
from hydraulics.compiling import pytree
from hydraulics.newton import Solution
from jaxwdn._model.formulation import Formulation
from jaxwdn._model.resilience import Layout

# Each link's diameter, and whether it is open, as `Layout.uniformity` takes them.
Sizes = tuple[Float[Array, "links+1 designs"], Float[Array, "links+1 designs"]]


class Needs(NamedTuple):
    demand: Float[np.ndarray, "loadings nodes 1"]
    least: Float[np.ndarray, "loadings nodes 1"]
    in_service: Bool[np.ndarray, "loadings links+1 1"]

    @staticmethod
    def of(formulation: Formulation, assembly: Assembly) -> "Needs":
        cases, more = formulation.cases, len(formulation.table.twinned) + 1
        demand, least = np.stack([case.needs()[:, assembly.nodes, None] for case in cases], axis=1)
        out = np.pad([case.loading.out_of_service for case in cases], ((0, 0), (0, more)))
        return Needs(demand, least, ~out[..., None])


@pytree
class Resilience:
    layout: Layout
    variable: UInt32[np.ndarray, " links+1"]
    sizes: tuple[np.ndarray, np.ndarray]  # as Sizes, with a column for each option

    @staticmethod
    def of(formulation: Formulation, assembly: Assembly) -> "Resilience":
        table, network = formulation.table, formulation.model.network
        (decision, diameter), is_open = table.columns["diameter"], ~table.columns["closed"].values
        spare = ((0, 1), (0, 0))
        return Resilience(
            Layout.of(network, table.like, assembly.nodes, assembly.links),
            np.append(formulation.variable[decision], 0).astype(np.uint32),
            (np.pad(diameter * is_open, spare), np.pad(is_open, spare).astype(float)),
        )

    def measure(
        self, sizes: Sizes, needs: Needs, solution: Solution, order: int = 0
    ) -> Float[Array, " designs"]:
        uniformity = self.layout.uniformity(
            sizes[0] * needs.in_service, sizes[1] * needs.in_service, order
        )
        return self.layout.resilience(uniformity, *needs[:2], solution.heads, solution.flows)
