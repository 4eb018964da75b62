"""What a faulty problem.toml is told."""

import re

import pytest

import jaxwdn

GOOD = """\
network = "network.inp"
[[decision]]
pipes = ["P1"]
catalogue = "prices.csv"
[limits]
min_pressure = "20 m"
"""
BAD = """\
network = "network.inp"
fixed_costs = 10

[[decision]]
pipes = [
  "P1",
  "P22",
]
catalogue = "empty.csv"

[[decision]]
pipes = ["P3", "P1"]
catalogue = "negative.csv"

[limits]
min_pressure = "45 m"
max_velocity = "2 psi"
exempt = ["J33"]
"""


def faults(folder, text):
    (folder / "problem.toml").write_text(text, encoding="utf-8")
    with pytest.raises(jaxwdn.InputError) as raised:
        jaxwdn.load("problem.toml")
    return str(raised.value).splitlines()


def test_every_fault_is_told_at_once_with_its_place_and_remedy(folder):
    (folder / "empty.csv").write_text("diameter,cost\n")
    (folder / "negative.csv").write_text("diameter,cost\n100,5\n200,-5\n")
    expected = [
        r"problem.toml, line 2 .*unknown key 'fixed_costs'.*nearest known key is 'fixed_cost'",
        r"problem.toml, line 7 \(decision 1, pipes\): there is no pipe 'P22'.*nearest is 'P2'",
        r"empty.csv, line 1: the catalogue is empty. Add a row",
        r"problem.toml, line 12 .*decision 1 already decides pipe P1. Put each pipe in one",
        r"negative.csv, line 3: the price is negative. Give a price",
        r"problem.toml, line 17 .*'psi' is a unit of pressure, not of velocity. Use one of m/s",
        r"problem.toml, line 18 .*there is no junction 'J33'.*nearest is 'J3'",
        r"problem.toml, line 16 .*no source or pump is high enough for junction J4.* Check the",
    ]
    for fault, pattern in zip(faults(folder, BAD), expected, strict=True):
        assert re.match(pattern, fault), fault


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"20 m"', "20 m", "line 6: this is not valid TOML.*text in quotes"),
        ('"20 m"', "“20 m”", "line 6.*straight quotes"),
        ('"20 m"', "20,5", "line 6.*decimal point"),
        ('"20 m"', "nan", "line 6.*not a finite number"),
        ('"20 m"', '"1,200 m"', "thousands or decimals"),
        ('"20 m"', '"20 m"\nmax_pressure = 10', "line 7.*min_pressure is above max_pressure"),
        ('"20 m"', '"20 m"\nmax_velocity = 0', "line 7.*not positive"),
        ('"20 m"', '"20 m"\napplies_to = "demands"', "line 7.*nearest is 'demand'"),
        ('"20 m"', '"20 m"\nfixed_cost = 1', "line 7.*Put it at the top"),
        ('min_pressure = "20 m"', "", "no limit applies anywhere"),
        ("[limits]", "[limit]", "line 5.*nearest known key is 'limits'"),
        ("catalogue", "catalog", "line 4.*nearest known key is 'catalogue'"),
        (
            "prices.csv",
            "price.csv",
            "line 4.*no file price.csv.*nearest file there is 'prices.csv'",
        ),
        ("prices.csv", r"data\new.csv", "line 4.*Write paths with /"),
        ("network.inp", "net.inp", "line 1.*there is no file net.inp"),
        ('["P1"]', '["V"]', "line 3.*pumps and valves cannot be sized: V"),
        ('["P1"]', "[]", "line 3.*no pipe is selected"),
        ('["P1"]', '{ tag = "olde" }', "line 3.*no pipe has the tag 'olde'.*nearest is 'old'"),
        ('["P1"]', '["P1"]\nactions = ["duplicat"]', "line 4.*nearest is 'duplicate'"),
        ('["P1"]', '["P1"]\nactions = ["clean"]', "'cleaned_roughness' is missing"),
        ('["P1"]', '["P1"]\nsame_size = "no"', "line 4.*not true or false"),
        ("[[decision]]", "fixed_cost = -1\n[[decision]]", "line 2.*negative"),
    ],
)
def test_one_slip_is_one_fault(folder, old, new, message):
    (fault,) = faults(folder, GOOD.replace(old, new))
    assert re.search(message, fault), fault


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ('time = "teatime"', "not a time"),
        ("demand_factor = -1", "negative"),
        ('closed = ["P9"]', "there is no link 'P9'"),
        ('name = "usual"', "two loadings are called 'usual'"),
        ('fire = { flow = "30 m", at = ["J1"] }', "not of flow"),
        ('fire = { flow = 30, at = ["R"] }', "reservoir or tank"),
        ("fire = { flow = 30, at = [] }", "no junction is selected"),
        ("fire = { flow = 30 }", "'at' is missing"),
        ("fire = 30", "not a table of keys"),
    ],
)
def test_a_slip_in_the_second_loading(folder, line, message):
    (fault,) = faults(folder, f'{GOOD}[[loading]]\nname = "usual"\n[[loading]]\n{line}\n')
    assert fault.startswith("problem.toml, line 10 (loading 2")
    assert message in fault


def test_a_faulty_network_does_not_hide_the_other_files_faults(folder, edit):
    edit("1000 300", "1000 wide")
    (folder / "prices.csv").write_text("diameter,cost\n100,-5\n")
    found = "\n".join(faults(folder, GOOD.replace('"20 m"', '"20 m/s"')))
    assert re.search(r"network.inp, line 10.*wide", found)
    assert "the price is negative" in found
    assert "a unit of velocity, not of pressure" in found


def test_another_networks_table_does_not_flood_the_terminal(folder):
    (folder / "nodes.csv").write_text("node,demand\n" + "".join(f"N{i},1\n" for i in range(500)))
    found = faults(folder, f'{GOOD}nodes = "nodes.csv"')
    assert len(found) == 11
    assert "490 more junctions are unknown" in found[-1]


@pytest.mark.parametrize(
    ("source", "message"), [("hanio", "nearest is 'hanoi'"), ("network.inp", "jaxwdn init")]
)
def test_loading_what_is_not_a_problem(folder, source, message):
    with pytest.raises(jaxwdn.InputError, match=message):
        jaxwdn.load(source)


@pytest.mark.parametrize("codec", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_problem_saved_on_windows_is_read_from_any_folder(folder, monkeypatch, codec):
    (folder / "data").mkdir()
    (folder / "prices.csv").rename(folder / "data" / "prices.csv")
    text = 'name = "Café"\n' + GOOD.replace('"prices.csv"', r"'data\prices.csv'")
    (folder / "problem.toml").write_bytes(text.replace("\n", "\r\n").encode(codec))
    monkeypatch.chdir(folder / "data")
    problem = jaxwdn.load(folder)
    assert (problem.name, problem.option_counts) == ("Café", (4,))
