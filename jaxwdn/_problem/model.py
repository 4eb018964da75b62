"""A design problem, in metres, seconds and cubic metres."""

from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import numpy as np
from jaxtyping import Bool, Float, Int

from hydraulics.network import Loading
from jaxwdn._epanet.model import Model

Action = Literal["omit", "keep", "clean", "new", "duplicate"]


@dataclass(frozen=True)
class Option:
    """One thing that may be done with one pipe."""

    action: Action
    # Of the new pipe or the duplicate; the drawn pipe's for omit and keep, and clean's diameter.
    diameter: float
    roughness: float
    cost: float  # for the pipe's whole length


@dataclass(frozen=True, eq=False)
class Limits:
    """What one loading must meet. An infinite bound is no limit."""

    min_pressure: Float[np.ndarray, " junctions"]  # head above the junction
    max_pressure: Float[np.ndarray, " junctions"]
    # These hold in every open pipe, duplicates included, but not in pumps and valves.
    min_velocity: float
    max_velocity: float
    max_headloss: float  # m/m


@dataclass(frozen=True, eq=False)
class Common:
    """What [limits] asks of the network's own simulation, which the audit checks."""

    limits: Limits
    only_while_drawing: bool  # whether a junction has pressure limits only while it draws water


@dataclass(frozen=True, eq=False)
class LoadCase:
    name: str
    family: str  # the name of its [[loading]], which may stand for many cases
    time: int  # seconds from the start of the patterns
    loading: Loading  # of the network as drawn
    # Links that a control or an outage sets at this instant, so that laying them anew does not.
    controlled: Bool[np.ndarray, " links"]
    limits: Limits


@dataclass(frozen=True, eq=False)
class Statement:
    """Everything that a problem states. The public `Problem` wraps it."""

    name: str
    model: Model
    links: Int[np.ndarray, " pipes"]  # the decided pipes, as indices of the model's links
    options: tuple[tuple[Option, ...], ...]  # by decided pipe, in the order of `choices`
    # Pipes with one number here take one choice. Numbers run from 0, in order of first use.
    variable: Int[np.ndarray, " pipes"]
    cases: tuple[LoadCase, ...]
    common: Common
    fixed_cost: float
    best_known: float | None  # for display only
    inputs: tuple[Path, ...]  # every file that was read
    understood: tuple[str, ...]  # lines that say which columns and units were read

    def chosen(self, choices: Int[np.ndarray, " pipes"]) -> list[Option]:
        return [options[choice] for options, choice in zip(self.options, choices, strict=True)]

    def cost(self, choices: Int[np.ndarray, " pipes"]) -> float:
        return self.fixed_cost + sum(option.cost for option in self.chosen(choices))
