"""On random networks with tanks, controls, rules and outages, "feasible" stands up to scrutiny.

JAXWDN_EXAMPLES sets how many are tried.
"""

import ctypes
import os
from collections import Counter
from importlib import metadata
from typing import NamedTuple

import numpy as np
import pytest

import jaxwdn
from jaxwdn._confirm.judge import Judge
from jaxwdn._epanet import codes
from jaxwdn._epanet.library import library_path

JUNCTIONS, LEAST = 4, 5.0


class Drawn(NamedTuple):
    text: str
    orders: list[tuple[str, str]]  # each control or rule, with the link that it sets
    out: str | None
    areas: np.ndarray
    spills: np.ndarray

    def file(self, outage):
        gone = self.out if outage else None
        orders = "".join(order for link, order in self.orders if link != gone)
        return self.text + orders + f"[STATUS]\n{gone} Closed\n" * bool(gone)


def draw(random):
    pick, between = random.choice, random.uniform
    lines = ["[JUNCTIONS]", *(f"J{j} {between(0, 15):.1f} {between(1, 6):.1f} D" for j in range(4))]
    lines += ["[RESERVOIRS]", f"R {pick([48, 53, 58, 70])}", "Well 10", "[TANKS]"]
    diameters, spills = pick([3, 6, 12, 30], 2), random.random(2) < 0.2
    for tank, (diameter, spill) in enumerate(zip(diameters, spills, strict=True)):
        lines.append(
            f"T{tank} 50 {between(1, 5):.1f} 0.5 6 {diameter} 0 * {('NO', 'YES')[int(spill)]}"
        )
    lines += ["[PIPES]", f"P0 R J0 {between(300, 3000):.0f} {pick([100, 150, 250])} 120"]
    lines += (f"P{j + 1} J{j} J{(j + 1) % 4} {between(200, 900):.0f} 150 120" for j in range(4))
    for tank in range(2):
        ends = " ".join(random.permutation([f"T{tank}", f"J{random.integers(4)}"]))
        lines.append(f"P{tank + 5} {ends} {pick(['1 600', '200 150', '500 100'])} 120")
    lines += ["[PUMPS]", f"U Well {pick(['J1', 'J2', 'T0'])} HEAD C"]
    lines += ["[CURVES]", f"C {between(3, 15):.0f} 45"]
    lines += ["[PATTERNS]", "D " + " ".join(f"{factor:.2f}" for factor in between(0.2, 2, 6))]
    lines += ["[TIMES]", "Duration 12", "Pattern Timestep 2", "[OPTIONS]", "Units LPS", ""]
    links, orders = [*(f"P{link}" for link in range(7)), "U"], []
    for number in range(random.integers(5)):
        link, (status, other) = pick(links), random.permutation(["OPEN", "CLOSED"])
        hour, tank, level = random.integers(1, 12), f"T{random.integers(2)}", between(1, 5.5)
        side, rule = pick(["ABOVE", "BELOW"]), f"[RULES]\nRULE {number}\nIF"
        then = f"THEN LINK {link} STATUS IS {status}\n"
        kinds = [
            f"[CONTROLS]\nLINK {link} {status} AT TIME {hour}\n",
            f"[CONTROLS]\nLINK {link} {status} IF NODE {tank} {side} {level:.1f}\n",
            f"{rule} TANK {tank} LEVEL {side} {level:.1f}\n{then}",
            f"{rule} SYSTEM TIME >= {hour}\n{then}ELSE LINK {link} STATUS IS {other}\n",
        ]
        orders.append((link, pick(kinds)))
    out = str(pick(links[1:])) if random.random() < 0.5 else None
    return Drawn("\n".join(lines), orders, out, np.pi / 4 * diameters**2, spills)


def simulated(library, path):
    """The times, and the heads and net inflows of the nodes at each, with none of our code."""
    project, time, step = ctypes.c_void_p(), ctypes.c_long(), ctypes.c_long(1)
    library.EN_createproject(ctypes.byref(project))
    assert not library.EN_open(project, os.fsencode(path), os.fsencode(os.devnull), b"")
    library.EN_setoption(project, codes.ACCURACY, ctypes.c_double(1e-6))
    library.EN_setoption(project, codes.EXTRA_TRIALS, ctypes.c_double(0))

    def read(code, value=ctypes.c_double()):  # noqa: B008
        get = library.EN_getnodevalue
        return [get(project, n, code, ctypes.byref(value)) or value.value for n in range(1, 9)]

    library.EN_openH(project)
    library.EN_initH(project, 0)
    rows = []
    while step.value:
        library.EN_runH(project, ctypes.byref(time))
        rows.append((time.value, read(codes.HEAD), read(codes.DEMAND)))
        library.EN_nextH(project, ctypes.byref(step))
    library.EN_closeH(project)
    library.EN_deleteproject(project)
    return map(np.array, zip(*rows, strict=True))


@pytest.fixture(scope="module")
def newer():
    try:
        files = metadata.files("owa-epanet")
    except metadata.PackageNotFoundError:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("EPANET 2.3 needs owa-epanet")
    names = ("libepanet2.", "epanet2.dll")
    return ctypes.CDLL(str(next(file.locate() for file in files if file.name.startswith(names))))


def test_what_is_feasible_balances_its_water_and_holds_in_epanet_2_3(tmp_path, newer):
    older, path, seen = ctypes.CDLL(str(library_path())), tmp_path / "net.inp", Counter()
    for seed in range(int(os.environ.get("JAXWDN_EXAMPLES", 80))):
        drawn = draw(np.random.default_rng(seed))
        path.write_text(drawn.file(outage=False))
        loading = {"duration": 12, "closed": [drawn.out] * bool(drawn.out)}
        decisions = [{"pipes": ["P1"], "actions": ["keep"]}]
        try:
            problem = jaxwdn.Problem(path, decisions, {"min_pressure": LEAST}, [loading])
        except jaxwdn.InputError as error:
            assert "a path from a source" in str(error), seed
            continue
        with Judge(problem._formulation) as judge:
            verdict = judge(np.zeros(1, int))
        seen["out of balance"] += any("yet" in failure for failure in verdict.failures)
        if not verdict.feasible:
            continue

        path.write_text(drawn.file(outage=True))
        times, heads, inflows = simulated(older, path)
        moved = np.diff(times) @ inflows[:-1, -2:] / 1000
        lost = moved - (heads[-1, -2:] - heads[0, -2:]) * drawn.areas
        # A step that ends at a full or empty tank rounds by a second or two of its flow.
        slack = 2 * np.abs(inflows[:, -2:]).sum(axis=0) / 1000 + 0.006 * drawn.areas + 0.15
        assert (np.where(drawn.spills, -lost, np.abs(lost)) <= slack).all(), seed
        elevation = problem._formulation.model.network.elevation
        assert (heads[:, :JUNCTIONS] - elevation).min() > LEAST - 0.01, seed

        _, heads, _ = simulated(newer, path)
        apart = np.abs(heads[:, :JUNCTIONS].min(axis=0) - elevation - verdict.pressures[0]).max()
        warned = any("EPANET 2.3" in warning for warning in verdict.warnings)
        assert apart < 0.05 or warned, seed
        seen["agrees" if apart < 0.05 else "differs"] += 1
        seen["unwarned"] += not warned
    print(seen)
    assert min(seen["out of balance"], seen["agrees"], seen["unwarned"]) >= 3
