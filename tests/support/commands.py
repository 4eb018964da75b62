"""Running the command as a user would, or in this process where that is quicker and enough."""

import json
import subprocess
import sys
import time
from typing import NamedTuple

import pytest

from jaxwdn import _cli

COMMAND = [sys.executable, "-m", "jaxwdn"]
STATED = ("network.inp", "--catalogue", "prices.csv", "--min-pressure", "30 m")
QUICK = ("--method", "paper", "--patience", "20")


class Ended(NamedTuple):
    status: int
    out: str
    err: str


def strict(text):
    return json.loads(text, parse_constant=lambda word: pytest.fail(f"{word} is not JSON"))


def as_process(*words, cwd=None):
    done = subprocess.run([*COMMAND, *words], cwd=cwd, capture_output=True, text=True, timeout=300)
    return Ended(done.returncode, done.stdout, done.stderr)


def in_process(capsys, *words):
    try:
        status = _cli.run([str(word) for word in words], time.monotonic())
    except SystemExit as leaving:
        status = leaving.code
    return Ended(status, *capsys.readouterr())
