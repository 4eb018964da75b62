"""`jaxwdn simulate`."""

import argparse
from collections.abc import Sequence

import numpy as np

from jaxwdn._cli.terminal import answer, tell
from jaxwdn._devices import configure_process
from jaxwdn._epanet.reader import read_network
from jaxwdn._epanet.supply import require_passage, require_supply
from jaxwdn._report.quantities import length_unit
from jaxwdn._report.record import finite, strict_json
from jaxwdn._simulate import simulate


def run(arguments: argparse.Namespace) -> int:
    model = read_network(arguments.network)
    loading, units = model.loading()[0], model.units
    require_supply(model, loading)
    configure_process()
    snapshot = simulate(model, loading)
    if snapshot.converged:  # a check valve or a pump may have closed the only path
        require_supply(model, loading, snapshot.closed)
        require_passage(model, snapshot.heads, snapshot.closed)
    heads, flows = snapshot.heads / units.length, snapshot.flows / units.flow
    if arguments.json:
        by_id = {
            "heads": dict(zip(model.nodes, map(finite, heads), strict=True)),
            "flows": dict(zip(model.links, map(finite, flows), strict=True)),
        }
        answer(strict_json(by_id))
    else:
        elevation = model.network.elevation
        pressures = _cells((snapshot.heads[: len(elevation)] - elevation) / units.pressure)
        nodes = {
            f"head ({length_unit(units).name})": _cells(heads),
            f"pressure ({units.pressure_name})": pressures + [""] * (len(heads) - len(elevation)),
        }
        links = {
            f"flow ({units.flow_name})": _cells(flows),
            "status": ["closed" if closed else "open" for closed in snapshot.closed],
        }
        answer(f"{_table('node', model.nodes, nodes)}\n\n{_table('link', model.links, links)}")
    if not snapshot.converged:
        tell(
            f"Warning: {model.name}: the solve did not converge, so these values are not a "
            "solution. Look for valves, pumps or controls that work against each other."
        )
    return 0 if snapshot.converged else 1


def _cells(values: np.ndarray) -> list[str]:
    return [f"{value:z.3f}" for value in values]


def _table(kind: str, ids: Sequence[str], columns: dict[str, list[str]]) -> str:
    width = max(map(len, [kind, *ids]))
    rows = [(kind, *columns), *zip(ids, *columns.values(), strict=True)]
    return "\n".join(f"{name:<{width}}  {a:>14}  {b:>14}".rstrip() for name, a, b in rows)
