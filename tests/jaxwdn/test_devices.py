import os

import jax
import pytest

from jaxwdn import _devices
from jaxwdn._devices import choose_devices
from jaxwdn._errors import InputError


def machine(monkeypatch, **devices):
    def found(kind):
        if kind not in devices:
            raise RuntimeError(f"Unknown backend {kind}")
        return devices[kind]

    monkeypatch.setattr(jax, "devices", found)


def test_a_gpu_is_used_unless_the_cpu_is_asked_for(monkeypatch):
    machine(monkeypatch, cpu=["cpu"], gpu=["one", "two"])
    assert choose_devices(None) == choose_devices("gpu") == ("one", "two")
    assert choose_devices("cpu") == ("cpu",)


def test_without_a_gpu_the_cpu_is_used_and_asking_for_one_gives_the_install_command(monkeypatch):
    machine(monkeypatch, cpu=["cpu"])
    assert choose_devices(None) == ("cpu",)
    with pytest.raises(InputError, match=r"no GPU.*pip install .*\[cuda12\]"):
        choose_devices("gpu")


@pytest.fixture
def join(monkeypatch):
    """What `jax.distributed.initialize` would be asked in an environment. Nothing connects."""

    def asked(address, **variables):
        calls = []
        with monkeypatch.context() as patch:
            patch.setattr(os, "environ", {"JAX_COORDINATOR_ADDRESS": address, **variables})
            patch.setattr(jax.distributed, "initialize", lambda **given: calls.append(given))
            patch.setattr(jax.config, "update", lambda name, value: None)
            _devices._join_processes()
        return calls[0]

    return asked


def test_under_srun_jax_reads_the_layout_from_slurm(join):
    asked = join("127.0.0.1:29500", SLURM_STEP_NODELIST="localhost")
    assert asked["cluster_detection_method"] == "slurm"
    assert "process_id" not in asked


def test_a_coordinator_on_this_machine_listens_to_no_other(join):
    asked = join("127.0.0.1:29500", JAXWDN_PROCESSES="2", JAXWDN_PROCESS="1")
    assert asked["coordinator_bind_address"] == "127.0.0.1:29500"
    assert (asked["num_processes"], asked["process_id"]) == (2, 1)


@pytest.mark.parametrize("address", ["127.0.0.1", ":29500", "127.0.0.1:port", "127.0.0.1:70000"])
def test_a_malformed_address_is_refused(join, address):
    with pytest.raises(InputError, match="not a host and a port"):
        join(address, JAXWDN_PROCESSES="2", JAXWDN_PROCESS="0")


@pytest.mark.parametrize(("count", "index"), [("", ""), ("2", ""), ("2", "2"), ("two", "0")])
def test_a_process_that_does_not_know_its_place_is_refused(join, count, index):
    with pytest.raises(InputError, match="JAXWDN_PROCESSES"):
        join("127.0.0.1:29500", JAXWDN_PROCESSES=count, JAXWDN_PROCESS=index)
