"""WNTR's EpanetSimulator, as Python users call it: a file written and read for each design."""

import time
import warnings
from pathlib import Path

import numpy as np
from jaxtyping import Int

import jaxwdn
from jaxwdn._confirm.written import design_inp


def seconds_in_wntr(
    problem: jaxwdn.Problem, choices: Int[np.ndarray, "designs pipes"], folder: Path
) -> float:
    import wntr  # takes seconds

    file, spent = folder / "design.inp", 0.0
    for design in choices:
        file.write_bytes(design_inp(problem._formulation, design))
        with warnings.catch_warnings(action="ignore"):
            network = wntr.network.WaterNetworkModel(str(file))
            network.options.time.duration = 0
            began = time.perf_counter()
            wntr.sim.EpanetSimulator(network).run_sim(str(folder / "run"))
            spent += time.perf_counter() - began
    return spent
