import pytest

import jaxwdn

# Litres a second and metres. P5 is drawn closed, and V is a valve.
NETWORK = """\
[JUNCTIONS]
 J1 10 20 day
 J2 12 15 day
 J3 8 25
 J4 30 0
 J5 9 2
[RESERVOIRS]
 R 70
[PIPES]
 P1 R J1 1000 300 100
 P2 J1 J2 500 150 90
 P3 J1 J3 600 200 110
 P4 J2 J4 400 100 130
 P5 J2 J3 250 100 130 0 Closed
[VALVES]
 V J3 J5 100 PRV 45
[TAGS]
 LINK P2 old
 LINK P3 old
 LINK P5 planned
 NODE J1 old
[PATTERNS]
 day 0.5 1 2
[TIMES]
 PATTERN TIMESTEP 8:00
[OPTIONS]
 UNITS LPS
[END]
"""
PRICES = """\
diameter (mm),cost (per m),roughness,clean_cost (per m)
100,20.5,140,8
150,31,135,9.5
200,48.25,130,11
300,1090,,14
"""


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """The working folder, with network.inp and prices.csv."""
    (tmp_path / "network.inp").write_text(NETWORK)
    (tmp_path / "prices.csv").write_text(PRICES)
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def build(folder):
    """Makes a problem that sizes P1 for 20 m, with any keys of the one decision changed."""

    def build(limits=None, loadings=None, network="network.inp", **decision):
        decisions = [{"pipes": ["P1"], "catalogue": "prices.csv"} | decision]
        return jaxwdn.Problem(network, decisions, limits or {"min_pressure": 20}, loadings)

    return build


@pytest.fixture
def edit(folder):
    """Replaces text in the network, or in another file."""

    def edit(old, new, name="network.inp"):
        text = (folder / name).read_text(encoding="utf-8")
        assert old in text
        (folder / name).write_text(text.replace(old, new), encoding="utf-8")

    return edit
