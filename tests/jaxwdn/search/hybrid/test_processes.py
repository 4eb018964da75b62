import json
import os
import socket
import subprocess
import sys

from jaxwdn._search.hybrid.search import search
from jaxwdn._search.hybrid.tasks import elite
from tests.support.studies import example, job, results

IMPATIENT = """
from jaxwdn import _cli
from jaxwdn._search.hybrid.tasks import elite, scheduler
elite.TASKS, scheduler.core_count = elite.TASKS._replace(patience=(1, 1)), lambda: 1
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
        monkeypatch.setattr(elite, "TASKS", elite.TASKS._replace(patience=(1, 1)))
        monkeypatch.setattr("jaxwdn._search.hybrid.tasks.scheduler.core_count", lambda: 1)
        alone = search(example("two-loop"), job())
        assert [process.wait(timeout=300) for process in processes] == [0, 0]
    finally:
        for process in processes:
            process.kill()
    written = json.loads((tmp_path / "out" / "result.json").read_text())
    assert written["runs"] == results(alone)
    # Each task is worked once, by one process or the other.
    assert written["evaluations"] == alone.evaluations


ON_FOUR_DEVICES = """
import jax, numpy as np
from jaxwdn._search.hybrid.starts.sharding import relaxer
from jaxwdn._search.hybrid.starts.relaxation import Plan
from jaxwdn._search.hybrid.space import Space
from tests.support.studies import example

space = Space(example("two-loop"), jax.devices(), serial=False)
log_diameters = space.interpolation.at[:, :1] * np.random.default_rng(0).random((8, 64), np.float32)
ends = []
for devices in (jax.devices()[:1], jax.devices()):
    own = Space(example("two-loop"), devices, serial=False)
    init, advance, *problem = relaxer(own, own.objective)
    plan = Plan(np.int32(400), np.float32(3), np.zeros(64, np.float32))
    start = jax.jit(init)(*problem, log_diameters, np.ones((8, 64), bool), plan)
    ends.append(jax.jit(advance)(*problem, start, np.int32(0), np.int32(3)).log_diameters)
assert [shard.data.shape for shard in ends[1].addressable_shards] == [(8, 16)] * 4
assert np.abs(ends[0] - log_diameters).max() > 0.1
np.testing.assert_allclose(ends[1], ends[0], atol=1e-3)
"""


def test_starts_sharded_over_four_devices_move_as_on_one(pytestconfig):
    variables = os.environ | {"JAX_PLATFORMS": "cpu", "JAX_NUM_CPU_DEVICES": "4"}
    command = [sys.executable, "-c", ON_FOUR_DEVICES]
    done = subprocess.run(command, env=variables, cwd=pytestconfig.rootpath, capture_output=True)
    assert done.returncode == 0, done.stderr.decode()
