"""`jaxwdn design`."""

import argparse
import contextlib
import os
import shlex
import tempfile
from pathlib import Path

from jaxwdn._cli import progress
from jaxwdn._cli.arguments import flag
from jaxwdn._cli.stated import stated_problem
from jaxwdn._cli.terminal import answer, tell
from jaxwdn._cli.watch import Watch, signals_set
from jaxwdn._design import SWARM_PARAMETERS, Search, check_settings
from jaxwdn._devices import choose_devices, configure_process, is_lead_process
from jaxwdn._errors import Fault, InputError
from jaxwdn._files import prepare_folder
from jaxwdn._report import summary
from jaxwdn._report.coordinates import node_places
from jaxwdn._report.quantities import count
from jaxwdn._report.record import strict_json
from jaxwdn._result import Result, outputs
from jaxwdn._search.job import Job

CHECKPOINT = "checkpoint.npz"


def run(arguments: argparse.Namespace) -> int:
    watch = Watch()
    search = _requested_search(arguments, watch)
    with signals_set(search.job.interrupt):
        if not is_lead_process():
            return 0 if search.run().verdict.feasible else 1
        prepare_folder(
            arguments.out, (*outputs(search.statement), CHECKPOINT), search.statement.inputs
        )
        _introduce(search)
        node_places(search.statement.model)  # cached now, so as not to overrun the limit later
        with progress.display(search.job) as show:
            result = search.result(watch.run(search, show))
        paths = _save(result, arguments.out)
    say = tell if arguments.json else answer
    say(f"{result}\nWrote {', '.join(map(str, paths))}")
    if arguments.json:
        answer(strict_json(result.to_dict()))
    return 0 if result.feasible else 1


def _requested_search(arguments: argparse.Namespace, watch: Watch) -> Search:
    given = vars(arguments)
    swarm = {name: given[name] for name in SWARM_PARAMETERS if given[name] is not None}
    settings = check_settings(
        arguments.method, arguments.seed, arguments.runs, arguments.time_limit, swarm, spell=flag
    )
    configure_process()
    job = Job(
        seed=settings.seed,
        runs=settings.runs,
        devices=choose_devices(arguments.device),
        started=arguments.started,
        time_limit=settings.time_limit,
        checkpoint=arguments.out / CHECKPOINT,
        resume=arguments.resume,
        on_progress=watch.note,
    )
    command = shlex.join(["jaxwdn", *arguments.words])
    return Search(stated_problem(arguments), settings, job, command)


def _introduce(search: Search) -> None:
    settings = search.settings
    tell("\n  ".join([search.statement.name, *summary.understood(search.statement)]))
    tell(
        f"Searching on {search.device}: method {settings.method}, seed {settings.seed}, "
        f"{count(settings.runs, 'run')}. Ctrl-C stops and writes the best so far."
    )


def _save(result: Result, folder: Path) -> list[Path]:
    try:
        return result.save(folder)
    except (OSError, InputError) as error:
        tell(str(result))
        remedy = "Make room or close the file, and repeat the command with --resume"
        # Hours of search are worth a try on another disk.
        with contextlib.suppress(OSError, InputError), contextlib.ExitStack() as on_failure:
            refuge = tempfile.mkdtemp(prefix="jaxwdn-")
            on_failure.callback(os.rmdir, refuge)
            result.save(refuge)
            on_failure.pop_all()
            remedy = f"Copy the new ones from {refuge}"
        reason = error.strerror if isinstance(error, OSError) else error.faults[0].cause
        cause = f"the outputs could not be written: {reason}. Earlier ones are as they were"
        raise InputError(Fault(str(folder), cause, remedy)) from error
