"""Warnings about decisions that can be used, but may not mean what their author intended."""

from collections.abc import Collection

import numpy as np

from hydraulics.network import Formula, Kind
from jaxwdn._epanet.model import Model
from jaxwdn._problem.catalogue import Catalogue
from jaxwdn._problem.faults import counted
from jaxwdn._problem.quantities import own_unit
from jaxwdn._problem.section import Section

PLACEHOLDER = 1e-3  # no real pipe is narrower than this, in metres
# What is met in practice, with a wide margin: C, a height in metres, and Manning's n.
USUAL_ROUGHNESS = {
    Formula.HAZEN_WILLIAMS: (10.0, 250.0, "a Hazen-Williams C, such as 130"),
    Formula.DARCY_WEISBACH: (0.0, 0.02, "a Darcy-Weisbach roughness height, such as 0.1 mm"),
    Formula.CHEZY_MANNING: (0.003, 0.1, "a Manning's n, such as 0.012"),
}


def check_catalogue(
    decision: Section, catalogue: Catalogue, links: list[int], model: Model
) -> None:
    sizes = np.array([size.diameter for size in catalogue.sizes])
    drawn = model.network.diameter[links]
    drawn = drawn[drawn >= PLACEHOLDER]
    # Inches read as millimetres, or the reverse, are out by a factor of 25.
    ratio = np.median(sizes) / np.median(drawn) if drawn.size else np.nan
    odd = sizes[-1] < 0.05 or sizes[0] > 1.5 or sizes[-1] > 6
    unlike = not catalogue.states_unit and (ratio < 1 / 8 or ratio > 8)
    if (odd or unlike) and not 1 / 4 < ratio < 4:
        unit, scale = own_unit("diameter", model.units)
        span = f"{sizes[0] / scale:g} to {sizes[-1] / scale:g} {unit}"
        decision.findings.warn(
            catalogue.name,
            f"sizes of {span} look like the wrong unit",
            "Put the right one in the header, as in diameter (in) or diameter (mm)",
        )
    roughness = [size.roughness for size in catalogue.sizes if size.roughness is not None]
    check_roughness(decision, "catalogue", roughness, model)


def check_roughness(decision: Section, key: str, values: list[float], model: Model) -> None:
    least, most, kind = USUAL_ROUGHNESS[model.network.formula]
    if odd := [value for value in values if value < least or value > most]:
        cause = f"a roughness of {odd[0] / model.units.roughness:g} is unusual for this network"
        decision.findings.warn(decision.where(key), cause, f"Check that it is {kind}")


def check_actions(
    decision: Section, actions: Collection[str], links: list[int], model: Model
) -> None:
    def warn(among: list[int], cause: str, remedy: str) -> None:
        if among:
            pipes = counted("pipe", [model.links[link] for link in among])
            decision.findings.warn(decision.where("actions"), cause.format(pipes), remedy)

    network = model.network
    if "duplicate" in actions:
        warn(
            [link for link in links if network.kind[link] == Kind.CHECK_VALVE],
            "a duplicate of {} has no check valve, so water can flow back through it",
            "If it needs one, draw the second pipe as CV and decide it with omit and new",
        )
        warn(
            [link for link in links if model.links[link] in model.document.switched],
            "a duplicate of {} stays open when a control or rule closes the original",
            "Check that this is meant, or decide such pipes without duplicate",
        )
    if any(action in actions for action in ("keep", "clean", "duplicate")):
        warn(
            [link for link in links if network.diameter[link] < PLACEHOLDER],
            "the placeholder diameter of {} (under 1 mm) would be kept, and carries no water",
            'Draw the real diameter, or use actions = ["omit", "new"] for a pipe not yet built',
        )


def check_undecided(problem: Section, links: list[int], model: Model) -> None:
    network = model.network
    left = network.is_pipe & (network.diameter < PLACEHOLDER) & ~model.loading()[0].closed
    # A placeholder beside a decided pipe is how older studies drew its duplicate.
    routes = [frozenset(ends) for ends in zip(network.start, network.end, strict=True)]
    covered = {routes[link] for link in links}
    if names := [model.links[k] for k in np.flatnonzero(left) if routes[k] not in covered]:
        problem.findings.warn(
            problem.where("network"),
            f"no decision covers {counted('pipe', names)}, whose placeholder diameter (under 1 mm) "
            "carries no water",
            "Add them to a decision, or close them in the network",
        )
