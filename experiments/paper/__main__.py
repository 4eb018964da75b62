"""Repeat the paper's study: its figures, its tables and its statistics."""

from experiments import common, studies
from experiments.paper import figures, measure, tables
from jaxwdn._devices import is_lead_process


def main() -> None:
    arguments = studies.parser("paper", __doc__).parse_args()
    runner = None if arguments.redraw else studies.Runner(arguments)
    if runner:
        measure.everything(runner)
    if is_lead_process():
        figures.draw(arguments.out)
        text = tables.text(arguments.out)
        common.write(arguments.out / "tables.md", text)
        print(text)
    if runner:
        common.record_hardware(arguments, runner.devices)


if __name__ == "__main__":
    main()
