"""Extended periods, solve for solve against EPANET 2.2."""

from pathlib import Path

import numpy as np
import pytest

from hydraulics.timetable import DAY, Period
from jaxwdn._epanet.reader import read_network
from jaxwdn._epanet.simulator import Simulator
from jaxwdn._simulate import simulate_period
from tests.support.networks import TOWER, over_time, read

CASES = sorted((Path(__file__).parent / "period-cases").glob("*.inp"))


def assert_steps_as_epanet_does(model, raw):
    ours, theirs = dict(simulate_period(model, DAY)), over_time(raw, duration=DAY)
    assert list(ours) == list(theirs)
    heads = np.array([each.heads for each in ours.values()]) / model.units.length
    assert heads == pytest.approx(np.array([*theirs.values()]), abs=1e-4)
    with Simulator(model) as simulator:
        flows = [s.flows for s in simulator.run(Period(DAY, model.timetable.demand_base), 1e-6)]
    assert np.array([each.flows for each in ours.values()]) == pytest.approx(
        np.array(flows), abs=1e-6
    )
    return ours


@pytest.mark.parametrize("path", CASES, ids=lambda path: path.stem)
def test_each_behaviour_alone(path):
    assert_steps_as_epanet_does(read_network(path), path.read_bytes())


OPERATED = """\
[VALVES]
V Jd Low 100 PRV 30
[EMITTERS]
Jc 0.2
[CONTROLS]
LINK Pf CLOSED AT CLOCKTIME 7:10 PM
LINK V 25 AT TIME 3.5
LINK Pf OPEN IF NODE Jb BELOW {0}
[RULES]
RULE 1
IF TANK T FILLTIME < {1}
OR SYSTEM CLOCKTIME = 4:20 PM
THEN PUMP U SETTING IS 0.85
PRIORITY 2
RULE 2
IF TANK T DRAINTIME <= {2}
AND PUMP U SETTING < 1.1
THEN PUMP U SETTING IS 1.1
PRIORITY 3
RULE 3
IF SYSTEM DEMAND > {3}
AND VALVE V STATUS IS ACTIVE
THEN VALVE V SETTING IS 35
ELSE VALVE V SETTING IS 28
RULE 4
IF LINK Pb FLOW > {4}
OR JUNCTION Jd PRESSURE < 41
AND JUNCTION Jc DEMAND > 6
THEN PIPE Pf STATUS IS OPEN
RULE 5
IF TANK T LEVEL ABOVE 3.5
AND SYSTEM TIME <> 9
THEN PUMP U STATUS IS CLOSED
PRIORITY 2
[TIMES]
Start ClockTime 3 AM
Pattern Start 1:30
Rule Timestep 0:07
"""


@pytest.mark.parametrize("seed", range(4))
def test_every_kind_of_premise_and_action_together(seed):
    thresholds = np.random.default_rng(seed).uniform([36, 2, 2, 25, 3], [42, 9, 9, 45, 9]).round(1)
    text = TOWER.replace("Out 10 0", "Out 10 0\nLow 2 3") + OPERATED.format(*thresholds)
    assert len(assert_steps_as_epanet_does(read(text), text.encode())) > 30
