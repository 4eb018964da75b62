"""Tanks and pumps as the solver meets them: arrays of the network that differ by design."""

from dataclasses import replace
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, UInt32

from hydraulics import devices
from hydraulics.assembly import Assembly
from hydraulics.compiling import pytree, static
from hydraulics.energy import Meter, efficiency_pieces
from hydraulics.network import Kind, Loading
from hydraulics.operation import Operation
from hydraulics.rows import take
from hydraulics.system import Conditions, System
from hydraulics.timetable import Trigger
from jaxwdn._model.formulation import Formulation, LoadCase
from jaxwdn._model.options import Equipment

Chosen = Int[Array, "equipment designs"]
_SWITCHES = ("closed", "by_design", "out_of_service", "setting")


def offered_pumps(formulation: Formulation) -> dict[int, list[devices.Device]]:
    """By link, the pump under each option."""
    network = formulation.model.network
    return {
        each.index: [
            devices.describe_pump(np.array(option.curve))
            if option.curve
            else devices.describe_device(network, each.index)
            for option in each.options
        ]
        for each in formulation.equipment
        if each.kind == "pump"
    }


def with_omissions(
    formulation: Formulation, assembly: Assembly, case: LoadCase, drawn: Conditions
) -> Conditions:
    """The statuses get a further lane for each tank and pump: as they are if it is omitted."""
    model, table, lanes = formulation.model, formulation.table, [drawn]
    heads = model.timetable.head if case.tank_heads is None else case.tank_heads
    timetable = replace(model.timetable, head=heads)
    for each, closes in zip(formulation.equipment, table.closes, strict=True):
        own = {name: getattr(drawn, name)[:, 0].copy() for name in _SWITCHES}
        if each.kind == "tank" and closes.any():
            watching = _watching(formulation, each)
            controls = [c for c, out in zip(timetable.controls, watching, strict=True) if not out]
            without = replace(timetable, controls=tuple(controls)).loading(model.network, case.time)
            _release(own, assembly, *without)
        gone = closes[assembly.switched]
        own["closed"] |= gone
        own["out_of_service"] |= gone
        own["by_design"] &= ~gone
        own["setting"][gone & (assembly.network.kind[assembly.switched] > Kind.PUMP)] = np.nan
        lanes.append(replace(drawn, **{name: column[:, None] for name, column in own.items()}))
    return replace(drawn, **{n: np.hstack([getattr(c, n) for c in lanes]) for n in _SWITCHES})


def _watching(formulation: Formulation, each: Equipment) -> list[bool]:
    source = each.index - formulation.model.network.junction_count
    return [
        each.kind == "tank" and control.trigger >= Trigger.ABOVE and control.source == source
        for control in formulation.model.timetable.controls
    ]


def _release(own: dict[str, np.ndarray], assembly: Assembly, to: Loading, told: np.ndarray) -> None:
    """Gives the links that are in service the statuses of another loading."""
    rows = np.flatnonzero((assembly.switched < len(told)) & ~own["out_of_service"])
    links = assembly.switched[rows]
    own["closed"][rows], own["setting"][rows] = to.closed[links], to.setting[links]
    own["by_design"][rows] = ~told[links] & assembly.network.is_pipe[links]


@pytree
class Fittings:
    """Tables have a row for each tank and then each pump, and a last axis of options."""

    tanks: int = static()
    variable: UInt32[np.ndarray, " equipment"]
    omitting: Int[np.ndarray, "equipment 1"]
    source: UInt32[np.ndarray, " tanks"]
    area_ratio: Float[np.ndarray, "tanks options"]
    controls: Bool[np.ndarray, "equipment controls 1"]  # that omitting it puts out of play
    rules: Bool[np.ndarray, "equipment rules 1"]
    in_order: tuple[int, ...] = static()  # the rows of the pumps, as the solver has them
    edge: UInt32[np.ndarray, " pumps"]
    metered: UInt32[np.ndarray, " pumps"]  # among all the pumps
    first_flow: Float[np.ndarray, "pumps options"]
    shutoff_head: Float[np.ndarray, "pumps options"]
    constant_power: Bool[np.ndarray, "pumps options"]
    pieces: Float[np.ndarray, "pumps pieces 3 options"] | None  # as in Meter
    curved: Bool[np.ndarray, "pumps options"]

    @staticmethod
    def of(formulation: Formulation, assembly: Assembly, pieces: int) -> "Fittings":
        network, system, equipment = (
            formulation.model.network,
            assembly.system,
            formulation.equipment,
        )
        tanks, pumps = ([e for e in equipment if e.kind == kind] for kind in ("tank", "pump"))
        most, energy = max(len(each.options) for each in equipment), formulation.energy
        rules, models = formulation.model.timetable.rules, offered_pumps(formulation).values()

        def table(rows: Any, dtype: type = float) -> np.ndarray:
            padded = [own + own[-1:] * (most - len(own)) for own in rows]
            return np.array(padded, dtype) if padded else np.zeros((0, most), dtype)

        source = np.array([each.index - network.junction_count for each in tanks], np.uint32)
        drawn = np.sqrt(4 / np.pi * network.tanks.area[source])
        row = np.array([np.argmax(assembly.links == each.index) for each in pumps], int)
        metered = [np.sum(network.kind[: each.index] == Kind.PUMP) for each in pumps]
        curves = [
            [
                (np.array(o.efficiency) if o.efficiency else None)
                if o.curve or not energy
                else energy.curves[place]
                for o in each.options
            ]
            for each, place in zip(pumps, metered, strict=True)
        ]
        ramps = [[efficiency_pieces(c, energy, pieces) for c in own] for own in curves if energy]
        return Fittings(
            tanks=len(tanks),
            variable=formulation.variable[len(formulation.links) :].astype(np.uint32),
            omitting=formulation.table.omitting[:, None].astype(np.int32),
            source=source,
            area_ratio=table(
                [(d / (option.diameter or d)) ** 2 for option in each.options]
                for each, d in zip(tanks, drawn, strict=True)
            ),
            controls=np.array([_watching(formulation, e)[::-1] for e in equipment], bool)[
                ..., None
            ],
            rules=np.array(
                [[e.kind == "tank" and rule.tests(e.index) for rule in rules] for e in equipment],
                bool,
            )[..., None],
            in_order=tuple((len(tanks) + np.argsort(row)).tolist()),
            edge=(row - len(system.length) + system.chains).astype(np.uint32),
            metered=np.array(metered, np.uint32),
            first_flow=table([model.first_flow for model in own] for own in models),
            shutoff_head=table([model.shutoff_head for model in own] for own in models),
            constant_power=table(
                ([m.law is devices.power_pump for m in own] for own in models), bool
            ),
            pieces=np.moveaxis(table(ramps), 1, -1) if ramps else None,
            curved=table(([curve is not None for curve in own] for own in curves), bool),
        )

    def system(self, system: System, chosen: Chosen) -> System:
        if not self.in_order:
            return system
        assert system.checks is not None
        rows, own = iter(self.in_order), chosen[self.tanks :]
        groups = (
            replace(group, constants=(chosen[next(rows)][None], *group.constants[1:]))
            if group.law is devices.offered_pump
            else group
            for group in system.groups
        )
        monitored, forward = self.edge - system.monitored.start, system.stays_forward
        shutoff = _fit(system.checks.shutoff_head, monitored, self.shutoff_head, own)
        return replace(
            system,
            groups=tuple(groups),
            first_flow=_fit(system.first_flow, self.edge, self.first_flow, own),
            stays_forward=None
            if forward is None
            else _fit(forward, self.edge, self.constant_power, own),
            checks=replace(system.checks, shutoff_head=shutoff),
        )

    def conditions(self, stacked: Conditions, chosen: Chosen) -> Conditions:
        """From the lanes that `with_omissions` gives, to a lane for each design."""

        def one(lanes: Array) -> Array:
            result = drawn = lanes[..., :1]
            for lane, omitted in enumerate(chosen == self.omitting, 1):
                own = lanes[..., lane, None]
                differs = (own != drawn) & ((own == own) | (drawn == drawn))  # NaN is a setting
                result = jnp.where(omitted & differs, own, result)
            return result

        own = {name: one(getattr(stacked, name)) for name in _SWITCHES}
        own["closed"] |= own["out_of_service"]
        own["by_design"] &= ~own["out_of_service"]
        return replace(stacked, **own)

    def operation(self, operation: Operation, chosen: Chosen) -> Operation:
        if not self.tanks:
            return operation
        omitted, controls, rules = (
            (chosen == self.omitting)[:, None],
            operation.controls,
            operation.rules,
        )
        if controls:
            idle = (self.controls & omitted).any(axis=0)
            controls = replace(controls, volume=jnp.where(idle, jnp.nan, controls.volume))
        if rules:
            rules = replace(rules, live=~take((self.rules & omitted).any(axis=0), rules.rule))
        area_ratio = _fit(
            operation.storage.area_ratio, self.source, self.area_ratio, chosen[: self.tanks]
        )
        storage = replace(operation.storage, area_ratio=area_ratio)
        return replace(operation, storage=storage, controls=controls, rules=rules)

    def meter(self, meter: Meter, chosen: Chosen) -> Meter:
        if self.pieces is None:
            return meter
        own = chosen[self.tanks :]
        return replace(
            meter,
            pieces=_fit(meter.pieces, self.metered, self.pieces, own[:, None, None]),
            curved=_fit(meter.curved, self.metered, self.curved, own),
        )


def _fit(drawn: Any, rows: Any, table: Any, chosen: Array) -> Any:
    """`drawn` with a lane for each design, and these rows as each design has chosen them."""
    lanes = jnp.broadcast_to(drawn, (*drawn.shape[:-1], chosen.shape[-1]))
    return lanes.at[rows].set(jnp.take_along_axis(table, chosen, axis=-1, mode="clip"))
