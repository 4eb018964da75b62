"""Price lists and node tables as people save them."""

import re
import tracemalloc
import unicodedata
import zipfile

import openpyxl
import pytest

from jaxwdn import InputError, InputWarning

CLEAN = "diameter (mm),cost (per m)\n100,20.5\n152.4,985\n1000,1230.25\n"
EXPECTED = [(0.1, 20_500), (0.1524, 985_000), (1, 1_230_250)]  # for the 1000 m of P1


@pytest.fixture
def read(folder, build):
    def read(content, **keys):
        raw = content if isinstance(content, bytes) else content.encode()
        (folder / "list.csv").write_bytes(raw)
        return sizes(build(catalogue="list.csv", **keys))

    return read


def sizes(problem):
    return [(round(o.diameter, 9), round(o.cost, 3)) for o in problem.options[0]]


def save(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)


SAVED = {
    "semicolons": "Diameter (mm);Cost\n100;20,5\n152,4;985\n1000;1230,25\n",
    "tabs": CLEAN.replace(",", "\t"),
    "separator line": "sep=;\ndiameter;cost\n100;20.5\n152.4;985\n1000;1230.25\n",
    "quoted commas": 'diameter,cost\n100,"20,5"\n"152,4",985\n1000,"1230,25"\n',
    "thousands": 'diameter,cost\n100,$20.50\n152.4,$985.00\n"1,000","$1,230.25"\n',
    "continental": "Durchmesser;Preis €/m\n100;20,50 €\n152,4;985,- €\n1.000;1.230,25 €\n",
    "spaces": "diamètre;prix\n100;20,5\n152,4;985\n1\u202f000;1\xa0230,25 EUR\n",
    "apostrophes": "size;price\n100;CHF 20.5\n152.4;CHF 985\n1'000;CHF 1'230.25\n",
    "utf-8 mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-be"),
    "code page": CLEAN.replace("per m", "€/m").replace("diameter", "Diámetro").encode("cp1252"),
    "old mac": CLEAN.replace("\n", "\r"),
    "zero width": CLEAN.replace("meter", "me\u200bter").replace("985", "\ufeff985\u200e"),
    "title": f"Sizes, prices\nValid until May,\n\n{CLEAN}",
    "blank and unsorted": "cost,diameter\n\n1230.25,1000\n,\n20.5,100\n985,152.4\n20.5,100\n",
    "capitals": CLEAN.upper(),
    "row of units": "Size,Unit price\nmm,$/m\n100,20.5\n152.4,985\n1000,1230.25\n",
    "units in cells": "size,rate\nDN100,20.5/m\n6 in,985\n1 m,1230.25\n",
    "other units": "Dia. [cm],Cost per 100 m\n10,2050\n15.24,98500\n100,123025\n",
    "remarks": f"{CLEAN}Total,2235.75\nPrices exclude tax,\n",
    "maker's list": "Code,Outer diameter,Inner diameter,Price\n"
    "a,110,100,20.5\nb,170,152.4,985\nc,1100,1000,1230.25\n",
}


@pytest.mark.parametrize("content", SAVED.values(), ids=SAVED)
def test_a_saved_price_list_gives_the_clean_result(read, content):
    assert read(content) == EXPECTED


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("diameter\tcost\n100\t1,234\n", r"line 2, column 'cost': '1,234' is ambiguous"),
        ("diameter,cost\n100,20,5\n", "line 2: the row has more cells than the header's 2"),
        ("diameter,cost\n100,#REF!\n", "'#REF!' is not a number"),
        ("diameter,cost\n100,nan\n", "'nan' is not a number"),
        ("diameter (in),cost\n1½,20\n", "'1½' is not a number"),
        ("diameter,cost\n100,(20)\n", "line 2: the price is negative"),
        ("diameter,cost\n100,−20\n", "line 2: the price is negative"),
        ("diameter,cost\n100,20\n150,\n", "line 3: the price is missing"),
        ("diameter,cost\n100,20\n150\n", "line 3: the price is missing"),
        ("diameter,cost\n100,20\n100,21\n", "line 3: this diameter is listed with other values"),
        ("diameter,cost\n0,5\n100,20\n", "line 2: a diameter of 0 means that no pipe is laid"),
        ("diameter (psi),cost\n100,20\n", "'psi' is a unit of pressure, not of diameter"),
        ("diameter,cost (per tonne)\n100,20\n", "'tonne' is not a known unit of length"),
        ("diameter,cost,roughness (mm)\n100,20,1\n", "a coefficient with no unit"),
        ("diameter,cost,roughnes\n100,20,130\n", "Name it 'roughness'"),
        ("diameter,cost\n", "the catalogue is empty"),
        ("100,20\n150,30\n", "no row names the columns diameter and cost"),
        ("", "the table is empty"),
        (b"\xd0\xcf\x11\xe0 and so on", "old .xls workbook"),
        (b"PK\x03\x04 cut short", "not a readable .xlsx workbook"),
    ],
)
def test_a_price_list_that_cannot_be_trusted_is_refused(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_the_problem_names_one_of_two_price_columns(read):
    content = "diameter,Cost in field,Cost in road\n300,2,5\n"
    assert read(content, cost_column="road") == [(0.3, 5000)]
    with pytest.raises(InputError, match="'cost' matches 2 columns"):
        read(content, cost_column="cost")


def test_a_workbook_with_notes_and_numbers_stored_as_text(folder, build):
    rows = [["Price list"], [], [None, "Diameter (mm)", "Cost"], [None, 100, "20.5"]]
    rows += [[None, 152.4, 985], [None, "1000", 1230.25]]
    save(folder / "list.xlsx", Notes=[["Ask before ordering"]], Prices=rows)
    assert sizes(build(catalogue="list.xlsx")) == EXPECTED
    save(folder / "list.xlsx", Old=rows, New=rows)
    with pytest.raises(InputError, match="2 sheets hold such a table"):
        build(catalogue="list.xlsx")


def test_a_formula_with_no_value_is_not_a_blank(folder, build):
    save(folder / "nodes.xlsx", Nodes=[["node", "min_pressure"], ["J1", "=5*5"]])
    with pytest.raises(InputError, match=r"row 2.*has no stored value"):
        build({"min_pressure": 20, "nodes": "nodes.xlsx"})


def test_what_was_understood_is_told(folder, build):
    (folder / "list.csv").write_text("Maker,Size,Price ($/ft)\nAcme,300,2\n")
    assert build(catalogue="list.csv")._formulation.understood == (
        "list.csv: 1 size; read 'Size' as diameter in mm (the network's unit), "
        "'Price ($/ft)' as cost per ft; not used: 'Maker'",
    )


@pytest.mark.parametrize(
    ("name", "cell"),
    [
        ("J4", b"j4"),
        ("007", b"7"),
        ("007", b'="007"'),
        ("=J4", b"'=J4"),
        ("Total", b"Total"),
        ("Élysée", unicodedata.normalize("NFD", "Élysée").encode()),
        ("涪贩枯嘲", "涪贩枯嘲".encode("gbk")),
        ("Уз1", "Уз1".encode("cp1251")),
    ],
)
def test_a_junction_is_found_as_a_spreadsheet_spells_it(folder, build, edit, name, cell):
    edit("J4", name)
    (folder / "nodes.csv").write_bytes(b"Junction ID,Min. pressure\n%b,25\nSum,25\n" % cell)
    (case,) = build({"min_pressure": 20, "nodes": "nodes.csv"})._formulation.cases
    assert case.limits["min_pressure"].tolist() == [20, 20, 20, 25, 20]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("node,min_pressure\nJ11,25\n", "line 2: there is no junction 'J11'.*nearest is 'J1'"),
        ("node,min_pressure\n,25\n", "line 2: no junction is named"),
        ("node,min_pressure\nR,25\n", "'R' is a reservoir or tank"),
        ("node,demand\nJ1,2\nJ1,3\n", "line 3: junction 'J1' has another demand further up"),
        ("node,demand,pressure\nJ1,2,30\n", "the column 'pressure' is unknown"),
        ("node,demand (m)\nJ1,2\n", "not of flow"),
    ],
)
def test_a_node_table_that_cannot_be_trusted_is_refused(folder, build, content, message):
    (folder / "nodes.csv").write_text(content)
    with pytest.raises(InputError, match=message):
        build({"min_pressure": 20, "nodes": "nodes.csv"})


def test_an_empty_node_table_gets_a_warning(folder, build):
    (folder / "nodes.csv").write_text("node,demand\nJ1,\n")
    with pytest.warns(InputWarning, match="gives no values"):
        build({"min_pressure": 20, "nodes": "nodes.csv"})


LARGE = {
    "rows": (lambda: "100,20\n" * 7_100_000, "more than 2,000,000 lines"),
    "long rows": (lambda: f"100,20,{'x' * 40}\n" * 1_030_000, "more than 20,000 rows"),
    "one row": (lambda: "," * 49_900_000, "longer than 1,000,000 characters"),
    "columns": (lambda: "100,20" + ",1" * 200, "line 2: the table has more than 200 columns"),
    "cells": (lambda: "100,20\n" * 4000 + "1," * 101, "more than 400,000 cells"),
    "sizes": (lambda: "".join(f"{50 + i},20\n" for i in range(1001)), "has 1,001 sizes"),
}


@pytest.mark.parametrize(("rows", "message"), LARGE.values(), ids=LARGE)
def test_a_price_list_past_a_limit_is_refused_in_little_memory(folder, build, rows, message):
    (folder / "list.csv").write_text(f"diameter,cost,note\n{rows()}", newline="")
    build()  # so that imports are not counted
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=message):
            build(catalogue="list.csv")
        assert tracemalloc.get_traced_memory()[1] < 250e6
    finally:
        tracemalloc.stop()


def test_a_workbook_past_a_limit_is_refused_and_not_cut_short(folder, build):
    save(folder / "list.xlsx", Prices=[["diameter", "cost"], [100, 20, *[None] * 200, 1]])
    with pytest.raises(InputError, match="row 2: the table has more than 200 columns"):
        build(catalogue="list.xlsx")
    for number, xml, message in (
        (2, b"<row>" + b"<c/>" * 600_000 + b"</row>", "a row is longer than"),
        (3, b"<row/>" * 8_400_000, "sheets unpack to more than 50 MB"),
    ):
        with zipfile.ZipFile(folder / "list.xlsx", "a", zipfile.ZIP_DEFLATED) as book:
            book.writestr(f"xl/worksheets/sheet{number}.xml", xml)
        with pytest.raises(InputError, match=message):
            build(catalogue="list.xlsx")


def test_a_formula_gives_the_value_that_was_saved_with_it(folder, build):
    save(folder / "typed.xlsx", Prices=[["diameter", "cost"], [100, "=4*5"]])
    with zipfile.ZipFile(folder / "typed.xlsx") as old, zipfile.ZipFile("list.xlsx", "w") as new:
        for name in old.namelist():
            new.writestr(name, re.sub(rb"<v ?/>|<v></v>", b"<v>20</v>", old.read(name)))
    assert sizes(build(catalogue="list.xlsx")) == [(0.1, 20_000)]


def test_a_table_of_faults_lists_only_the_first(read):
    with pytest.raises(InputError, match="more faults follow") as caught:
        read("diameter,cost\n" + "100,-1\n" * 1500)
    assert len(caught.value.faults) == 1001
