"""`init` from two tables, and the manual's scheme from those tables to its report."""

import html
import os
import re
import shutil
import subprocess
from pathlib import Path

import pytest

import jaxwdn
from jaxwdn._epanet.reader import read_network
from tests.support.commands import in_process

HILL = Path(__file__).with_name("hill")
PAGE = (Path(__file__).parents[3] / "docs" / "schemes.md").read_text("utf-8")
NODES = "node,elevation,demand\nS,100,\nA,80,1\nB,70,2\n"
PIPES = "pipe,from,to,length\nP1,S,A,100\nP2,A,B,200\n"


def init(capsys, folder, nodes, pipes, *flags):
    (folder / "nodes.csv").write_text(nodes, "utf-8")
    (folder / "pipes.csv").write_text(pipes, "utf-8")
    tables = "--nodes", folder / "nodes.csv", "--pipes", folder / "pipes.csv"
    return in_process(capsys, "init", *tables, "--out", folder / "scheme", *flags)


def test_the_tables_of_hill_give_its_design(tmp_path, capsys):
    tables = ((HILL / name).read_text() for name in ("nodes.csv", "pipes.csv"))
    assert init(capsys, tmp_path, *tables).status == 0
    assert jaxwdn.load(tmp_path / "scheme").loadings == ("time zero", "at rest")
    shutil.copy(HILL / "prices-nominal.csv", tmp_path / "scheme" / "prices.csv")
    result = jaxwdn.design(jaxwdn.load(tmp_path / "scheme"))
    assert result.feasible and result.to_dict()["lower_bound"] >= 9_495_163
    assert result.cost <= 9_503_119


def test_tables_are_read_as_people_save_them(tmp_path, capsys):
    nodes = "Survey 2\nID;Ground level (ft);Flow (gpm)\nTap 1;80,5;1,5\nWell;100;\nTotal;;1,5\n"
    pipes = "Start node;End node;Length (mi)\nwell;Tap 1;0,5\n"
    assert init(capsys, tmp_path, nodes, pipes, "--source", "Well").status == 0
    model = read_network(tmp_path / "scheme" / "network.inp")
    assert (model.nodes, model.links, model.units.flow_name) == (("Tap_1", "Well"), ("P1",), "GPM")
    assert model.network.ground == pytest.approx([80.5 * 0.3048, 30.48])
    assert model.network.length == pytest.approx([804.672])
    assert model.loading()[0].demand == pytest.approx([9.4636e-5], rel=1e-4)


@pytest.mark.parametrize(
    ("nodes", "pipes", "said"),
    [
        (NODES, PIPES + "P3,B,Q,5\n", "pipes.csv, line 4: there is no node 'Q'"),
        (NODES + "A,1,1\n", PIPES, "nodes.csv, line 5: node 'A' is also at"),
        (NODES, PIPES + "P1,S,B,5\n", "pipes.csv, line 4: pipe 'P1' is also at"),
        (NODES + "C,1,1\nD,1,1\n", PIPES + "P3,C,D,5\n", "nodes.csv, line 5: no pipes lead"),
        (NODES.replace("100,", "100,3"), PIPES, "nodes.csv, line 2: 'S' is taken for the source"),
        (NODES.replace("80", ""), PIPES, "line 3, column 'elevation': the elevation is missing"),
        (NODES, PIPES.replace("200", "0"), "pipes.csv, line 3: the length is not positive"),
    ],
)
def test_a_fault_is_given_with_its_row(tmp_path, capsys, nodes, pipes, said):
    ended = init(capsys, tmp_path, nodes, pipes)
    assert ended.status == 2 and said in ended.err
    assert not (tmp_path / "scheme").exists()


@pytest.fixture
def manuals_report(tmp_path, capsys):
    nodes, pipes, prices, problem, shown = re.findall(r"(?s)```(?:csv|toml|text)\n(.*?)```", PAGE)
    assert init(capsys, tmp_path, nodes, pipes).status == 0
    (tmp_path / "scheme" / "prices.csv").write_text(prices)
    (tmp_path / "scheme" / "problem.toml").write_text(problem)
    ended = in_process(capsys, "design", tmp_path / "scheme", "--out", tmp_path / "out")
    assert set(shown.splitlines()) <= set(ended.out.splitlines())
    return tmp_path / "out" / "report.html"


def test_the_manuals_scheme_has_the_bill_that_it_shows(manuals_report):
    page = html.unescape(manuals_report.read_text("utf-8"))
    rows = re.findall(r"(?m)^\|(.*\d) \|$", PAGE)
    assert len(rows) == 6
    for row in rows:
        assert "".join(f"<td>{cell.strip()}</td>" for cell in row.split("|")) in page


def test_a_browser_draws_the_long_section(manuals_report):
    if not (browser := shutil.which("chromium")):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("chromium is not on PATH")
    profile = f"--user-data-dir={manuals_report.parent / 'profile'}"
    command = [
        browser,
        "--headless",
        "--no-sandbox",
        profile,
        "--dump-dom",
        manuals_report.as_uri(),
    ]
    page = subprocess.run(command, capture_output=True, encoding="utf-8", timeout=120).stdout
    drawn = re.search(r'(?s)<svg id="section".*?</svg>', page)[0]
    assert re.findall(r'class="grade (\w+)"', drawn) == ["ground", "rest", "peak"]
    for label in ("m from Spring to Ford", "P3: Break-pressure tank", ">PN 10<", ">PN 6<"):
        assert label in drawn
