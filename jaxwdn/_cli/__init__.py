"""The `jaxwdn` command. Nothing slow is imported until the arguments have been read."""

import gc
import importlib
import os
import signal
import sys
import threading
import time
import traceback
import warnings
from collections.abc import Sequence
from typing import NoReturn

from jaxwdn._cli import terminal
from jaxwdn._cli.arguments import parse
from jaxwdn._errors import InputError, InputWarning

BAD_INPUT, INTERNAL_ERROR, INTERRUPTED = 2, 70, 128 + signal.SIGINT


def main() -> NoReturn:
    # Until now the process has done nothing but compute, so its CPU time is its age.
    started = time.monotonic() - time.process_time()
    # Importing and tracing make a great many objects that last, which are not worth sweeping.
    gc.set_threshold(100_000)
    terminal.reserve_standard_output()
    try:
        status = run(sys.argv[1:], started)
    except KeyboardInterrupt:
        terminal.tell("Interrupted.")
        status = INTERRUPTED
    except Exception:
        # Python's own status would be 1, which scripts take to mean "no feasible design".
        terminal.tell(f"{traceback.format_exc()}This is a fault in jaxwdn. Please report it.")
        status = INTERNAL_ERROR
    # Processes that have searched together must leave together, or those left behind fail.
    together = "JAX_COORDINATOR_ADDRESS" in os.environ and status < BAD_INPUT
    if threading.active_count() > 1 and not together:
        # An orderly exit would wait for the compiler, or crash it. Every write has been flushed.
        os._exit(status)
    sys.exit(status)


def run(words: Sequence[str], started: float) -> int:
    """Carry out a command line and return its exit status."""
    arguments = parse(words)
    arguments.words, arguments.started = words, started
    with warnings.catch_warnings():
        warnings.simplefilter("default", InputWarning)
        warnings.showwarning = lambda message, *_, **__: terminal.tell(f"Warning: {message}")
        try:
            return importlib.import_module(f"jaxwdn._cli.{arguments.command}").run(arguments)
        except InputError as error:
            for fault in error.faults:
                terminal.tell(f"Error: {fault}")
            return BAD_INPUT
