"""How long a user waits, beside an earlier checkout or EPANET 2.3.5. Needs Linux and a C compiler.

Rows on one core count CPU seconds. `large` and `cores` count wall seconds, on a quiet machine.
"""

import argparse
import os
import shutil
import statistics
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

from experiments import common, workloads
from experiments.peers.epanet import Epanet
from experiments.speed.checkout import Checkout, Evaluator
from validation.markdown import table

Row = tuple[str, str, str, float]  # a measure, ours, what it is compared with, and the ratio
_RATED = ("hanoi", "fossolo", "pescara", "modena", "balerma")
_LARGE = ("large/net6", "large/modena-fire", "periods/c-town")
_PIPES_A_BATCH = 2**20
_TURNS = 7


class Measures:
    def __init__(self, release: Path, data: Path, scratch: Path) -> None:
        self._ours = Checkout(Path(__file__).parents[1], scratch / "ours")
        self._theirs = Checkout(release, scratch / "release")
        for checkout in (self._ours, self._theirs):
            checkout.compile_source()
        self._data, self._scratch = data, scratch
        self._cores = sorted(os.sched_getaffinity(0))[-2:]
        self._one = self._cores[-1:]

    def design(self) -> Iterator[Row]:
        edited = shutil.copytree(self._problem("hanoi").parent, self._scratch / "edited")
        for name, line in (("prices.csv", "36,237.6"), ("problem.toml", 'max_velocity = "9 m/s"')):
            (edited / name).write_text(f"{(edited / name).read_text().rstrip()}\n{line}\n")
        for measure, problem in (
            ("`design hanoi`, empty cache", "hanoi"),
            ("The same again", "hanoi"),
            ("After a size and a velocity limit are added", edited / "problem.toml"),
        ):
            yield self._timed(measure, "design", problem)

    def check(self) -> Iterator[Row]:
        design = self._scratch / "design.csv"
        design.write_text("pipe,diameter (in)\n" + "".join(f"{n},40\n" for n in range(1, 35)))
        rows = [self._timed("`check`", "check", "hanoi", design) for _ in range(3)]
        yield sorted(rows, key=lambda row: row[-1])[1]

    def large(self) -> Iterator[Row]:
        for name in _LARGE:

            def cost(checkout: Checkout, seconds: int, name: str = name) -> float:
                words = "design", self._data / name / "problem.toml", "--time-limit", seconds
                result = checkout.command(self._cores, f"{name}-{seconds}", *words)[1]
                return result["cost"] if result["feasible"] else float("inf")

            theirs = cost(self._theirs, 60)
            for seconds in (30, 15):
                ours, measure = cost(self._ours, seconds), f"{name}: cost in {seconds} s, not 60"
                yield measure, f"{ours:,.0f}", f"{theirs:,.0f}", ours / theirs

    def float32(self) -> Iterator[Row]:
        return self._rates("float32")

    def float64(self) -> Iterator[Row]:
        return self._rates("float64")

    def small(self) -> Iterator[Row]:
        problem, peer = workloads.benchmark(self._data, "hanoi"), Epanet(self._scratch)
        choices = workloads.random_designs(problem, 100)
        with self._ours.evaluator(self._one) as ours:

            def rate(precision: str) -> float:
                return 100 / ours.ask(self._problem("hanoi"), precision, 100).answer().cpu

            for precision in ("float64", "float32"):
                yield _in_turns(
                    f"`evaluate`, 100 Hanoi designs, {precision}, times EPANET",
                    partial(rate, precision),
                    lambda: 100 / min(peer.solve(problem, choices)[0] for _ in range(3)),
                )

    def cores(self) -> Iterator[Row]:
        with (
            self._ours.evaluator(self._cores) as both,
            self._ours.evaluator(self._cores[:1]) as first,
            self._ours.evaluator(self._one) as last,
        ):

            def rate(designs: int, *evaluators: Evaluator) -> Callable[[], float]:
                def measured() -> float:
                    asked = [e.ask(self._problem("hanoi"), "float64", designs) for e in evaluators]
                    return sum(designs / each.answer().wall for each in asked)

                return measured

            for designs in (100, 10_000):
                measure = f"Two cores against one, at {designs:,} designs"
                yield _in_turns(measure, rate(designs, both), rate(designs, last))
            measure = "Two cores against two processes, at 10,000"
            yield _in_turns(measure, rate(10_000, both), rate(10_000, first, last))

    def _rates(self, precision: str) -> Iterator[Row]:
        ratios = []
        with self._ours.evaluator(self._one) as ours, self._theirs.evaluator(self._one) as theirs:
            for name in _RATED:
                designs = _PIPES_A_BATCH // len(workloads.benchmark(self._data, name).pipes)
                asked = self._problem(name), precision, designs
                rates = (
                    lambda e=each, a=asked: a[-1] / e.ask(*a).answer().cpu
                    for each in (ours, theirs)
                )
                yield (row := _in_turns(f"Designs a second, {precision}: {name}", *rates))
                ratios.append(row[-1])
        yield f"Their geometric mean, {precision}", "", "", statistics.geometric_mean(ratios)

    def _timed(self, measure: str, *words: object) -> Row:
        found = [each.command(self._one, "design", *words) for each in (self._ours, self._theirs)]
        ours, theirs = (
            f"{seconds.cpu:.2f} s for {result['cost']:,.0f}" for seconds, result in found
        )
        return measure, ours, theirs, found[0][0].cpu / found[1][0].cpu

    def _problem(self, name: str) -> Path:
        return self._data / "benchmarks" / name / "problem.toml"


def _in_turns(measure: str, ours: Callable[[], float], theirs: Callable[[], float]) -> Row:
    """Medians of rates that are taken in turn, so that a busy machine slows both alike."""
    turns = [(ours(), theirs()) for _ in range(_TURNS)]
    first, second = (f"{statistics.median(each):,.0f} /s" for each in zip(*turns, strict=True))
    return measure, first, second, statistics.median(a / b for a, b in turns)


def main() -> None:
    names = [name for name in vars(Measures) if not name.startswith("_")]
    flags = argparse.ArgumentParser("python -m experiments.waiting", description=__doc__)
    flags.add_argument("release", type=Path, help="a checkout of the release to compare with")
    flags.add_argument("--rows", nargs="+", choices=names, default=names, help="default: all")
    flags.add_argument("--out", type=Path, default=Path("out/waiting"), help="default: %(default)s")
    workloads.add_data_flag(flags)
    arguments, rows = flags.parse_args(), []
    if not (arguments.release / "jaxwdn").is_dir():
        flags.error(f"{arguments.release} is not a checkout of jaxwdn")
    arguments.out.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory() as scratch:
        measures = Measures(arguments.release.resolve(), arguments.data.resolve(), Path(scratch))
        for name in arguments.rows:
            for *cells, ratio in getattr(measures, name)():
                rows.append((*cells, f"{ratio:.3g}"))
                common.say(" | ".join(rows[-1]))
    common.write(arguments.out / "waiting.md", table(("Measure", "Now", "Against", "Ratio"), rows))


if __name__ == "__main__":
    main()
