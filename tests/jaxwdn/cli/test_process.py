"""What shows only in a real process: imports, streams, terminals and signals."""

import os
import signal
import subprocess
import sys

import pytest

import jaxwdn
from tests.support.commands import COMMAND, as_process, strict

ENDLESS = ("design", "two-loop", "--method", "paper", "--time-limit", "600")
posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals and terminals")


def test_help_has_examples_and_imports_nothing_slow():
    words = [sys.executable, "-X", "importtime", "-m", "jaxwdn", "design", "--help"]
    ended = subprocess.run(words, capture_output=True, text=True, check=True)
    imported = {line.rpartition("|")[2].strip() for line in ended.stderr.splitlines()}
    assert "argparse" in imported and not imported & {"jax", "numpy", "rich", "scipy", "wntr"}
    assert "jaxwdn design hanoi" in ended.stdout


def test_version():
    assert as_process("--version") == (0, f"jaxwdn {jaxwdn.__version__}\n", "")


def test_a_library_that_prints_cannot_spoil_standard_output():
    script = (
        "import os; from jaxwdn._cli import terminal; terminal.reserve_standard_output();"
        "os.write(1, b'stray'); terminal.answer('{}\\x1b[2J')"
    )
    ended = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (ended.stdout, ended.stderr) == ("{}?[2J\n", "stray")


def test_the_command_does_not_wait_for_a_worker_that_is_still_compiling():
    script = """
import concurrent.futures, threading
from jaxwdn import _cli

def run(*_):
    pool.submit(threading.Event().wait)
    _cli.terminal.answer("written")
    return 1

pool, _cli.run = concurrent.futures.ThreadPoolExecutor(), run
_cli.main()
"""
    ended = subprocess.run([sys.executable, "-c", script], capture_output=True, timeout=60)
    assert (ended.returncode, ended.stdout.split()) == (1, [b"written"])


@posix
def test_sigterm_writes_the_best_so_far_and_piped_progress_is_plain(folder):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([*COMMAND, *ENDLESS, "--json"], **pipes) as process:
        progress = next(line for line in process.stderr if "| best " in line)
        process.terminate()
        out, _ = process.communicate(timeout=120)
    assert " left |" in progress and "\x1b" not in progress
    assert process.returncode == 0
    assert strict(out)["interrupted"] and strict(out)["feasible"]
    assert strict(out) == strict((folder / "out/result.json").read_text())


@posix
def test_on_a_terminal_progress_is_live_and_ctrl_c_writes_the_best_so_far(folder, monkeypatch):
    monkeypatch.setenv("TERM", "xterm")
    screen, terminal = os.openpty()
    with subprocess.Popen([*COMMAND, *ENDLESS], stdout=subprocess.PIPE, stderr=terminal) as process:
        os.close(terminal)
        shown = b""
        while shown.count(b"| best ") < 2:
            shown += os.read(screen, 4096)
        process.send_signal(signal.SIGINT)
        out, _ = process.communicate(timeout=120)
    os.close(screen)
    assert b"\r\x1b[2K" in shown  # back to the start of the line, and erase it
    assert process.returncode == 0 and b"then interrupted" in out
    assert strict((folder / "out/result.json").read_text())["feasible"]
