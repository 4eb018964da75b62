import numpy as np
import pandas as pd
import pytest

from experiments.studies import excess, mean_cost, share


def runs(costs, feasible):
    return pd.DataFrame({"network": "hanoi", "cost": costs, "feasible": feasible})


def test_the_best_design_reaches_the_best_known_although_that_is_rounded():
    above = excess(runs([6_081_127.54, 6_081_227, 1.1 * 6_081_127, 5e6], [True, True, True, False]))
    assert above.tolist() == pytest.approx([0, 0.0016444, 10, np.inf], rel=1e-4)


def test_a_mean_has_students_interval_and_owns_up_to_infeasible_runs():
    # The standard error is 1/√3, and t for two degrees of freedom is 4.303.
    text = mean_cost(runs([6e6, 7e6, 8e6, 1e6], [True, True, True, False]))
    assert text == "7.000 ± 2.484 (1 of 4 infeasible)"


def test_a_share_has_wilsons_interval():
    assert share(pd.Series([True] * 5 + [False] * 95)) == "5% (2–11)"
