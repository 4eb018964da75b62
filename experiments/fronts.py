"""Draws each benchmark's front over the published one, and says how much of that it covers."""

import json

import numpy as np
from matplotlib.figure import Figure

import jaxwdn
from experiments import common
from experiments.workloads import add_data_flag, benchmark
from validation.markdown import table

SECONDS = {
    **dict.fromkeys(("two-loop", "bakryan", "new-york", "blacksburg", "hanoi"), 60),
    **dict.fromkeys(("fossolo", "pescara", "modena", "balerma"), 300),
    "exeter": 1200,
}
_ROUNDING = 2e-4  # of the published resiliences


def main() -> None:
    flags = common.parser("fronts", __doc__)
    add_data_flag(flags)
    flags.add_argument("problems", nargs="*", default=list(SECONDS))
    flags.add_argument("--time-limit", type=float, help="default: each problem's own")
    flags.add_argument("--seed", type=int, default=0)
    flags.add_argument("--redraw", action="store_true", help="use the fronts already in --out")
    arguments = flags.parse_args()
    devices, rows = common.start(arguments), []
    names = arguments.problems[: 1 if arguments.quick else None]
    figure = Figure((12, 3 * -(-len(names) // 3)), layout="constrained")
    for place, name in enumerate(names, 1):
        if not arguments.redraw:
            problem, limit = benchmark(arguments.data, name), arguments.time_limit or SECONDS[name]
            jaxwdn.tradeoff(problem, seed=arguments.seed, time_limit=limit).save(
                arguments.out / name
            )
        designs = json.loads((arguments.out / name / "front.json").read_text())["designs"]
        costs, ours = np.array([(each["cost"], each["resilience"]) for each in designs]).T
        published = arguments.data / "benchmarks" / name / "front.csv"
        at, theirs = np.loadtxt(published, delimiter=",", skiprows=1).T
        gains = np.append(0, ours)[np.searchsorted(costs, at * (1 + 1e-6) + 1, "right")] - theirs
        figures = f"{np.mean(gains >= -_ROUNDING):.1%}", f"{gains.mean():+.5f}", f"{costs[0]:,.0f}"
        rows.append([name, f"{len(costs):,}", *figures])
        common.say(", ".join(rows[-1]))
        axes = figure.add_subplot(-(-len(names) // 3), 3, place, title=name, xscale="log")
        axes.tick_params(which="minor", labelbottom=costs[-1] < 3 * costs[0])
        axes.plot(at, theirs, color="#c9a9a0", linewidth=4, label="Wang et al. (2014)")
        axes.plot(costs, ours, color="#2b64c8", linewidth=1, label="jaxwdn")
    figure.axes[0].legend(frameon=False)
    figure.supxlabel("cost")
    figure.supylabel("network resilience")
    figure.savefig(arguments.out / "fronts.png", dpi=80)
    header = ["problem", "designs", "covered", "gain", "least cost"]
    common.write(arguments.out / "fronts.md", table(header, rows))
    common.record_hardware(arguments, devices)


if __name__ == "__main__":
    main()
