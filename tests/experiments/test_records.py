import csv

import numpy as np
import pytest

import jaxwdn
from experiments.records import __main__ as records
from experiments.records import cases, methods
from jaxwdn._search.hybrid.strategy import choose_strategy
from tests.support.hybrid import space_of


@pytest.fixture
def varied(data, tmp_path):
    """Hanoi, and a variant of it."""
    return lambda variant: [
        cases.load(data, name, tmp_path)._formulation for name in ("hanoi", f"hanoi:{variant}")
    ]


@pytest.mark.parametrize(
    ("variant", "figure", "factor"),
    [
        ("pressure", lambda problem: problem.cases[0].limits["min_pressure"], 1.1),
        ("demand", lambda problem: problem.cases[0].loading.demand, 1.15),
        ("currency", lambda problem: [option.cost for option in problem.options[0]], 1000),
    ],
)
def test_a_variant_scales_its_figure_and_has_no_published_cost(varied, variant, figure, factor):
    drawn, changed = varied(variant)
    assert figure(changed) == pytest.approx(factor * np.array(figure(drawn)))
    assert drawn.best_known and changed.best_known is None


def test_the_velocity_variant_adds_a_limit(varied):
    drawn, changed = (np.max(each.cases[0].limits["min_velocity"]) for each in varied("velocity"))
    assert drawn <= 0 and changed == pytest.approx(0.4)


def test_the_order_variant_has_the_same_pipes_in_another_order(varied):
    drawn, changed = (each.model.network.length.tolist() for each in varied("order"))
    assert drawn != changed and sorted(drawn) == sorted(changed)


@pytest.mark.filterwarnings("ignore::jaxwdn.InputWarning")
def test_each_part_is_left_out_alone_of_some_problems_strategy(data):
    names = ("benchmarks/hanoi", "benchmarks/exeter", "periods/l-town", "large/modena-fire")
    strategies = [choose_strategy(space_of(jaxwdn.load(data / n)._formulation)) for n in names]
    for part, without in methods.WITHOUT.items():
        changed = [(vars(whole), vars(without(whole))) for whole in strategies]
        assert len({key for a, b in changed for key in a if a[key] != b[key]}) == 1, part


def test_a_warm_up_comes_first_for_each_kind_of_search_and_is_not_recorded(
    monkeypatch, data, tmp_path
):
    searches, run = [], methods.run

    def spy(method, formulation, job):
        searches.append((method, job.time_limit))
        return run("hybrid", formulation, job)

    monkeypatch.setattr(methods, "run", spy)
    monkeypatch.setattr("experiments.common.configure_process", lambda: None)
    flags = [
        "--quick",
        "--methods",
        "no-annealing",
        "paper",
        "--warm-up",
        "0.2",
        "--time-limit",
        "0.1",
    ]
    monkeypatch.setattr("sys.argv", ["records", *flags, f"--data={data}", f"--out={tmp_path}"])
    records.main()
    assert searches == [("hybrid", 0.2), ("paper", 0.2), ("paper", 0.1), ("no-annealing", 0.1)]
    rows = csv.DictReader((tmp_path / "runs.csv").read_text().splitlines())
    assert [row["method"] for row in rows] == ["paper", "no-annealing"]
