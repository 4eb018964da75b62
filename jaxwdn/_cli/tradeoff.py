"""`jaxwdn tradeoff`."""

import argparse

from jaxwdn._cli import progress
from jaxwdn._cli.arguments import flag
from jaxwdn._cli.design import introduce, requested_search, save
from jaxwdn._cli.terminal import answer, tell
from jaxwdn._cli.watch import Watch, signals_set
from jaxwdn._design import check_settings, require_instants
from jaxwdn._devices import is_lead_process
from jaxwdn._files import prepare_folder
from jaxwdn._report.summary import ADVICE
from jaxwdn._tradeoff import OUTPUTS, Front

CHECKPOINT = "front-checkpoint.npz"


def run(arguments: argparse.Namespace) -> int:
    settings = check_settings("hybrid", arguments.seed, 1, arguments.time_limit, {}, spell=flag)
    search = requested_search(arguments, settings, watch := Watch(), CHECKPOINT)
    require_instants(search.statement)
    with signals_set(search.job.interrupt):
        if not is_lead_process():
            return 0 if search.trade_off()[1].size else 1
        prepare_folder(arguments.out, (*OUTPUTS, CHECKPOINT), search.statement.inputs)
        introduce(search)
        with progress.display(search.job) as show:
            front = Front(search, *watch.follow(search.trade_off, show)[1])
        said = ADVICE
        if len(front):
            said = f"Wrote {', '.join(map(str, save(front, front.save, arguments.out)))}"
    (tell if arguments.json else answer)(f"{front}\n{said}")
    if arguments.json:
        answer(front._json())
    return 0 if len(front) else 1
