import csv

import pytest

from tests.support.networks import SQUARE
from validation import command, study


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(command, "core_count", lambda: 1)
    (tmp_path / "square.inp").write_text(SQUARE)
    return lambda *more: command.main(["square.inp", *more, "--designs", "6", "--out", "found"])


def test_agreement_gives_a_table_and_a_plot(run, tmp_path, capsys):
    assert run() == 0
    assert {path.name for path in tmp_path.iterdir()} == {"square.inp", "found"}
    assert (tmp_path / "found/heads.png").read_bytes().startswith(b"\x89PNG")
    table = (tmp_path / "found/table.md").read_text()
    assert table in capsys.readouterr().out
    header, _, drawn, _ = (map(str.strip, row.split("|")) for row in table.splitlines())
    figures = dict(zip(header, drawn, strict=True))
    assert 0 < float(figures["EpanetSimulator"]) < 1e-4
    assert 0 < float(figures["WNTRSimulator"]) < 1e-3
    designs = list(csv.DictReader((tmp_path / "found/designs.csv").read_text().splitlines()))
    assert [row["outcome"] for row in designs] == ["agrees"] * 7


@pytest.mark.parametrize("fault", ["head", "verdict"])
def test_a_fault_in_the_solver_gives_status_1(run, monkeypatch, capsys, fault):
    solve_batch = study.solve_batch

    def faulty(formulation, choices):
        snapshots, feasible = solve_batch(formulation, choices)
        snapshots[3].heads[0] += 0.002 * (fault == "head")
        return snapshots, feasible ^ (fault == "verdict")

    monkeypatch.setattr(study, "solve_batch", faulty)
    assert run() == 1
    assert "Disagreement on square" in capsys.readouterr().out


def test_an_unreadable_file_gives_status_2_and_the_others_are_still_compared(run, capsys):
    assert run("missing.inp") == 2
    out, err = capsys.readouterr()
    assert "square" in out
    assert "missing.inp: the network cannot be read" in err


def test_the_default_networks():
    paths = command.default_networks()
    assert {"Net1.inp", "Net3.inp"} <= {path.name for path in paths}
    assert {"hanoi", "town"} <= {path.parent.name for path in paths}
