"""Every action as a row of per-option tables, so that the searches see only integers."""

import dataclasses
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from hydraulics.layout import Layout, arrange
from hydraulics.network import Kind, Loading, Network
from hydraulics.system import Conditions
from jaxwdn._problem.model import Statement
from jaxwdn._search.bundles import find_bundles, merge


class Tables(NamedTuple):
    """The network with a twin beside each pipe that may be duplicated, under each option.

    A variable with fewer options than the widest repeats its last. A link that no variable decides
    has the same entry throughout. Pipes side by side are merged into the first where that is exact.
    """

    layout: Layout
    conditions: list[Conditions]  # by loading
    option_counts: tuple[int, ...]
    cost: Float[np.ndarray, "variables options"]  # without the fixed cost
    variable: Int[np.ndarray, " links"]  # 0 where there is none
    diameter: Float[np.ndarray, "links options"]
    roughness: Float[np.ndarray, "links options"]
    closed: Bool[np.ndarray, "links options"]

    @property
    def offered(self) -> Bool[np.ndarray, "variables options"]:
        """False where a column only repeats a variable's last option."""
        return np.arange(self.cost.shape[1]) < np.array(self.option_counts)[:, None]


def tabulate(statement: Statement, serial: bool) -> Tables:
    drawn = statement.model.network
    doubled = [
        link
        for link, options in zip(statement.links.tolist(), statement.options, strict=True)
        if any(option.action == "duplicate" for option in options)
    ]
    twin_of = {link: twin for twin, link in enumerate(doubled, drawn.link_count)}
    network = _with_twins(drawn, doubled)
    loadings = [_with_twins_closed(case.loading, len(doubled)) for case in statement.cases]
    uncontrolled = [
        np.pad(~c.controlled, (0, len(doubled)), constant_values=True) for c in statement.cases
    ]
    # No design can open or close a link that is controlled in every loading.
    drawn_closed = np.any(
        [a.closed & b for a, b in zip(loadings, uncontrolled, strict=True)], axis=0
    )

    counts = np.zeros(statement.variable.max() + 1, int)
    counts[statement.variable] = [len(options) for options in statement.options]
    widest = counts.max()
    cost = np.zeros((len(counts), widest))
    variable = np.zeros(network.link_count, int)
    diameter, roughness, closed = (
        np.repeat(column[:, None], widest, axis=1)
        for column in (network.diameter, network.roughness, drawn_closed)
    )
    for link, own, options in zip(
        statement.links, statement.variable, statement.options, strict=True
    ):
        twin = twin_of.get(link, link)
        variable[[link, twin]] = own
        for column in range(widest):
            option = options[min(column, len(options) - 1)]
            cost[own, column] += option.cost
            laid = twin if option.action == "duplicate" else link
            diameter[laid, column], roughness[laid, column] = option.diameter, option.roughness
            if option.action in ("omit", "new", "duplicate"):
                closed[laid, column] = option.action == "omit"

    decided_by = np.full(network.link_count, -1)
    decided = [*statement.links, *twin_of.values()]
    decided_by[decided] = variable[decided]
    in_service = ~np.any([loading.out_of_service for loading in loadings], axis=0)
    limits = [case.limits for case in statement.cases]
    bundles = find_bundles(network, np.all(uncontrolled, axis=0) & in_service, decided_by, limits)
    for bundle in bundles:
        merge(network, bundle, diameter, roughness, closed)
    merged = [link for bundle in bundles for link in bundle[1:]]

    closable = np.any(closed, axis=1)
    for loading, free in zip(loadings, uncontrolled, strict=True):
        closable |= (loading.closed & ~free) | loading.out_of_service
    used = np.where(closed & ~closed.all(axis=1, keepdims=True), np.nan, diameter)
    extremes = np.stack([np.nanmin(used, 1), np.nanmax(used, 1)])
    layout = arrange(network, closable, extremes, serial, without=merged)
    conditions = [
        layout.conditions(loading, free & network.is_pipe)
        for loading, free in zip(loadings, uncontrolled, strict=True)
    ]
    return Tables(
        layout, conditions, tuple(counts.tolist()), cost, variable, diameter, roughness, closed
    )


def _with_twins(network: Network, doubled: list[int]) -> Network:
    def copied(column: np.ndarray) -> np.ndarray:
        return np.concatenate([column, column[doubled]])

    return dataclasses.replace(
        network,
        kind=np.pad(network.kind, (0, len(doubled)), constant_values=Kind.PIPE),
        start=copied(network.start),
        end=copied(network.end),
        length=copied(network.length),
        diameter=copied(network.diameter),
        roughness=copied(network.roughness),
        minor_loss=np.pad(network.minor_loss, (0, len(doubled))),
    )


def _with_twins_closed(loading: Loading, twins: int) -> Loading:
    return dataclasses.replace(
        loading,
        closed=np.pad(loading.closed, (0, twins), constant_values=True),
        setting=np.pad(loading.setting, (0, twins), constant_values=np.nan),
        out_of_service=np.pad(loading.out_of_service, (0, twins)),
    )
