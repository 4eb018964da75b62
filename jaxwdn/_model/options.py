"""What an option changes in the network. The judge, design.inp and the searches all read this."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxwdn._epanet.model import Model
from jaxwdn._epanet.simulator import Laid

Action = Literal["omit", "keep", "clean", "new", "duplicate"]
Change = tuple[str, int, float]  # a field of `Laid`, the element, and its new value


class Columns(Mapping[str, float]):
    """The other numbers in a price list's row, as written, by `headers.column_name`."""

    def __init__(self, numbers: Mapping[str, float], lengths: Mapping[str, float]) -> None:
        self._numbers, self._lengths = numbers, lengths

    def __getitem__(self, name: str) -> float:
        return self._numbers[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._numbers)

    def __len__(self) -> int:
        return len(self._numbers)

    def __repr__(self) -> str:
        return repr(self._numbers)

    def shared_with(self, other: "Columns") -> "Columns":
        """Those on which two rows of one size agree."""
        return Columns({k: n for k, n in self.items() if other.get(k) == n}, self._lengths)

    def per_metre(self, name: str) -> float:
        """The number, taken like a price: for its header's length, or else the network's unit."""
        return self[name] / self._lengths[name]


NO_COLUMNS = Columns({}, {})


@dataclass(frozen=True)
class PipeOption:
    """One thing that may be done with one pipe."""

    action: Action
    # Of the new pipe or the duplicate; the drawn pipe's for omit and keep, and clean's diameter.
    diameter: float
    roughness: float
    cost: float  # for the pipe's whole length
    name: str | None = field(default=None, compare=False)  # of the size, in the price list
    outer_diameter: float | None = field(default=None, compare=False)  # if the list gives it
    columns: Columns = field(default_factory=lambda: NO_COLUMNS, compare=False)

    def changes(self, link: int, twin: int) -> list[Change]:
        laid = twin if self.action == "duplicate" else link
        sizes: list[Change] = [
            ("diameter", laid, self.diameter),
            ("roughness", laid, self.roughness),
        ]
        kept = self.action in ("keep", "clean")
        return sizes if kept else [*sizes, ("closed", laid, self.action == "omit")]


@dataclass(frozen=True)
class EquipmentOption:
    """One thing that may be done with a tank or a pump."""

    action: Literal["omit", "keep", "new"]
    cost: float = 0.0
    diameter: float | None = None  # of a new tank
    model: str | None = None  # of a new pump, with its (flow, head) and (flow, efficiency) points
    curve: tuple[tuple[float, float], ...] = ()
    efficiency: tuple[tuple[float, float], ...] = ()


@dataclass(frozen=True)
class Equipment:
    """A decided tank or pump."""

    kind: Literal["tank", "pump"]
    name: str
    index: int  # among the nodes, or the links
    options: tuple[EquipmentOption, ...]


class Column(NamedTuple):
    """One property of every element, under each option of the decision that sets it."""

    decision: Int[np.ndarray, " elements"]  # -1 for none
    values: Float[np.ndarray, "elements options"]


class OptionTable:
    """Decisions as columns of numbers. One with few options repeats its last.

    The links are the model's, and then a closed twin of each pipe that may be duplicated.
    """

    def __init__(
        self,
        model: Model,
        elements: np.ndarray,
        options: Sequence[Sequence[PipeOption]],
        equipment: Sequence[Equipment] = (),
    ) -> None:
        decisions = list(zip(elements.tolist(), options, strict=True))
        self.twinned = [k for k, own in decisions if any(o.action == "duplicate" for o in own)]
        # For each link, the drawn link whose ends and length it has.
        self.like = like = np.r_[: len(model.links), np.array(self.twinned, int)]
        prices = [[o.cost for o in own] for own in options]
        prices += [[o.cost for o in each.options] for each in equipment]
        self.counts = np.array([len(own) for own in prices])
        closed = np.pad(model.timetable.closed, (0, len(self.twinned)), constant_values=True)
        drawn = Laid(model.network.diameter[like], model.network.roughness[like], closed)
        most = int(self.counts.max())
        self.cost = np.array([own + own[-1:] * (most - len(own)) for own in prices])
        # By tank and pump: the choice that omits it, or -1, and the links that then close.
        self.omitting = np.array([0 if e.options[0].action == "omit" else -1 for e in equipment])
        self.closes = np.zeros((len(equipment), len(like)), bool)
        for row, each in zip(self.closes, equipment, strict=True):
            ends = np.stack([model.network.start[like], model.network.end[like]])
            row[:] = like == each.index if each.kind == "pump" else (ends == each.index).any(axis=0)
        self.closes[self.omitting < 0] = False
        self.columns = {
            name: Column(np.full(len(each), -1), each[:, None].repeat(most, axis=1))
            for name, each in drawn._asdict().items()
        }
        twins = {link: twin for twin, link in enumerate(self.twinned, len(model.links))}
        changes = defaultdict[str, list](list)
        for decision, (element, own) in enumerate(decisions):
            for choice, option in enumerate(own):
                for name, changed, value in option.changes(element, twins.get(element, element)):
                    changes[name] += decision, changed, choice, value
        for name, listed in changes.items():
            *places, values = np.reshape(listed, (-1, 4)).T
            (by, elements, choices), column = np.array(places, int), self.columns[name]
            column.decision[elements], column.values[elements, choices] = by, values
            last = self.counts[column.decision, None] - 1
            repeated = np.minimum(np.arange(most), last)
            column.values[:] = np.take_along_axis(column.values, repeated, 1)

    def cost_of(self, choices: Int[np.ndarray, "*designs decisions"]) -> np.ndarray:
        # Contiguous, so that a design's cost is added up in one order, alone or among others.
        return np.ascontiguousarray(self.cost[np.arange(len(self.cost)), choices]).sum(axis=-1)

    def laid(self, choices: Int[np.ndarray, " decisions"]) -> Laid:
        choices = np.asarray(choices)
        if choices.shape != self.counts.shape or ((choices < 0) | (choices >= self.counts)).any():
            raise ValueError("a design takes one of the offered choices for each decision")
        laid = Laid(*(v[np.arange(len(v)), choices[by]] for by, v in self.columns.values()))
        return laid._replace(closed=laid.closed | self.gone(choices))

    def gone(self, choices: Int[np.ndarray, " decisions"]) -> Bool[np.ndarray, " links"]:
        """The pumps that are omitted, and the links of the tanks that are."""
        return self.closes[choices[len(choices) - len(self.closes) :] == self.omitting].any(axis=0)
