"""Compare the JAX solver with EPANET 2.2 and WNTR, on networks as drawn and with random designs.

Exit status: 0 if nothing disagrees, 1 if something does, 2 for bad input.
"""

import argparse
import importlib.resources
import multiprocessing
import sys
import warnings
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import jax

from jaxwdn._devices import core_count
from jaxwdn._epanet.library import library_path
from jaxwdn._epanet.reader import read_network
from jaxwdn._errors import Fault, InputError, InputWarning
from jaxwdn._files import prepare_folder, write_together
from validation import findings, peers
from validation.findings import Finding
from validation.study import study

_OUTPUTS = ("table.md", "designs.csv", "heads.png")
_MOST_PROCESSES = 8  # each holds JAX and WNTR, about 1 GB


def main(words: Sequence[str] | None = None) -> int:
    arguments = _parse(words)
    paths = arguments.files or default_networks()
    try:
        prepare_folder(arguments.out, _OUTPUTS, paths)
    except InputError as error:
        print(error, file=sys.stderr)
        return 2

    found = []
    for done, result in enumerate(_examine_all(paths, arguments), 1):
        if isinstance(result, Finding):
            found.append(result)
        progress = f"{done}/{len(paths)} {result.name}" if isinstance(result, Finding) else result
        print(progress, file=sys.stderr, flush=True)
    if not found:
        return 2

    table = findings.table(found)
    contents = table.encode(), findings.every_design(found).encode(), findings.plot(found)
    write_together({arguments.out / name: c for name, c in zip(_OUTPUTS, contents, strict=True)})
    failed = [f.name for f in found if any(case.disagrees for case in f.cases)]
    print(table)
    print(f"Disagreement on {', '.join(failed)}." if failed else "No disagreement.")
    print(f"Wrote {', '.join(_OUTPUTS)} in {arguments.out}.")
    return 1 if failed else 2 if len(found) < len(paths) else 0


def default_networks() -> list[Path]:
    examples = Path(str(importlib.resources.files("jaxwdn"))) / "_examples"
    shipped = library_path().parents[3] / "library" / "networks"
    return [*sorted(examples.glob("*/network.inp")), *sorted(shipped.glob("*.inp"))]


def _parse(words: Sequence[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m validation", description=__doc__)
    add = parser.add_argument
    add("files", nargs="*", type=Path, help="by default, the examples and WNTR's networks")
    add("--out", type=Path, default=Path("out/validation"), help="default %(default)s")
    add("--designs", type=int, default=16, help="random ones for each network; default 16")
    add("--seed", type=int, default=0)
    add("--epanet-only", action="store_true", help="leave out WNTR's slow simulators")
    arguments = parser.parse_args(words)
    if arguments.designs < 1 or arguments.seed < 0:
        parser.error("--designs must be at least 1, and --seed at least 0")
    return arguments


def _examine_all(
    paths: list[Path], arguments: argparse.Namespace
) -> Iterator[Finding | InputError]:
    """Nearly all of the time goes on compiling, which takes one core for each network."""
    examine = partial(
        _examine,
        designs=arguments.designs,
        seed=arguments.seed,
        with_wntr=not arguments.epanet_only,
    )
    processes = min(len(paths), core_count(), _MOST_PROCESSES)
    if processes == 1 or jax.default_backend() != "cpu":
        yield from map(examine, paths)
        return
    with ProcessPoolExecutor(processes, multiprocessing.get_context("spawn")) as pool:
        yield from pool.map(examine, paths)


def _examine(path: Path, designs: int, seed: int, with_wntr: bool) -> Finding | InputError:
    try:
        with warnings.catch_warnings(action="ignore", category=InputWarning):
            model = read_network(path)
    except InputError as error:
        return error
    if not (model.network.is_pipe & ~model.timetable.closed).any():
        return InputError(Fault(str(path), "there is no open pipe to design", "Leave the file out"))
    result = study(model, designs, seed)
    others = {
        peer: peers.difference(peer, path, model, result.drawn_heads) if with_wntr else "not run"
        for peer in peers.PEERS
    }
    name = path.resolve().parent.name if path.stem == "network" else path.stem
    return Finding(name, len(model.links), result.cases, others)
