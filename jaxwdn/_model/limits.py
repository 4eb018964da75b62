"""The kinds of limit. Reading, scoring, judging and reporting all work from this table."""

from collections.abc import Callable
from typing import Any, Literal, NamedTuple

Dimension = Literal["pressure", "velocity", "gradient", "flow", "diameter", "roughness", "length"]


class State(NamedTuple):
    """A solved network in SI: NumPy arrays from EPANET, or JAX arrays from the batched solver."""

    head: Any  # of the junctions
    flow: Any  # of the pipes, without its sign
    per_area: Any
    loss: Any
    length: Any
    tank_head: Any  # of the sources
    tank_drop: Any  # since the start, at the end of a period; before then, minus infinity


class Quantity(NamedTuple):
    element: Literal["junction", "pipe", "tank"]
    dimension: Dimension
    usual: float  # an everyday limit, by which slacks of different kinds are ranked
    measure: Callable[[State], Any]
    above_ground: bool = False  # whether it measures a head, which users state as a height


PRESSURE = Quantity("junction", "pressure", 30.0, lambda now: now.head, above_ground=True)
VELOCITY = Quantity("pipe", "velocity", 2.0, lambda now: now.flow * now.per_area)
GRADIENT = Quantity("pipe", "gradient", 0.01, lambda now: now.loss / now.length)
LEVEL = Quantity("tank", "length", 3.0, lambda now: now.tank_head, above_ground=True)
DROP = Quantity("tank", "length", 3.0, lambda now: now.tank_drop)


class LimitKind(NamedTuple):
    words: str
    quantity: Quantity
    sign: int  # +1 for a floor and -1 for a ceiling, so that slack = sign * (value - limit)
    example: str
    # Which pipes side by side may be merged into one that meets this limit exactly when they do.
    merges: Literal["all", "equally long", "none"] = "none"

    @property
    def none(self) -> float:
        """The limit that every value meets."""
        return -self.sign * float("inf")


KINDS = {
    "min_pressure": LimitKind("minimum pressure", PRESSURE, +1, "30 m", "all"),
    "max_pressure": LimitKind("maximum pressure", PRESSURE, -1, "80 m", "all"),
    "min_velocity": LimitKind("minimum velocity", VELOCITY, +1, "0.3 m/s"),
    "max_velocity": LimitKind("maximum velocity", VELOCITY, -1, "2 m/s", "all"),
    "max_headloss": LimitKind("maximum head loss", GRADIENT, -1, "10 m/km", "equally long"),
    "min_tank_level": LimitKind("minimum level", LEVEL, +1, "20%", "all"),
    "max_tank_drop": LimitKind("maximum drop in level", DROP, -1, "0.2 m", "all"),
}
ON_TANKS = tuple(key for key, kind in KINDS.items() if kind.quantity.element == "tank")
