"""Turns a network and its loadings into the arrays of `system`, once, on the host."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from jaxtyping import Bool, Float, Int

from hydraulics import devices
from hydraulics.elimination import Elimination, sparse_order
from hydraulics.network import Kind, Loading, Network
from hydraulics.status import Controls, Rules, tank_sides
from hydraulics.system import Conditions, Regulators, System
from hydraulics.tape import Tape
from hydraulics.topology import split

# A pipe this many times more resistant than most is as good as closed. In a chain its flow would
# be lost in the rounding of its neighbours', so it gets an edge of its own.
_PLACEHOLDER_RESISTANCE = 1e8


@dataclass(frozen=True, eq=False)
class Layout:
    """A System, and how its rows stand to the network's nodes and links."""

    network: Network
    system: System
    nodes: Int[np.ndarray, " nodes"]  # of each row of heads
    links: Int[np.ndarray, " links"]  # of each row of flows
    direction: Float[np.ndarray, " links"]  # -1 where a row of flows runs against its link
    switched: Int[np.ndarray, " switched"]  # the links of the edges that can close
    hangs_from: Int[np.ndarray, " tree"]  # rows of heads
    # Of each edge; one that ends outside the network has the node count plus its junction.
    ends: Int[np.ndarray, "2 edges"]

    @property
    def pipes(self) -> Int[np.ndarray, " pipes"]:
        return self.links[: len(self.system.length)]

    def conditions(self, loading: Loading, by_design: Bool[np.ndarray, " links"]) -> Conditions:
        network, system = self.network, self.system
        demand = np.concatenate([loading.demand, np.zeros_like(loading.head)])[self.nodes]
        tree = network.node_count - len(self.hangs_from)
        for row, parent in reversed(list(enumerate(self.hangs_from.tolist(), tree))):
            demand[parent] += demand[row]
        fixed = np.concatenate([np.zeros_like(loading.demand), loading.head, network.elevation])
        return Conditions(
            demand=np.append(demand[: system.hubs], 0)[:, None],
            carried=np.concatenate([np.zeros(system.chains), demand[tree:]])[:, None],
            throughput=np.array(np.abs(loading.demand).sum()),
            source_head=loading.head[:, None],
            start_head=fixed[self.ends[0], None],
            end_head=fixed[self.ends[1], None],
            closed=(loading.closed | loading.out_of_service)[self.switched, None],
            by_design=(by_design & ~loading.out_of_service)[self.switched, None],
            out_of_service=loading.out_of_service[self.switched, None],
            setting=loading.setting[self.switched, None],
        )


def arrange(
    network: Network,
    closable: Bool[np.ndarray, " links"],
    diameters: Float[np.ndarray, "2 links"],
    serial: bool,
    without: Sequence[int] = (),
) -> Layout:
    """`closable` marks what a design or loading closes; `diameters` are the least and greatest.

    The pipes in `without` are left out.
    """
    absent = np.isin(np.arange(network.link_count), without)
    from_full, from_empty = (tank_sides(network, tanks) for tanks in (network.full, network.empty))
    ruled = (network.kind == Kind.CHECK_VALVE) | (from_full != 0) | (from_empty != 0)
    ruled[[control.link for control in network.controls]] = True
    ruled_pipes = np.flatnonzero(ruled & network.is_pipe & ~absent)
    apart = (closable | _placeholders(network, diameters)) & network.is_pipe & ~ruled & ~absent
    pinned = np.zeros(network.node_count, bool)
    emitting = np.flatnonzero(network.emitter)
    pinned[[*emitting, *(control.junction for control in network.controls)]] = True
    topology = split(network, np.concatenate([np.flatnonzero(apart), ruled_pipes]), pinned, absent)
    chains = len(topology.origin)
    plain = chains - int(apart.sum()) - len(ruled_pipes)

    described = {
        link: devices.describe_device(network, link)
        for link in np.flatnonzero(~network.is_pipe).tolist()
    }
    others = np.array(sorted(described, key=lambda link: described[link].law.__name__), int)
    fittings = [described[link] for link in others]
    is_prv = network.kind[others] == Kind.PRV
    regulating = np.flatnonzero(is_prv | (network.kind[others] == Kind.PSV))
    held = np.where(is_prv, network.end[others], network.start[others])[regulating]
    free = np.where(is_prv, network.start[others], network.end[others])[regulating]

    outside = np.concatenate([emitting, held])
    ends = np.stack(
        [
            np.concatenate([topology.origin, network.start[others], outside]),
            np.concatenate([topology.far[:chains], network.end[others], outside]),
        ]
    )
    ends[1, chains + len(others) :] += network.node_count

    def number(hubs: np.ndarray) -> np.ndarray:
        hub_of = np.full(network.node_count + network.junction_count, len(hubs), np.uint32)
        hub_of[hubs] = np.arange(len(hubs))
        return hub_of

    hubs = topology.hubs[sparse_order(len(topology.hubs), *number(topology.hubs)[ends])]
    hub_of = number(hubs)
    start, end = hub_of[ends]
    sources = np.arange(network.junction_count, network.node_count)
    nodes = np.concatenate([hubs, sources, topology.far[chains:]])
    row_of = np.argsort(nodes)
    hangs_from = row_of[topology.near[chains:]]
    hanging = row_of[topology.far[chains:]]
    crossing = np.flatnonzero(start != end)
    in_series = np.arange(chains, len(topology.chain))

    first_flow, stays_forward = np.zeros(len(start)), np.zeros(len(start), bool)
    first_flow[chains:][: len(others)] = [device.first_flow for device in fittings]
    stays_forward[chains:][: len(others)] = [link in network.power for link in others]
    emitter_exponent = np.full((len(emitting), 1), 1 / network.emitter_exponent)
    emitters = devices.Group(devices.emitter, (network.emitter[emitting, None], emitter_exponent))
    # Emitters start at the outflow of an everyday 30 m of pressure.
    first_flow[chains + len(others) :][: len(emitting)] = (
        network.emitter[emitting] * 30**network.emitter_exponent
    )

    def at_held(hub: np.ndarray) -> Tape:
        real = crossing[crossing < len(start) - len(held)]
        regulator, edge = np.nonzero(hub_of[held, None] == hub[real])
        return Tape.of([regulator, real[edge]], "X.", serial)

    regulators = Regulators(
        edge=(chains + regulating).astype(np.uint32),
        held=hub_of[held],
        free=hub_of[free],
        side=np.where(is_prv, 1.0, -1.0)[regulating, None],
        arriving=at_held(end),
        leaving=at_held(start),
    )
    ruled_links = np.concatenate([ruled_pipes, others])
    system = System(
        formula=network.formula,
        serial=serial,
        plain=plain,
        closable=int(apart.sum()),
        chains=chains,
        sources=len(sources),
        length=network.length[topology.pipes, None],
        chain=topology.chain.astype(np.uint32),
        start=start,
        end=end,
        first_flow=first_flow[:, None],
        stays_forward=stays_forward[:, None] if network.power else None,
        series=Tape.of([topology.chain[in_series], in_series], "X.", serial),
        incidence=Tape.of([start[crossing], end[crossing], crossing], "XX.", serial),
        downward=Tape.of([hanging, hangs_from], "Xx", serial),
        upward=Tape.of([hangs_from[::-1], hanging[::-1]], "Xx", serial),
        elimination=Elimination.of(len(hubs), start.astype(int), end.astype(int), serial),
        groups=tuple(
            devices.group(list(alike)) for _, alike in itertools.groupby(fittings, lambda d: d.law)
        ),
        emitters=emitters if len(emitting) else None,
        rules=_rules(network, ruled_links, described) if len(ruled_links) else None,
        controls=_controls(network, ruled_links, hub_of) if network.controls else None,
        regulators=regulators if len(held) else None,
    )
    against = network.start[topology.pipes] != topology.near
    return Layout(
        network=network,
        system=system,
        nodes=nodes,
        links=np.concatenate([topology.pipes, others]),
        direction=np.concatenate([np.where(against, -1.0, 1.0), np.ones(len(others))]),
        switched=np.concatenate([topology.pipes[plain:chains], others]),
        hangs_from=hangs_from,
        ends=ends,
    )


def _placeholders(network: Network, diameters: np.ndarray) -> Bool[np.ndarray, " links"]:
    found = np.zeros(network.link_count, bool)
    if (pipes := network.is_pipe).any():
        most, least = network.length[pipes] / diameters[:, pipes] ** 5
        # Most pipes may be placeholders, so those must not count towards what is usual.
        usual = np.median(least[least <= _PLACEHOLDER_RESISTANCE**2 * least.min()])
        found[pipes] = most > _PLACEHOLDER_RESISTANCE * usual
    return found


def _rules(network: Network, links: np.ndarray, described: dict[int, devices.Device]) -> Rules:
    kind = network.kind[links]
    regulates = (kind == Kind.PRV) | (kind == Kind.PSV)
    held = np.where(kind == Kind.PRV, network.end[links], network.start[links])[regulates]
    minor, elevation = np.zeros((2, len(links)))
    minor[regulates] = [described[link].constants[0] for link in links[regulates]]
    elevation[regulates] = network.elevation[held]
    shutoff = [described[link].shutoff_head if link in described else np.inf for link in links]
    return Rules(
        kinds=frozenset(kind.tolist()),
        kind=kind[:, None].astype(np.int32),
        minor=minor[:, None],
        shutoff_head=np.array(shutoff, float)[:, None],
        elevation=elevation[:, None],
        from_full=tank_sides(network, network.full)[links, None],
        from_empty=tank_sides(network, network.empty)[links, None],
    )


def _controls(network: Network, ruled_links: np.ndarray, hub_of: np.ndarray) -> Controls:
    row_of = {link: row for row, link in enumerate(ruled_links.tolist())}
    controls = network.controls
    return Controls(
        hub=hub_of[[control.junction for control in controls]],
        side=np.array([1.0 if control.above else -1.0 for control in controls]),
        head=np.array([control.head for control in controls], float),
        row=np.array([row_of[control.link] for control in controls], np.int32),
        closed=np.array([control.closed for control in controls]),
        setting=np.array([control.setting for control in controls], float),
    )
