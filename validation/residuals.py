"""How well heads, flows and statuses satisfy the network's equations, whoever computed them."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from jaxtyping import Bool, Float

from hydraulics.network import CFS, FOOT, Kind, Loading, Network
from validation import laws

_HEAD_TOLERANCE = 0.0005 * FOOT + 1e-4  # EPANET's own, and a little for rounding
_FLOW_TOLERANCE = 1e-4 * CFS + 1e-7
_LEAK_TOLERANCE = 1e-5  # m³/s. A closed link passes 1e-9 for each metre across it.
_STALLED_FLOW = 1e-6 * CFS  # below which EPANET 2.3 closes a constant-power pump
_NO_FLOW = 1e-9  # m³/s


class State(Protocol):
    @property
    def heads(self) -> Float[np.ndarray, " nodes"]: ...
    @property
    def flows(self) -> Float[np.ndarray, " links"]: ...
    @property
    def closed(self) -> Bool[np.ndarray, " links"]: ...


@dataclass(frozen=True)
class Residuals:
    mass: float  # the largest imbalance at a junction, m³/s
    energy: float  # the largest departure of an open link from its law, m
    inconsistent: tuple[int, ...]  # links whose status their own heads and flow contradict

    def within(self, head: float, flow: float = 0.0, excused: tuple[int, ...] = ()) -> bool:
        balanced = self.energy <= head and self.mass <= _LEAK_TOLERANCE + flow
        return balanced and set(self.inconsistent) <= set(excused)


def residuals(network: Network, loading: Loading, state: State) -> Residuals:
    heads, flows, closed = state.heads, state.flows, state.closed
    junctions, nodes = network.junction_count, network.node_count
    inflow = np.bincount(network.end, flows, nodes) - np.bincount(network.start, flows, nodes)
    pressure = heads[:junctions] - network.elevation
    emitted = network.emitter * np.sign(pressure) * np.abs(pressure) ** network.emitter_exponent
    mass = np.abs(inflow[:junctions] - loading.demand - emitted).max()

    shut, setting = _after_pressure_controls(network, loading, heads)
    throttles = (network.kind == Kind.TCV) & ~np.isnan(setting)
    coefficient = np.where(throttles, setting, network.minor_loss)
    loss = laws.friction(network, flows) + laws.minor_loss(coefficient, network.diameter, flows)
    drop = heads[network.start] - heads[network.end]
    # A placeholder pipe obeys its law if it carries nothing and the law would have it do so.
    trickle_loss = laws.friction(network, np.full_like(flows, _NO_FLOW))
    error = np.where(
        (np.abs(flows) < _NO_FLOW) & (np.abs(drop) < trickle_loss), 0, abs(drop - loss)
    )
    may_close, must_close = _one_way_rules(network, loading.head, drop, flows)
    for link in np.flatnonzero((network.kind > Kind.PIPE) & ~shut).tolist():
        error[link], may, must = _device(network, link, setting[link], loss[link], state)
        may_close[link] |= may
        must_close[link] |= must

    wrong = np.where(closed, ~(shut | may_close), shut | must_close)
    # A control that has acted stays so, even if its condition no longer holds.
    uncertain = [control.link for control in network.controls]
    wrong[uncertain] = False
    source_error = np.abs(heads[junctions:] - loading.head).max()
    energy = np.max(error, where=~closed, initial=source_error)
    return Residuals(float(mass), float(energy), tuple(np.flatnonzero(wrong).tolist()))


def _after_pressure_controls(
    network: Network, loading: Loading, heads: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    closed, setting = loading.closed.copy(), loading.setting.copy()
    for control in network.controls:
        excess = heads[control.junction] - control.head
        if (excess if control.above else -excess) >= 0:
            closed[control.link], setting[control.link] = control.closed, control.setting
    return closed | loading.out_of_service, setting


def _one_way_rules(
    network: Network, head: np.ndarray, drop: np.ndarray, flows: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Which links a check valve or a full or empty tank may close, and which it must."""
    bounded = network.tanks.full(head), network.tanks.empty(head)
    full, empty = (np.pad(x, (network.junction_count, 0)) for x in bounded)
    no_forward = full[network.end] | empty[network.start]
    no_backward = full[network.start] | empty[network.end] | (network.kind == Kind.CHECK_VALVE)
    pushed = np.where(network.kind == Kind.PUMP, np.inf, drop)
    may = (no_forward & (pushed > -_HEAD_TOLERANCE)) | (no_backward & (pushed < _HEAD_TOLERANCE))
    forward = (flows > _FLOW_TOLERANCE) & (pushed > _HEAD_TOLERANCE)
    backward = (flows < -_FLOW_TOLERANCE) & (pushed < -_HEAD_TOLERANCE)
    return may, (no_forward & forward) | (no_backward & backward)


def _device(
    network: Network, link: int, setting: float, open_loss: float, state: State
) -> tuple[float, bool, bool]:
    """A pump's or valve's departure from its law, whether it may be closed, and whether it must."""
    kind, flow = network.kind[link], state.flows[link]
    start, end = network.start[link], network.end[link]
    drop = state.heads[start] - state.heads[end]
    throttled = drop - open_loss  # what the valve loses beyond its loss when fully open
    backward = flow < -_FLOW_TOLERANCE
    if link in network.power and flow < _STALLED_FLOW:
        return 0.0, False, True  # its law would give any head that it takes to move water
    if kind == Kind.PUMP:
        spare = laws.greatest_gain(network, link, setting) + drop
        error = abs(drop + laws.pump_gain(network, link, setting, flow))
        return error, spare < _HEAD_TOLERANCE, spare < -_HEAD_TOLERANCE
    if kind == Kind.GPV:
        return abs(drop - np.sign(flow) * laws.along(network.curves[link], abs(flow))), False, False
    if np.isnan(setting) or kind == Kind.TCV:
        return abs(throttled), False, False
    if kind == Kind.PBV:
        is_open = abs(open_loss) > setting or setting == 0
        return abs(throttled if is_open else drop - setting), False, False
    if kind == Kind.FCV:
        if abs(flow - setting) <= _FLOW_TOLERANCE:
            return max(0.0, -drop - _HEAD_TOLERANCE), False, False
        return abs(throttled), False, flow > setting
    # Either it throttles and holds its pressure, or it is fully open with pressure in hand.
    node, sign = (end, 1) if kind == Kind.PRV else (start, -1)
    in_hand = sign * (network.elevation[node] + setting - state.heads[node])
    return abs(min(in_hand, throttled)), min(in_hand, drop) < _HEAD_TOLERANCE, backward
