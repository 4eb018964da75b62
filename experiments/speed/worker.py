"""Measurements that each run in a new process, on as many cores as it was started with."""

import resource
import time
from pathlib import Path
from typing import Any

import jax
import numpy as np

import jaxwdn
from experiments import workloads
from experiments.peers.epanet import Epanet
from experiments.peers.wntr_simulator import seconds_in_wntr
from jaxwdn._devices import choose_devices, configure_process

_ROUNDS = 5
_SECONDS = 0.3  # of each solver in each round
_DAYS = 1024
_COMPARED = 1 << 24  # the most pressures to hold


def against_epanet(name: str, data: Path, device: str, scratch: Path) -> dict[str, Any]:
    """The two solvers take turns, so that a busy machine slows both alike."""
    problem, peer = _problem(name, data, scratch), Epanet(scratch)
    most = _COMPARED // len(problem.junctions)
    choices = workloads.random_designs(problem, min(most, 1 << 19))
    jax.config.update("jax_enable_compilation_cache", False)
    with jax.default_device(choose_devices(device)[0]):
        first_call = _seconds(problem, choices[:1], "float32")
        compiling = first_call - _seconds(problem, choices[:1], "float32")
        ours = choices[: _sized(lambda n: _seconds(problem, choices[:n], "float32"), 512)]
        theirs = choices[: min(_sized(lambda n: peer.solve(problem, choices[:n])[0], 4), len(ours))]
        rates = [
            (len(ours) / _seconds(problem, ours), len(theirs) / peer.solve(problem, theirs)[0])
            for _ in range(_ROUNDS)
        ]
        batch = jaxwdn.evaluate(problem, theirs, "float32")
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
        _seconds(problem, choices[:1], "float64")
        double = max(len(ours) / _seconds(problem, ours, "float64") for _ in range(2))

    expected = peer.solve(problem, theirs, accuracy=1e-6)[1]
    difference = np.abs(batch.pressures[:, 0] - expected).max(axis=1)
    allowed = 2e-3 + 2e-4 * np.abs(expected).max(axis=1)
    single, epanet = np.median(rates, axis=0)
    return {
        "problem": name,
        "pipes": int(problem._formulation.model.network.is_pipe.sum()),
        "EPANET /s": epanet,
        "float32 /s": single,
        "ratio": np.median([a / b for a, b in rates]),
        "float64 /s": double,
        "compile s": compiling,
        "peak MB": peak,
        "converged %": 100 * batch.converged.mean(),
        "largest difference m": difference.max(),
        "over allowance": (difference / allowed).max(),
    }


def days_against_epanet(name: str, data: Path, device: str, scratch: Path) -> dict[str, Any]:
    """Designs near the drawn one, of which EPANET takes as many as it can in the same time."""
    problem, peer = workloads.benchmark(data, name, "periods"), Epanet(scratch)
    choices = workloads.near_drawn(problem, _DAYS)
    with jax.default_device(choose_devices(device)[0]):
        _seconds(problem, choices[:1])
        theirs = choices[: _DAYS // 8]
        rates = [
            (_DAYS / _seconds(problem, choices), len(theirs) / peer.solve(problem, theirs)[0])
            for _ in range(3)
        ]
        batch = jaxwdn.evaluate(problem, theirs, "float32")
    difference = np.abs(batch.pressures[:, 0] - peer.solve(problem, theirs, 1e-5)[1]).max(axis=1)
    return {
        "pipes": len(problem.pipes),
        "EPANET /s": np.median(rates, axis=0)[1],
        "float32 /s": np.median(rates, axis=0)[0],
        "ratio": np.median([a / b for a, b in rates]),
        "converged %": 100 * batch.converged.mean(),
        "median difference m": np.median(difference),
    }


def by_batch(name: str, data: Path, device: str, scratch: Path) -> dict[str, Any]:
    problem = _problem(name, data, scratch)
    choices, row = workloads.random_designs(problem, 100_000), {}
    with jax.default_device(choose_devices(device)[0]):
        _seconds(problem, choices[:1])
        for size in (100, 1_000, 10_000, 100_000):
            seconds = np.median([_seconds(problem, choices[:size]) for _ in range(_ROUNDS)])
            row[f"{size:,} designs /s"] = size / seconds
    return {"problem": name, **row, "WNTR /s": 10 / seconds_in_wntr(problem, choices[:10], scratch)}


def study(name: str, data: Path, device: Any, scratch: Path, runs: int) -> dict[str, Any]:
    """The rate of many runs of the paper's swarm, once it is compiled."""
    configure_process()
    problem = _problem(name, data, scratch)
    jaxwdn.design(problem, method="paper", runs=runs, device=device, swarm={"patience": 1})
    record = jaxwdn.design(problem, method="paper", runs=runs, device=device)._record
    return {"runs": runs, "evaluations /s": record.outcome.evaluations / record.seconds}


def _problem(name: str, data: Path, scratch: Path) -> jaxwdn.Problem:
    if name.isdecimal():
        return workloads.generated(int(name), scratch)
    if (data / "benchmarks" / name).is_dir():
        return workloads.benchmark(data, name)
    return workloads.around_drawn(data / "networks" / f"{name}.inp")


def _seconds(problem: jaxwdn.Problem, choices: np.ndarray, precision: Any = "float32") -> float:
    began = time.perf_counter()
    jaxwdn.evaluate(problem, choices, precision)
    return time.perf_counter() - began


def _sized(seconds: Any, trial: int) -> int:
    """A power of two of designs that takes about `_SECONDS`."""
    return max(trial, 2 ** round(np.log2(trial * _SECONDS / seconds(trial))))
