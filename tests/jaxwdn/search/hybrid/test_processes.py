import json
import os
import socket
import subprocess
import sys

from jaxwdn._search.hybrid import memory, search
from tests.support.studies import example, job, results

IMPATIENT = """
from jaxwdn import _cli
from jaxwdn._search.hybrid import memory, run
memory._PATIENCE, run.core_count = (1, 1), lambda: 1
_cli.main()
"""


def test_two_processes_share_the_tasks_of_one(tmp_path, monkeypatch):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    cluster = {"JAX_COORDINATOR_ADDRESS": address, "JAXWDN_PROCESSES": "2", "JAX_PLATFORMS": "cpu"}
    command = [sys.executable, "-c", IMPATIENT, "design", "two-loop", f"--out={tmp_path / 'out'}"]
    processes = [
        subprocess.Popen(command, env=os.environ | cluster | {"JAXWDN_PROCESS": str(index)})
        for index in range(2)
    ]
    try:
        monkeypatch.setattr(memory, "_PATIENCE", (1, 1))
        monkeypatch.setattr("jaxwdn._search.hybrid.run.core_count", lambda: 1)
        alone = search(example("two-loop"), job())
        assert [process.wait(timeout=300) for process in processes] == [0, 0]
    finally:
        for process in processes:
            process.kill()
    written = json.loads((tmp_path / "out" / "result.json").read_text())
    assert written["runs"] == results(alone)
    # Each task is worked once, by one process or the other.
    assert written["evaluations"] == alone.evaluations
