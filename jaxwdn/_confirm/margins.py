"""Follows EPANET's solves of one loading: how each limit stands, and what else goes wrong."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence

import numpy as np
from jaxtyping import Bool, Float, Int

from hydraulics.network import CUT_OFF_HEAD, Kind
from hydraulics.timetable import Period
from jaxwdn._confirm.overtime import Poll
from jaxwdn._confirm.verdict import Margin
from jaxwdn._epanet.balance import Balance
from jaxwdn._epanet.model import Model
from jaxwdn._epanet.simulator import Laid, Solution
from jaxwdn._epanet.supply import unreached
from jaxwdn._model.cases import Limits, LoadCase
from jaxwdn._model.clock import clock
from jaxwdn._model.limits import KINDS, STARTS, Readings, starts_of
from jaxwdn._model.resilience import Layout
from jaxwdn._problem.faults import listed

_TIGHTEST = 10  # limits of each kind that are listed though they hold


class Gauges:
    """Takes the measurements of one design. `like` gives the drawn link that each runs along."""

    def __init__(
        self,
        model: Model,
        like: Int[np.ndarray, " links"],
        diameter: Float[np.ndarray, " links"],
        valved: Sequence[int] = (),
    ) -> None:
        network = model.network
        self.model, self._like = model, like
        self._start, self._end, self._kind = (
            column[like] for column in (network.start, network.end, network.kind)
        )
        self._is_valved = (self._kind > Kind.PUMP) | np.isin(like, valved)
        self._length = np.where(self._kind <= Kind.PIPE, network.length[like], np.nan)
        self.per_area = 4 / np.pi / np.where(diameter > 0, diameter, np.inf) ** 2  # pumps have none
        self._unreached: dict[bytes, Bool[np.ndarray, " junctions"]] = {}
        self._balance = self.new_balance()

    @property
    def duplicated(self) -> list[int]:
        """The drawn link beside each of the further ones."""
        return [int(link) for link in self._like[len(self.model.links) :]]

    def new_balance(self) -> Balance:
        return Balance(self.model, self._like)

    def overdrawn(self, solution: Solution) -> str | None:
        return self._balance.overdrawn(solution)

    def name(self, element: str, index: int) -> str:
        if element != "pipe":
            return self.model.names(element)[index]
        return self.model.links[self._like[index]] + " (duplicate)" * (
            index >= len(self.model.links)
        )

    def spread(self, key: str, values: np.ndarray) -> np.ndarray:
        """For a limit on pipes, gives each duplicate the value of its drawn link."""
        return values[self._like] if KINDS[key].quantity.element == "pipe" else values

    def gathered(self, key: str, slacks: np.ndarray) -> np.ndarray:
        if KINDS[key].quantity.element != "pipe":
            return slacks
        least = np.full(len(self.model.links), np.inf)
        np.minimum.at(least, self._like, slacks)
        return least

    def readings(self, solution: Solution, free: np.ndarray | bool, at_end: bool) -> Readings:
        """NaN for the junctions that are `free`, and the links that are not open pipes."""
        heads, pipes = solution.heads, (self._kind <= Kind.PIPE) & ~solution.closed
        flow, loss = np.where(pipes, np.abs([solution.flows, self._drop(solution)]), np.nan)
        at_junctions, at_tanks = np.split(heads, [self.model.network.junction_count])
        drop = self.model.timetable.head - at_tanks if at_end else at_tanks - np.inf
        # A tank that has not moved, as an omitted one has not, must meet a limit of 0.
        drop[np.abs(drop) < 1e-9] = 0
        head = np.where(free, np.nan, at_junctions)
        return Readings(head, flow, self.per_area, lambda: loss / self._length, at_tanks, drop)

    def failure(self, solution: Solution, demand: Float[np.ndarray, " junctions"]) -> str | None:
        model = self.model
        if solution.closed.any():
            if (key := solution.closed.tobytes()) not in self._unreached:
                self._unreached[key] = unreached(model.network, self._like[~solution.closed])
            if starved := [model.nodes[i] for i in np.flatnonzero(self._unreached[key] * demand)]:
                return f"the demand at {listed(starved, 5)} is cut off"
        # Rounding keeps many networks from the tight accuracy, so the file's own decides.
        if not (solution.error <= model.accuracy and np.isfinite(solution.heads).all()):
            return "EPANET could not balance the network"
        strained = self._is_valved & (np.abs(self._drop(solution)) > CUT_OFF_HEAD)
        if valves := [model.links[k] for k in np.flatnonzero(strained & ~solution.closed)]:
            return f"valve {listed(valves, 5)} cannot supply the demand beyond it"
        return None

    def resilience(
        self, laid: Laid, cases: Sequence[LoadCase], heads: np.ndarray, flows: np.ndarray
    ) -> float:
        """The least over the loadings, which have a row each in `heads` and `flows`."""
        network = self.model.network
        layout = Layout.of(
            network, self._like, np.arange(network.node_count), np.arange(len(self._like))
        )
        found = []
        for case, *solved in zip(cases, heads[..., None], flows[..., None], strict=True):
            if case.at_rest:
                continue
            is_open = np.append(~laid.closed, False)[:, None]
            is_open[np.flatnonzero(case.loading.out_of_service)] = False
            uniformity = layout.uniformity(np.append(laid.diameter, 0)[:, None] * is_open, is_open)
            with np.errstate(all="ignore"):
                found.append(layout.resilience(uniformity, *case.needs()[..., None], *solved))
        return float(np.min(found))

    def _drop(self, solution: Solution) -> Float[np.ndarray, " links"]:
        return solution.heads[self._start] - solution.heads[self._end]


class Tally:
    """The worst of the solves so far. With `timed`, its findings say when."""

    def __init__(
        self,
        gauges: Gauges,
        loading: str,
        limits: Limits,
        timed: bool = False,
        poll: Poll = lambda: None,
        waived: Mapping[str, Bool[np.ndarray, " elements"]] | None = None,
    ) -> None:
        self.gauges, self._loading, self._timed, self._poll = gauges, loading, timed, poll
        self.time = 0  # of the latest solve, since the first run began
        self.settled = True  # whether every solve of a period has converged
        self.skips = False  # whether EPANET has skipped a control's closing
        self._limits = {key: limit for key, limit in limits.items() if np.isfinite(limit).any()}
        self._worst: dict[
            str, np.ndarray
        ] = {}  # by kind: the slack, value and time of each element
        self.highest = np.full(len(gauges.model.nodes), np.nan)  # head
        self._waived = {key: gauges.spread(key, each) for key, each in (waived or {}).items()}
        self._worst_waived: dict[str, np.ndarray] = {}
        self.first: Margin | None = None  # the earliest breach
        self.failures: list[str] = []
        self.warnings: dict[str, str] = {}  # each in a sentence, from when it first arose

    def add(
        self,
        solution: Solution,
        demand: Float[np.ndarray, " junctions"],
        free: Bool[np.ndarray, " junctions"] | bool = False,
        at_end: bool = False,
        starts: Int[np.ndarray, " pumps"] | None = None,
    ) -> None:
        """`free` marks the junctions with no limit at this moment. A run's end has `starts`."""
        gauges, when = self.gauges, self._when()
        if not self.failures:
            self._fail(gauges.failure(solution, demand))
            if at_end or not self._timed:  # otherwise the next step shows it
                self._fail(gauges.overdrawn(solution))
        self.highest = np.fmax(self.highest, solution.heads)
        for warning in solution.warnings:
            self.warnings.setdefault(warning, f"{when}, EPANET warns that {warning}.")

        readings, network = gauges.readings(solution, free, at_end), gauges.model.network
        readings = readings._replace(starts=starts)
        for key, limit in self._limits.items():
            if (kind := KINDS[key]).quantity is STARTS and starts is None:
                continue
            with np.errstate(invalid="ignore", over="ignore"):  # a solve may have blown up
                slack = kind.in_units(kind.slack(readings, kind.threshold(limit, network)), limit)
                value = kind.quantity.measure(readings) - kind.quantity.datum(network)
            now = np.stack([slack, value, np.full(len(value), self.time)])
            if (waived := self._waived.get(key)) is not None:
                _lower(self._worst_waived, key, np.where(waived, now, np.inf))
                now[0, waived] = np.inf
            _lower(self._worst, key, now)
        if self._timed and not self.first and any(w[0].min() < 0 for w in self._worst.values()):
            self.first = tightest(self.margins())[0]

    def follow(
        self, solves: Iterable[Solution], period: Period, only_while_drawing: bool
    ) -> Iterator[tuple[Solution, Bool[np.ndarray, " junctions"]]]:
        """Adds a period's solves, and passes each on with the junctions that then have no limit."""
        model, balance = self.gauges.model, self.gauges.new_balance()
        most, count = model.timetable.most_steps(period.duration), 0
        pumps, running = np.flatnonzero(model.network.kind == Kind.PUMP), list[np.ndarray]()
        for solution in solves:
            self._poll()
            count = count + 1 if solution.time else 0
            self._fail(balance.step(solution))  # at the time when that step began
            self.time = solution.run * period.duration + solution.time
            self.settled &= solution.converged
            self._note_tanks(solution)
            demand = period.demand(model.timetable, solution.time)
            free = (demand <= 0) & (model.network.emitter == 0) & only_while_drawing
            running, starts = running if solution.time else [], None
            running.append(solution.flows[pumps] > 0)
            if solution.time >= period.duration:  # the final solve lasts no time
                starts = starts_of(np.diff(running[:-1], axis=0).sum(axis=0))
            self.add(solution, demand, free, self.time == period.total, starts)
            yield solution, free
            if count >= most and solution.time < period.duration:
                chatter = (
                    f"the simulation was stopped after {most:,} steps, as links or tanks chatter"
                )
                self.failures.append(f"{self._when()}, {chatter}.")
                return

    def _fail(self, failure: str | None) -> None:
        if failure and not self.failures:
            self.failures.append(f"{self._when()}, {failure}.")

    def _note_tanks(self, solution: Solution) -> None:
        """Warns of what makes the result depend on EPANET's version."""
        model = self.gauges.model
        for link in solution.unclosed:
            self.warnings.setdefault(
                f"unclosed {link}",
                f"{self._when()}, EPANET 2.2 skips the closing of link {model.links[link]}, which "
                "a tank has shut for the moment. The design is checked with and without it.",
            )
        heads, tanks = solution.heads[len(model.junctions) :], model.network.tanks
        if "bounded" not in self.warnings and (bounded := tanks.bounded(heads)).any():
            tank = int(bounded.argmax())
            self.warnings["bounded"] = (
                f"{self._when()}, tank {model.sources[tank]} is "
                f"{'full' if tanks.full(heads)[tank] else 'empty'}. EPANET 2.3 has other tests for "
                "the links of such a tank, and may give other results from then on."
            )
        self.skips |= bool(solution.unclosed)

    def _when(self) -> str:
        if not self._loading:
            return f"At {clock(self.time)}"
        return f'In loading "{self._loading}"' + f" at {clock(self.time)}" * self._timed

    def breaches(self) -> dict[str, Float[np.ndarray, " elements"]]:
        """The slacks of each kind of limit that is missed. A pipe's takes in its duplicate's."""
        missed = ((key, worst[0]) for key, worst in self._worst.items() if worst[0].min() < 0)
        return {key: self.gauges.gathered(key, slacks) for key, slacks in missed}

    def waived(self) -> list[Margin]:
        """The limits that are waived, and are missed."""
        return [margin for margin in self._margins(self._worst_waived, None) if margin.slack < 0]

    def margins(self, most: int | None = None) -> list[Margin]:
        """Of each kind, the breaches and a few more, but no more than `most` + 1."""
        return self._margins(self._worst, most)

    def _margins(self, by_kind: dict[str, np.ndarray], most: int | None) -> list[Margin]:
        margins = []
        for key, worst in by_kind.items():
            count = min(np.sum(worst[0] < 0) + _TIGHTEST, np.sum(worst[0] < np.inf))
            rows = np.argsort(worst[0], kind="stable")[
                : min(count, count if most is None else most + 1)
            ]
            limits = np.broadcast_to(self._limits[key], worst[0].shape)[rows].tolist()
            for row, limit, (slack, value, time) in zip(
                rows.tolist(), limits, worst[:, rows].T.tolist(), strict=True
            ):
                element = self.gauges.name(KINDS[key].quantity.element, row)
                moment = int(time) if self._timed and KINDS[key].quantity is not STARTS else None
                margins.append(Margin(key, self._loading, element, value, limit, slack, moment))
        return margins


def _lower(worst: dict[str, np.ndarray], key: str, now: np.ndarray) -> None:
    if key not in worst:
        worst[key] = np.full_like(now, np.inf)
    np.copyto(worst[key], now, where=now[0] < worst[key][0])


def tightest(margins: Iterable[Margin]) -> tuple[Margin, ...]:
    """Every breach, and a few limits of each kind that hold, worst first."""
    kept, holding = [], Counter[str]()
    for margin in sorted(margins, key=lambda margin: margin.rank):
        holding[margin.key] += margin.slack >= 0
        if holding[margin.key] <= _TIGHTEST:
            kept.append(margin)
    return tuple(kept)
