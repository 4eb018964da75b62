"""Seeded networks of any size, with any of EPANET's elements."""

from collections.abc import Callable, Collection
from functools import partial

import numpy as np

from hydraulics.network import Formula, Kind
from jaxwdn._epanet.units import PER_CFS, Units
from validation.draft import Draft
from validation.grid import random_grid

_MINOR_LOSS, _STATUS = 6, 7  # columns of [PIPES]


def generate_inp(pipes: int, seed: int, features: Collection[str] = ()) -> str:
    """The text of a looped network. Without `features` it has exactly `pipes` Hazen-Williams pipes.

    Settings fall either side of their switching points, so that seeds cover every status.
    """
    if unknown := set(features) - set(FEATURES):
        raise ValueError(f"unknown features {sorted(unknown)}; choose from {FEATURES}")
    rng = np.random.default_rng(seed)
    grid = random_grid(pipes, rng)
    formula = next((f for name, f in _FORMULAS.items() if name in features), Formula("H-W"))
    units = Units.of("LPS", False, formula, 1.0)
    if "units" in features:
        flow_name = list(PER_CFS)[seed % len(PER_CFS)]
        units = Units.of(flow_name, rng.random() < 0.5, formula, round(rng.uniform(0.9, 1.2), 2))
    draft = Draft(grid, rng, formula, units)
    for name, add in _ELEMENTS.items():
        if name in features:
            add(draft)
    return draft.text()


def _minor_losses(draft: Draft) -> None:
    for pipe in draft.rows["PIPES"][::2]:
        pipe[_MINOR_LOSS] = draft.rng.uniform(0, 10)


def _slow_flows(draft: Draft) -> None:
    """Dead ends whose Reynolds numbers are laminar, transitional and turbulent."""
    for reynolds in (1000, 2500, 3500, 6000):
        junction, diameter = draft.any_junction(), 0.02
        end = draft.add_junction(draft.grid.elevation[junction], reynolds * diameter * 0.8e-6)
        draft.add_pipe(f"J{junction}", end, 500.0, diameter)


def _check_valves(draft: Draft) -> None:
    for on_loop in (True, True, False):
        draft.rows["PIPES"][draft.take_pipe(on_loop)][_STATUS] = "CV"


def _closed_pipes(draft: Draft) -> None:
    draft.rows["PIPES"][draft.take_pipe(True)][_STATUS] = "CLOSED"
    draft.rows["STATUS"].append([f"P{draft.take_pipe(True)}", "CLOSED"])


def _emitters(draft: Draft) -> None:
    exponent, units = draft.rng.choice([0.5, 0.8, 1.0]), draft.units
    draft.rows["OPTIONS"].append(["EMITTER EXPONENT", exponent])
    for _ in range(3):
        coefficient = draft.rng.uniform(1e-3, 4e-3) / units.flow * (units.pressure / 45) ** exponent
        draft.rows["EMITTERS"].append([f"J{draft.any_junction()}", coefficient])


def _tank(level: float, draft: Draft) -> str:
    junction, rng = draft.any_junction(), draft.rng
    floor = draft.grid.head[junction] + rng.uniform(-3, 3) - level
    sizes = np.array([floor, level, 1.0, 5.0, 12.0]) / draft.units.length
    tank = draft.add("TANKS", "T", *sizes, 0.0, "*", "YES" if rng.random() < 0.2 else "NO")
    start, end = map(str, rng.permutation([tank, f"J{junction}"]))
    draft.add_pipe(start, end, 200.0, 0.1)
    return tank


def _pump(shape: str, draft: Draft) -> None:
    junction, rng, flow, gain = draft.any_junction(), draft.rng, 0.01, 30.0
    sump = draft.add_reservoir(draft.grid.head[junction] - gain * rng.uniform(0.7, 1.5))
    if shape == "power":
        drive = ["POWER", flow * gain / draft.units.power]
    else:
        points = {
            "one-point": [(1.0, 1.0)],
            "three-point": [(0.0, 1.3), (1.0, 1.0), (1.8, rng.uniform(0.2, 0.6))],
            "multi-point": [(0.2, 1.3), (0.7, 1.2), (1.2, 0.9), (2.0, 0.2)],
        }[shape]
        drive = ["HEAD", draft.add_curve([(q * flow, h * gain) for q, h in points])]
    speed: tuple[list[object], ...]
    speed = ([], ["SPEED", rng.uniform(0.9, 1.2)], ["PATTERN", draft.add_pattern(0.9, 1.2)])
    draft.add("PUMPS", "U", sump, f"J{junction}", *drive, *speed[rng.integers(3)])


def _valves(kind: Kind, draft: Draft) -> None:
    """Each sits half way along a pipe. One that limits flow needs a loop to go round it."""
    grid, rng = draft.grid, draft.rng
    for on_loop in (True, kind in (Kind.PSV, Kind.FCV)):
        pipe = draft.take_pipe(on_loop)
        start, end = grid.ends[pipe]
        inlet, outlet = (draft.add_junction(grid.elevation[end]) for _ in range(2))
        draft.rows["PIPES"][pipe][2] = inlet
        draft.add_pipe(outlet, f"J{end}", 20.0, grid.diameter[pipe])
        pressure = (grid.head[start] + grid.head[end]) / 2 - grid.elevation[end]
        setting: float | str
        if kind == Kind.GPV:
            setting = draft.add_curve([(0.0, 0.0), (0.002, 0.3), (0.02, rng.uniform(1, 5))])
        else:
            low, high = {Kind.PBV: (0.1, 2), Kind.FCV: (2e-4, 3e-3), Kind.TCV: (0, 80)}.get(
                kind, (pressure - 2, pressure + 2)
            )
            setting = rng.uniform(low, high) / draft.units.setting(kind)
        diameter, minor_loss = grid.diameter[pipe] / draft.units.diameter, rng.choice([0.0, 4.0])
        valve = draft.add("VALVES", "V", inlet, outlet, diameter, kind.name, setting, minor_loss)
        if on_loop and rng.random() < 0.2:
            draft.rows["STATUS"].append([valve, str(rng.choice(["OPEN", "CLOSED"]))])


def _patterns(draft: Draft) -> None:
    rows, rng = draft.rows, draft.rng
    rows["OPTIONS"] += [["PATTERN", draft.add_pattern(0.7, 1.2)], ["DEMAND MULTIPLIER", 0.9]]
    rows["TIMES"] += [["PATTERN TIMESTEP", "0:30"], ["PATTERN START", rng.integers(9)]]
    rows["RESERVOIRS"][0].append(draft.add_pattern(0.98, 1.02))
    rows["JUNCTIONS"][draft.any_junction()].append(draft.add_pattern(-0.5, 2))
    name, _, demand, *_ = rows["JUNCTIONS"][draft.any_junction()]
    rows["DEMANDS"] += [[name, demand / 2], [name, demand, draft.add_pattern(0, 2)]]


def _controls(draft: Draft) -> None:
    rng = draft.rng
    draft.rows["TIMES"].append(["START CLOCKTIME", "6 AM"])
    level = rng.choice([2.0, 3.0, 4.0]) / draft.units.length
    for trigger in (
        ["AT TIME", rng.choice([0, 2])],
        ["AT CLOCKTIME", rng.choice([6, 8]), "AM"],
        ["IF NODE", _tank(3.0, draft), str(rng.choice(["ABOVE", "BELOW"])), level],
    ):
        draft.rows["CONTROLS"].append(["LINK", f"P{draft.take_pipe(True)}", "CLOSED", *trigger])


def _pressure_controls(draft: Draft) -> None:
    grid, rng = draft.grid, draft.rng
    for side, status in (("ABOVE", "CLOSED"), ("BELOW", "OPEN")):
        junction, pipe = draft.any_junction(), draft.take_pipe(True)
        draft.rows["PIPES"][pipe][_STATUS] = "OPEN" if status == "CLOSED" else "CLOSED"
        pressure = grid.head[junction] - grid.elevation[junction] + rng.uniform(-8, 8)
        trigger = ["IF NODE", f"J{junction}", side, pressure / draft.units.pressure]
        draft.rows["CONTROLS"].append(["LINK", f"P{pipe}", status, *trigger])


_FORMULAS = {"darcy-weisbach": Formula("D-W"), "chezy-manning": Formula("C-M")}
_ELEMENTS: dict[str, Callable[[Draft], object]] = {
    "minor-loss": _minor_losses,
    "darcy-weisbach": _slow_flows,
    "check-valve": _check_valves,
    "closed": _closed_pipes,
    "emitter": _emitters,
    "tank": partial(_tank, 3.0),
    "full-tank": partial(_tank, 5.0),
    "empty-tank": partial(_tank, 1.0),
    **{
        f"{shape}-pump": partial(_pump, shape)
        for shape in ("one-point", "three-point", "multi-point", "power")
    },
    **{kind.name.lower(): partial(_valves, kind) for kind in Kind if kind > Kind.PUMP},
    "patterns": _patterns,
    "controls": _controls,
    "pressure-controls": _pressure_controls,
}
FEATURES = tuple(dict.fromkeys(["units", *_FORMULAS, *_ELEMENTS]))
