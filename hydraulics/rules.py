"""EPANET 2.2's [RULES] for every design at once. They are tested only while time advances."""

from collections.abc import Callable, Mapping

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int, UInt32

from hydraulics.assembly import Assembly
from hydraulics.compiling import AnyArray, pytree
from hydraulics.controls import Precedence, Times, with_rows
from hydraulics.network import CFS, FOOT, Kind
from hydraulics.rows import take, take_table
from hydraulics.status import ACTIVE, CLOSED, OPEN, Switches
from hydraulics.timetable import DAY, NO_CHANGE, Premise, Timetable, Variable
from hydraulics.topology import members

# A key of `Readings` for the heads that move between solves.
SOURCE_HEAD = max(Variable) + 1
# By variable: a row for each node, source, link or monitored link, and a column for each design.
Readings = Mapping[int, Array]
# A rule gives a setting only if it differs by this much, in EPANET's own units.
_RESOLUTION = {
    Kind.PRV: 1e-3 * FOOT,
    Kind.PSV: 1e-3 * FOOT,
    Kind.PBV: 1e-3 * FOOT,
    Kind.FCV: 1e-3 * CFS,
}


@pytree
class Rules:
    step: Int[np.ndarray, ""]
    start_clock: Int[np.ndarray, ""]
    # The premises, ordered by variable.
    rows: dict[int, UInt32[np.ndarray, " _"]]  # by variable: where its premises look
    moment: Float[np.ndarray, "premises 1"]
    low: Float[np.ndarray, "premises 1"]
    high: Float[np.ndarray, "premises 1"]
    negated: Bool[np.ndarray, "premises 1"]
    passing: Bool[np.ndarray, "premises 1"]
    daily: Bool[np.ndarray, "premises 1"]
    alternatives: UInt32[np.ndarray, "groups most"]  # the premises that OR joins
    conditions: UInt32[np.ndarray, "rules most"]  # the groups that AND joins
    # The actions, by falling priority.
    rule: UInt32[np.ndarray, " actions"]
    live: Bool[AnyArray, "actions lanes"]
    otherwise: Bool[np.ndarray, "actions 1"]
    closes: Bool[np.ndarray, "actions 1"]
    setting: Float[np.ndarray, "actions 1"]
    precedence: Precedence
    kind: Int[np.ndarray, "links 1"]  # of the links in `precedence`
    resolution: Float[np.ndarray, "links 1"]

    @staticmethod
    def of(assembly: Assembly, timetable: Timetable, row_of: np.ndarray) -> "Rules | None":
        rules, network = timetable.rules, assembly.network
        actions = [
            (number, otherwise, *action)
            for number, rule in enumerate(rules)
            for otherwise, branch in ((False, rule.then), (True, rule.otherwise))
            for action in branch
        ]
        if not actions:
            return None
        rule, otherwise, link, closes, setting = map(np.array, zip(*actions, strict=True))
        groups = [(number, any_) for number, each in enumerate(rules) for any_ in each.premises]
        placed = [
            (*_place(assembly, row_of, p), g, *p[2:])
            for g, (_, any_) in enumerate(groups)
            for p in any_
        ]
        variable, row, group, low, high, negated, moment, passing = map(
            np.array, zip(*sorted(placed), strict=True)
        )
        kind = network.kind[link[np.unique(row_of[link], return_index=True)[1]]]
        return Rules(
            step=np.array(timetable.rule_step, np.int32),
            start_clock=np.array(timetable.start_clock, np.int32),
            rows={v: row[variable == v].astype(np.uint32) for v in np.unique(variable).tolist()},
            moment=moment[:, None].astype(float),
            low=low[:, None].astype(float),
            high=high[:, None].astype(float),
            negated=negated[:, None],
            passing=passing[:, None],
            daily=variable[:, None] == Variable.SINCE_CLOCK_TIME,
            alternatives=members(group, len(groups)),
            conditions=members(np.array([number for number, _ in groups]), len(rules)),
            rule=rule.astype(np.uint32),
            live=np.ones((len(rule), 1), bool),
            otherwise=otherwise[:, None],
            closes=closes[:, None],
            setting=setting[:, None],
            precedence=Precedence.of(row_of[link]),
            kind=kind[:, None].astype(np.int32),
            resolution=np.array([_RESOLUTION.get(each, 1e-3) for each in kind])[:, None],
        )

    def advance(
        self,
        switches: Switches,
        time: Times,
        longest: Times,
        read: Callable[[Times], Readings],
        barred: Array,
    ) -> tuple[Times, Switches]:
        """How long until a rule first acts, up to `longest`, and the links as it leaves them.

        `read` gives the readings so many seconds after the solve at `time`.
        """
        row = self.precedence.row
        now, free = Switches(*(take(each, row) for each in switches)), ~take(barred, row)

        def test(carry: tuple[Array, Array, Switches]) -> tuple[Array, Array, Switches]:
            before, acted, new = carry
            seconds = jnp.minimum(before + self.step - (time + before) % self.step, longest)
            holds = self._holding(read(seconds), time + seconds, seconds - before)
            acts, wanted = self._actions(now, holds)
            waiting = pending(carry)
            acts &= free & waiting
            new = Switches(*(jnp.where(acts, a, b) for a, b in zip(wanted, new, strict=True)))
            return jnp.where(waiting, seconds, before), acted | acts.any(axis=0), new

        def pending(carry: tuple[Array, Array, Switches]) -> Array:
            return ~carry[1] & (carry[0] < longest)

        first = jnp.zeros_like(time), jnp.zeros(time.shape, bool), now
        seconds, acted, new = lax.while_loop(lambda carry: pending(carry).any(), test, first)
        return seconds, with_rows(switches, row, acted, *new)

    def _holding(self, readings: Readings, time: Times, interval: Times) -> Array:
        clock = ((time + self.start_clock) % DAY)[None]
        readings = {**readings, Variable.TIME: time[None], Variable.CLOCK_TIME: clock}
        readings[Variable.SINCE_CLOCK_TIME] = clock
        parts = [take(readings[v], self.rows[v]).astype(self.low.dtype) for v in sorted(self.rows)]
        value = (
            jnp.concatenate([jnp.broadcast_to(p, (len(p), len(time))) for p in parts]) - self.moment
        )
        value += jnp.where(self.daily & (value < 0), DAY, 0)
        within = (self.low <= value) & (value <= jnp.where(self.passing, interval - 1, self.high))
        true = (within != self.negated) & ~jnp.isnan(value)
        groups = take_table(jnp.pad(true, ((0, 1), (0, 0))), self.alternatives).any(axis=1)
        return ~take_table(jnp.pad(~groups, ((0, 1), (0, 0))), self.conditions).any(axis=1)

    def _actions(self, now: Switches, holds: Array) -> tuple[Array, Switches]:
        """Which links the rules change, and to what."""
        applies = (take(holds, self.rule) != self.otherwise) & self.live
        ordered, closes, setting = self.precedence.choose(applies, self.closes, self.setting)
        is_pump, closed, by_status = self.kind == Kind.PUMP, now.status < OPEN, jnp.isnan(setting)
        acts = jnp.where(
            by_status, closes != closed, ~(jnp.abs(setting - now.setting) <= self.resolution)
        )
        acts &= setting != NO_CHANGE
        reopens = closed & (is_pump | jnp.isnan(now.setting))
        status = jnp.where(self.kind == Kind.FCV, ACTIVE, jnp.where(reopens, OPEN, now.status))
        status = jnp.where(by_status, jnp.where(closes, CLOSED, OPEN), status)
        setting = jnp.where(by_status & is_pump, ~closes, setting)
        return ordered & acts, Switches(
            jnp.where(is_pump & (setting == 0), CLOSED, status), setting
        )


def _place(assembly: Assembly, row_of: np.ndarray, premise: Premise) -> tuple[int, int]:
    """The key and the row of `Readings` that a premise tests."""
    variable, element = int(premise.variable), premise.element
    source = element - assembly.network.junction_count
    if variable == Variable.HEAD and source >= 0:
        return SOURCE_HEAD, source
    if variable in (Variable.HEAD, Variable.DEMAND):
        return variable, int(np.argmax(assembly.nodes == element))
    if variable in (Variable.FILL_TIME, Variable.DRAIN_TIME):
        return variable, source
    return variable, int(row_of[element]) if variable >= Variable.FLOW else 0
