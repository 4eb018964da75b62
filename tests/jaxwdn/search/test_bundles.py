import numpy as np
import pytest

import jaxwdn
from jaxwdn._epanet.simulator import Simulator, solve
from jaxwdn._objective.tables import tabulate
from tests.support.networks import SQUARE


def duplicating(folder, formula="H-W", **limits):
    text = f"{SQUARE}Headloss {formula}\n"
    for roughness in (125, 120, 130, 110, 115) if formula == "C-M" else ():
        text = text.replace(f" {roughness} 0 Open", f" {roughness / 10_000} 0 Open")
    (folder / "net.inp").write_text(text)
    prices = [{"diameter (mm)": size, "cost": size} for size in (80, 300)]
    decision = {"pipes": ["Pb"], "catalogue": prices, "actions": ["omit", "keep", "duplicate"]}
    return jaxwdn.Problem(
        folder / "net.inp", [decision], {"min_pressure": 1, **limits}
    )._formulation


@pytest.mark.parametrize("formula", ["H-W", "C-M"])
@pytest.mark.parametrize("option", range(4))
def test_one_pipe_has_the_loss_of_two_and_the_velocity_of_the_faster(tmp_path, formula, option):
    formulation = duplicating(tmp_path, formula)
    tables, table = tabulate(formulation, serial=True), formulation.table
    assert len(tables.assembly.pipes) == 6
    laid = table.laid(np.array([option]))
    with Simulator(formulation.model, twinned=table.twinned) as simulator:
        simulator.lay(*laid)
        two = simulator.solve(1e-8)
    merged = {name: getattr(tables, name)[:6, option] for name in laid._fields}
    one = solve(formulation.model, accuracy=1e-8, **merged)
    assert one.heads == pytest.approx(two.heads, abs=1e-5)
    faster = np.abs(two.flows / laid.diameter**2)[[1, 6]].max()
    assert abs(one.flows[1]) / merged["diameter"][1] ** 2 == pytest.approx(faster, rel=1e-5)


@pytest.mark.parametrize("stated", [{"formula": "D-W"}, {"min_velocity": "0.1 m/s"}])
@pytest.mark.filterwarnings("ignore::jaxwdn.InputWarning")
def test_pipes_stay_apart_where_merging_would_not_be_exact(tmp_path, stated):
    assert len(tabulate(duplicating(tmp_path, **stated), serial=True).assembly.pipes) == 7
