"""The network of a survey, with a commented problem.toml and a price list of plastic pipe."""

from collections.abc import Sequence
from pathlib import Path

from jaxwdn._problem.quantities import own_unit
from jaxwdn._problem.survey import read_survey

_OUTSIDES = (25, 32, 40, 50, 63, 75, 90, 110, 125, 160, 200, 250, 315, 400)  # mm
_RATIOS = {6: 26, 10: 17, 16: 11}  # the SDR of each PN, in PE100
_TEMPLATE = """\
# Edit this file and prices.csv, whose prices are made up. Then run: jaxwdn design problem.toml
# Paths are relative to this file. Remove a line's leading # to use it.
name = "Gravity scheme"
network = "network.inp"

[[decision]]
pipes = "all"
catalogue = "prices.csv"  # a row for each size and class; may also have a column roughness
# telescopic = true  # no pipe is larger than the one that feeds it

# [[decision]]
# valve_sites = "all"  # pipes that may get a pressure-reducing valve where they start
# settings = [{settings}]  # 0 is a break-pressure tank
# cost = 2000  # of each
# at_most = 4

[limits]
min_pressure = "{least}"  # at every junction, under the demands of the table
# surge = "{surge}"  # kept in hand below each pipe's class
# max_velocity = "{velocity}"

# [[loading]]
# name = "peak"
# demand_factor = 3  # if the table has the day's mean demands
"""
# Each value in SI and in US units.
_CUSTOMARY = {
    "settings": ('"0 m", "15 m", "30 m"', '"0 psi", "20 psi", "40 psi"'),
    "least": ("7 m", "10 psi"),
    "surge": ("2 bar", "30 psi"),
    "velocity": ("2 m/s", "7 ft/s"),
}


def survey_files(
    nodes: Path, pipes: Path, sources: Sequence[str]
) -> tuple[dict[str, bytes], list[str]]:
    """By name, the files to write; and how the tables were read."""
    network, units, notes = read_survey(nodes, pipes, sources)
    problem = _TEMPLATE.format(**{key: each[units.us] for key, each in _CUSTOMARY.items()})
    unit, length = own_unit("length", units)
    rows = [f"outer diameter (mm),PN,SDR,cost (per {unit})"] + [
        f"{size},{rating},{ratio},{(3 + 0.012 * size**2 / ratio) * length:.2f}"
        for size in _OUTSIDES
        for rating, ratio in _RATIOS.items()
    ]
    prices = "\n".join([*rows, ""]).encode()
    return {"network.inp": network, "problem.toml": problem.encode(), "prices.csv": prices}, notes
