"""Turns a network and its loadings into the arrays of `system`, once, on the host."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from jaxtyping import Bool, Float, Int

from hydraulics import devices
from hydraulics.elimination import Elimination, sparse_order
from hydraulics.network import Kind, Loading, Network
from hydraulics.rows import RowOperations
from hydraulics.status import Controls, StatusChecks
from hydraulics.system import Conditions, Regulators, System
from hydraulics.topology import Topology, split

# A pipe this many times more resistant than most is as good as closed. In a chain its flow would
# be lost in the rounding of its neighbours', so it gets an edge of its own.
_PLACEHOLDER_RESISTANCE = 1e8


@dataclass(frozen=True, eq=False)
class Assembly:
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

    def by_node(self, rows: np.ndarray) -> np.ndarray:
        return np.asarray(rows)[np.argsort(self.nodes)]

    def by_link(self, flows: np.ndarray, closed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A solution's flows and closed links, in the network's order."""
        shut = np.zeros(flows.shape, bool)
        shut[self.switched] = closed
        return (self.direction[:, None] * np.asarray(flows))[np.argsort(self.links)], shut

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
            throughput=np.abs(loading.demand).sum(keepdims=True),
            source_head=loading.head[:, None],
            full=network.tanks.full(loading.head)[:, None],
            empty=network.tanks.empty(loading.head)[:, None],
            start_head=fixed[self.ends[0], None],
            end_head=fixed[self.ends[1], None],
            closed=(loading.closed | loading.out_of_service)[self.switched, None],
            by_design=(by_design & ~loading.out_of_service)[self.switched, None],
            out_of_service=loading.out_of_service[self.switched, None],
            setting=loading.setting[self.switched, None],
        )


def assemble(
    network: Network,
    closable: Bool[np.ndarray, " links"],
    bounded: Bool[np.ndarray, " sources"],
    diameters: Float[np.ndarray, "2 links"],
    serial: bool,
    without: Sequence[int] = (),
    operated: Sequence[int] = (),
    offered: Mapping[int, list[devices.Device]] | None = None,
) -> Assembly:
    """`closable` marks what a design or loading closes, and `bounded` the tanks that may be full
    or empty. `diameters` are the least and greatest. The pipes in `without` are left out.
    The links in `operated` are set or tested by controls and rules as time passes.
    `offered` has the models among which designs choose, by pump.
    """
    topology, apart, watched = _reduce(network, closable, bounded, diameters, without, operated)
    chains, emitting = len(topology.origin), np.flatnonzero(network.emitter)
    plain = chains - apart - len(watched)
    described = {
        link: devices.describe_device(network, link)
        for link in np.flatnonzero(~network.is_pipe).tolist()
    }
    described |= {link: devices.one_of(models) for link, models in (offered or {}).items()}
    others = np.array(sorted(described, key=lambda link: described[link].law.__name__), int)
    monitored = np.concatenate([watched, others])
    valves = np.flatnonzero(np.isin(network.kind[others], (Kind.PRV, Kind.PSV)))
    ends = _edge_ends(network, topology, others, [emitting, _held(network, others[valves])])
    hubs, hub_of = _order_hubs(network, topology, ends)
    start, end = hub_of[ends]
    sources = np.arange(network.junction_count, network.node_count)
    nodes = np.concatenate([hubs, sources, topology.far[chains:]])
    hangs_from, hanging = np.argsort(nodes)[np.stack([topology.near, topology.far])[:, chains:]]
    crossing, in_series = np.flatnonzero(start != end), np.arange(chains, len(topology.chain))

    def per_edge(after_chains: list) -> np.ndarray:
        return np.pad(after_chains, (chains, len(start) - chains - len(after_chains)))[:, None]

    # Emitters start at the outflow of an everyday 30 m of pressure.
    emitted = network.emitter[emitting] * 30**network.emitter_exponent
    exponent = np.full((len(emitting), 1), 1 / network.emitter_exponent)
    emitters = devices.Group(devices.emitter, (network.emitter[emitting, None], exponent))
    system = System(
        formula=network.formula,
        serial=serial,
        plain=plain,
        closable=apart,
        chains=chains,
        sources=len(sources),
        length=network.length[topology.pipes, None],
        chain=topology.chain.astype(np.uint32),
        start=start,
        end=end,
        first_flow=per_edge([*(described[link].first_flow for link in others), *emitted]),
        stays_forward=per_edge([k in network.power for k in others]) if network.power else None,
        series=RowOperations.of([topology.chain[in_series], in_series], "X.", serial),
        incidence=RowOperations.of([start[crossing], end[crossing], crossing], "XX.", serial),
        downward=RowOperations.of([hanging, hangs_from], "Xx", serial),
        upward=RowOperations.of([hangs_from[::-1], hanging[::-1]], "Xx", serial),
        elimination=Elimination.of(len(hubs), start.astype(int), end.astype(int), serial),
        groups=tuple(devices.groups(described[link] for link in others)),
        emitters=emitters if len(emitting) else None,
        checks=_checks(network, monitored, described) if len(monitored) else None,
        controls=_controls(network, monitored, hub_of) if network.controls else None,
        regulators=_regulators(network.kind[others[valves]], chains + valves, start, end, serial),
    )
    against = network.start[topology.pipes] != topology.near
    direction = np.concatenate([np.where(against, -1.0, 1.0), np.ones(len(others))])
    links, switched = (
        np.r_[pipes, others] for pipes in (topology.pipes, topology.pipes[plain:chains])
    )
    return Assembly(network, system, nodes, links, direction, switched, hangs_from, ends)


def _reduce(
    network: Network,
    closable: np.ndarray,
    bounded: np.ndarray,
    diameters: np.ndarray,
    without: Sequence[int],
    operated: Sequence[int],
) -> tuple[Topology, int, Int[np.ndarray, " pipes"]]:
    """The topology, how many pipes close only before a solve, and those that may during one."""
    absent = np.isin(np.arange(network.link_count), without)
    source, side = _tank_ends(network)
    monitored = (network.kind == Kind.CHECK_VALVE) | (side * bounded[source] != 0)
    monitored[[*operated, *(control.link for control in network.controls)]] = True
    apart = (closable | _placeholders(network, diameters)) & ~monitored
    first, last = (np.flatnonzero(each & network.is_pipe & ~absent) for each in (apart, monitored))
    pinned = np.pad(network.emitter != 0, (0, len(bounded)))
    pinned[[control.junction for control in network.controls]] = True
    return split(network, np.r_[first, last], pinned, absent), len(first), last


def _tank_ends(network: Network) -> tuple[np.ndarray, np.ndarray]:
    """`StatusChecks.source` and `side`, by link. EPANET 2.2 looks at the first source only."""
    start, end = network.start - network.junction_count, network.end - network.junction_count
    return np.where(start >= 0, start, end.clip(0)), np.where(start >= 0, 1.0, -1.0 * (end >= 0))


def _held(network: Network, valves: np.ndarray) -> np.ndarray:
    """The junction whose head each PRV or PSV sets."""
    return np.where(network.kind[valves] == Kind.PRV, network.end[valves], network.start[valves])


def _edge_ends(
    network: Network, topology: Topology, others: np.ndarray, anchored: list[np.ndarray]
) -> Int[np.ndarray, "2 edges"]:
    outside, far = np.concatenate(anchored), topology.far[: len(topology.origin)]
    first = np.r_[topology.origin, network.start[others], outside]
    return np.stack([first, np.r_[far, network.end[others], outside + network.node_count]])


def _order_hubs(network: Network, topology: Topology, ends: np.ndarray) -> tuple[np.ndarray, ...]:
    """The hubs in their order of elimination, and the number of each end's hub or the ground's."""

    def number(hubs: np.ndarray) -> np.ndarray:
        hub_of = np.full(network.node_count + network.junction_count, len(hubs), np.uint32)
        hub_of[hubs] = np.arange(len(hubs))
        return hub_of

    hubs = topology.hubs[sparse_order(len(topology.hubs), *number(topology.hubs)[ends])]
    return hubs, number(hubs)


def _regulators(
    kind: np.ndarray, edge: np.ndarray, start: np.ndarray, end: np.ndarray, serial: bool
) -> Regulators | None:
    if not len(edge):
        return None
    held, free = np.where(kind == Kind.PRV, [end[edge], start[edge]], [start[edge], end[edge]])
    real = np.flatnonzero((start != end)[: -len(edge)])  # the anchors come last

    def at_held(hub: np.ndarray) -> RowOperations:
        regulator, touching = np.nonzero(held[:, None] == hub[real])
        return RowOperations.of([regulator, real[touching]], "X.", serial)

    side = np.where(kind == Kind.PRV, 1.0, -1.0)[:, None]
    return Regulators(edge.astype(np.uint32), held, free, side, at_held(end), at_held(start))


def _placeholders(network: Network, diameters: np.ndarray) -> Bool[np.ndarray, " links"]:
    found = np.zeros(network.link_count, bool)
    if (pipes := network.is_pipe).any():
        most, least = network.length[pipes] / diameters[:, pipes] ** 5
        # Most pipes may be placeholders, so those must not count towards what is usual.
        usual = np.median(least[least <= _PLACEHOLDER_RESISTANCE**2 * least.min()])
        found[pipes] = most > _PLACEHOLDER_RESISTANCE * usual
    return found


def _checks(
    network: Network, links: np.ndarray, described: dict[int, devices.Device]
) -> StatusChecks:
    kind = network.kind[links]
    regulates = (kind == Kind.PRV) | (kind == Kind.PSV)
    source, side = _tank_ends(network)
    minor, elevation = np.zeros((2, len(links)))
    minor[regulates] = [described[link].constants[0] for link in links[regulates]]
    elevation[regulates] = network.elevation[_held(network, links[regulates])]
    shutoff = [described[link].shutoff_head if link in described else np.inf for link in links]
    return StatusChecks(
        kinds=frozenset(kind.tolist()),
        kind=kind[:, None].astype(np.int32),
        minor=minor[:, None],
        shutoff_head=np.array(shutoff, float)[:, None],
        elevation=elevation[:, None],
        source=source[links].astype(np.uint32),
        side=side[links, None],
    )


def _controls(network: Network, monitored_links: np.ndarray, hub_of: np.ndarray) -> Controls:
    row_of = {link: row for row, link in enumerate(monitored_links.tolist())}
    controls = network.controls
    return Controls(
        hub=hub_of[[control.junction for control in controls]],
        side=np.array([1.0 if control.above else -1.0 for control in controls]),
        head=np.array([control.head for control in controls], float),
        row=np.array([row_of[control.link] for control in controls], np.int32),
        closed=np.array([control.closed for control in controls]),
        setting=np.array([control.setting for control in controls], float),
    )
