"""`jaxwdn init`."""

import argparse
import os
from pathlib import Path

from jaxwdn._cli.terminal import answer, command_line, tell
from jaxwdn._errors import Fault, InputError
from jaxwdn._files import prepare_folder, write_together
from jaxwdn._problem.examples import EXAMPLES, example_file
from jaxwdn._problem.starter import starter_files
from jaxwdn._problem.survey_starter import survey_files


def run(arguments: argparse.Namespace) -> int:
    folder, tables, notes = arguments.out, (arguments.nodes, arguments.pipes), list[str]()
    surveyed = any(tables) or arguments.source
    if (arguments.network is not None or not all(tables)) if surveyed else not arguments.network:
        remedy = "Give either NETWORK.inp, or both --nodes and --pipes"
        raise InputError(Fault("init", "this takes a network or a survey", remedy))
    inputs = list(tables) if surveyed else [Path(arguments.network)]
    advice = "The prices and limits in them are placeholders. Put in your own"
    if surveyed:
        starters, notes = survey_files(*tables, arguments.source or ())
    elif arguments.network in EXAMPLES:
        paths = sorted(example_file(arguments.network).parent.iterdir())
        starters = {path.name: path.read_bytes() for path in paths}
        advice = "Edit them as you like"
    else:
        starters = starter_files(inputs[0], folder)
    files = {folder / name: content for name, content in starters.items()}
    cause, remedy = (
        "this file exists, and may hold your edits",
        "Remove it, or choose another --out",
    )
    if taken := [path for path in files if os.path.lexists(path)]:
        raise InputError(*(Fault(str(path), cause, remedy) for path in taken))
    prepare_folder(folder, starters, inputs)
    try:
        write_together(files)
    except OSError as error:
        cause = f"cannot write in this folder ({error.strerror})"
        raise InputError(Fault(str(folder), cause, "Make room, or choose another --out")) from error
    if notes:
        tell("\n".join(notes))
    answer(
        f"Wrote {', '.join(map(str, files))}\n"
        f"{advice}, then run:\n"
        f"  jaxwdn design {command_line([str(folder / 'problem.toml')])}"
    )
    return 0
