"""Rewrites a network so that EPANET's time zero is the instant of a loading."""

from collections.abc import Collection, Sequence

from jaxwdn._epanet.model import Model
from jaxwdn._inp.document import Record
from jaxwdn._inp.words import Id


def instant_records(
    model: Model, time: int, out_of_service: Collection[int], twinned: Sequence[int]
) -> dict[str, list[Record]]:
    """The sections that differ from the file's. All else is left for EPANET to interpret."""
    document, schedule = model.document, model.schedule
    out = {model.links[link] for link in out_of_service}
    times, controls = list(document.records["TIMES"]), list(document.records["CONTROLS"])
    if time:
        any_line = next(iter(document.nodes.values()))
        times.append(Record(any_line, ("PATTERN START", (schedule.pattern_start + time) / 3600)))
        for switch in schedule.due(time):
            line, values = controls[switch.control]
            controls.append(Record(line, (*values[:3], "AT", "TIME", 0.0)))

    pipes = [
        _without_check_valve(r) if r.values[0] in out else r for r in document.records["PIPES"]
    ]
    # Where design.inp has them, since the order of links changes EPANET's rounding.
    for link in sorted(twinned, reverse=True):
        line, (name, *ends_and_sizes, _, _) = pipes[link]
        pipes.insert(
            link + 1, Record(line, (Id(f";twin of {name}"), *ends_and_sizes, 0.0, "CLOSED"))
        )
    closures = [Record(document.links[name], (Id(name), "CLOSED")) for name in sorted(out)]
    pumps = [_without_pattern(r) if r.values[0] in out else r for r in document.records["PUMPS"]]
    return {
        "TIMES": times,
        "PIPES": pipes,
        "PUMPS": pumps,
        "STATUS": [*document.records["STATUS"], *closures],
        "CONTROLS": [control for control in controls if control.values[1] not in out],
    }


def _without_check_valve(pipe: Record) -> Record:
    return Record(pipe.line, (*pipe.values[:-1], "OPEN"))


def _without_pattern(pump: Record) -> Record:
    pairs = zip(pump.values[3::2], pump.values[4::2], strict=True)
    kept = (value for pair in pairs if pair[0] != "PATTERN" for value in pair)
    return Record(pump.line, (*pump.values[:3], *kept))
