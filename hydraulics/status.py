"""EPANET 2.2's rules for opening and closing links, applied to each design on its own."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int, UInt32

from hydraulics.compiling import AnyArray, pytree, static
from hydraulics.network import FLOW_TOLERANCE, HEAD_TOLERANCE, OVERDRAFT, Kind
from hydraulics.rows import take

# CLOSED is the file's, the design's or a control's doing. CHECKED is closed against reverse flow.
# STALLED is a pump that cannot lift, or a link that would fill a full tank or drain an empty one.
CLOSED, CHECKED, STALLED, OPEN, ACTIVE = map(np.int32, range(5))
# These start ACTIVE if they have a setting. A PBV or TCV acts the same if OPEN, but rules can tell.
SET_VALVES = (Kind.PRV, Kind.PSV, Kind.FCV, Kind.PBV, Kind.TCV)

PerLink = Float[Array, "monitored designs"]


class Switches(NamedTuple):
    status: Int[Array, "monitored designs"]
    setting: PerLink


class Reading(NamedTuple):
    flow: PerLink
    upstream: PerLink  # head at the link's start
    downstream: PerLink
    drop: PerLink  # their difference, without the rounding of either


@pytree
class StatusChecks:
    """The links whose status can change during a solve, a row each."""

    kinds: frozenset[int] = static()
    kind: Int[np.ndarray, "monitored 1"]
    minor: Float[np.ndarray, "monitored 1"]
    shutoff_head: Float[np.ndarray, "monitored 1"]
    elevation: Float[np.ndarray, "monitored 1"]  # of the junction that a PRV or PSV regulates
    # The source that a link touches, with +1 if it starts there, -1 if it ends there, or else 0.
    source: UInt32[np.ndarray, " monitored"]
    side: Float[np.ndarray, "monitored 1"]

    def first(self, closed: Bool[Array, "monitored designs"], setting: AnyArray) -> Switches:
        setting = jnp.broadcast_to(setting, closed.shape)
        regulates = self._is(*SET_VALVES) & ~jnp.isnan(setting)
        closed |= self._is(Kind.PUMP) & (setting == 0)
        return Switches(jnp.where(closed, CLOSED, jnp.where(regulates, ACTIVE, OPEN)), setting)

    def check_pressure_valves(self, switches: Switches, now: Reading) -> Switches:
        """The test of PRVs and PSVs, which follows every iteration."""
        status, setting = switches
        target = self.elevation + setting
        loss = self.minor * now.flow**2
        for kind in sorted(self.kinds & {Kind.PRV, Kind.PSV}):
            # A PSV is a PRV seen from its other end, with heads counted downwards.
            if kind == Kind.PRV:
                held, free = now.downstream - target, now.upstream - target
            else:
                held, free = target - now.upstream, target - now.downstream
            was = switches.status
            tested = _first_of(
                ((was >= OPEN) & (now.flow < -FLOW_TOLERANCE), CHECKED),
                ((was == ACTIVE) & (free - loss < -HEAD_TOLERANCE), OPEN),
                ((was == OPEN) & (held >= HEAD_TOLERANCE), ACTIVE),
                ((was == CHECKED) & (free < -HEAD_TOLERANCE) & (now.drop > HEAD_TOLERANCE), OPEN),
                ((was == CHECKED) & (free >= -HEAD_TOLERANCE) & (held < -HEAD_TOLERANCE), ACTIVE),
                otherwise=was,
            )
            status = jnp.where(self._is(kind) & ~jnp.isnan(setting), tested, status)
        return Switches(status, setting)

    def check_links(
        self, switches: Switches, now: Reading, full: AnyArray, empty: AnyArray
    ) -> Switches:
        """The test of check valves, pumps, FCVs and tanks, which follows only some iterations."""
        status, setting = switches
        status = jnp.where(status == STALLED, OPEN, status)
        backward, forward = _direction(now, 1)
        check_valve = self._is(Kind.CHECK_VALVE) & (status != CLOSED)
        pump = self._is(Kind.PUMP)
        too_high = -now.drop > setting**2 * self.shutoff_head + HEAD_TOLERANCE
        flow_valve = self._is(Kind.FCV) & (status >= OPEN) & ~jnp.isnan(setting)
        status = _first_of(
            (check_valve & backward, CHECKED),
            (check_valve & forward, OPEN),
            (pump & (status == OPEN) & too_high, STALLED),
            (flow_valve & backward, OPEN),
            (flow_valve & (now.flow >= setting), ACTIVE),
            otherwise=status,
        )
        from_full, from_empty = (self.side * take(tanks, self.source) for tanks in (full, empty))
        fills = jnp.where(pump, from_full < 0, _direction(now, from_full)[0])
        drains = jnp.where(pump, from_empty > 0, _direction(now, from_empty)[1])
        return Switches(jnp.where((status >= OPEN) & (fills | drains), STALLED, status), setting)

    def overdrawn(self, switches: Switches, flow: PerLink, empty: AnyArray) -> Array:
        """Whether an empty tank supplies, as it can through a link that loses next to no head."""
        given = jnp.where(switches.status >= OPEN, self.side * flow, 0)
        net = jnp.zeros((len(empty), flow.shape[1]), given.dtype).at[self.source].add(given)
        return jnp.any(empty & (net > OVERDRAFT), axis=0)

    def _is(self, *kinds: int) -> Array:
        return jnp.any(self.kind == np.array(kinds, np.int32), axis=1, keepdims=True)


@pytree
class Controls:
    """Controls on junction pressure, in the file's order."""

    hub: Int[np.ndarray, " controls"]
    side: Float[np.ndarray, " controls"]  # +1 for above, -1 for below
    head: Float[np.ndarray, " controls"]
    row: Int[np.ndarray, " controls"]  # of the link, among the monitored ones
    closed: Bool[np.ndarray, " controls"]
    setting: Float[np.ndarray, " controls"]

    def apply(
        self, checks: StatusChecks, switches: Switches, heads: Array, out_of_service: AnyArray
    ) -> Switches:
        def one(switches: Switches, control: Controls) -> tuple[Switches, None]:
            reached = control.side * (heads[control.hub] - control.head) >= -HEAD_TOLERANCE
            acted_on = (jnp.arange(len(checks.kind)) == control.row)[:, None] & ~out_of_service
            wanted = checks.first(jnp.broadcast_to(control.closed, acted_on.shape), control.setting)
            # EPANET takes a control on a pump to have acted already if the speed is the same.
            as_set = jnp.isclose(switches.setting, wanted.setting, equal_nan=True)
            same_status = (switches.status == CLOSED) == (wanted.status == CLOSED)
            acts = acted_on & reached & ~(as_set & (same_status | (checks.kind == Kind.PUMP)))
            return Switches(
                jnp.where(acts, wanted.status, switches.status),
                jnp.where(acts, wanted.setting, switches.setting),
            ), None

        return lax.scan(one, switches, self)[0]


def same_setting(one: AnyArray, other: AnyArray) -> Array:
    return (one == other) | (jnp.isnan(one) & jnp.isnan(other))


def _direction(now: Reading, sign: Array | np.ndarray | int) -> tuple[Array, Array]:
    """Whether water plainly runs backward, and whether plainly forward."""
    backward = (sign * now.drop < -HEAD_TOLERANCE) | (sign * now.flow < -FLOW_TOLERANCE)
    return backward, (sign * now.drop > HEAD_TOLERANCE) & ~backward


def _first_of(*cases: tuple[Array, np.int32], otherwise: Array) -> Array:
    for condition, status in reversed(cases):
        otherwise = jnp.where(condition, status, otherwise)
    return otherwise
