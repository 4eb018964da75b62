"""WNTR's two simulators, on a file as drawn.

They decide nothing: WNTR has a parser of its own that misreads some files, EpanetSimulator reports
in float32, and WNTRSimulator has constants of its own.
"""

import contextlib
import logging
import tempfile
import warnings
from pathlib import Path

import numpy as np
from jaxtyping import Float

from jaxwdn._epanet.model import Model
from jaxwdn._epanet.simulator import TIGHT_ACCURACY

PEERS = ("EpanetSimulator", "WNTRSimulator")
_MOST_ITERATIONS = 100  # of WNTRSimulator, whose own 3,000 take minutes where it does not converge


def difference(
    peer: str, path: Path, model: Model, heads: Float[np.ndarray, " junctions"]
) -> float | str:
    """The largest difference from those of `heads` that are not NaN, or why there is none."""
    import wntr  # takes seconds

    logging.getLogger("wntr").setLevel(logging.CRITICAL)
    path, stage = path.resolve(), "cannot read"
    # Both WNTR and EPANET leave scratch files in the working directory.
    with (
        tempfile.TemporaryDirectory() as scratch,
        contextlib.chdir(scratch),
        warnings.catch_warnings(action="ignore"),
    ):
        try:
            network = wntr.network.WaterNetworkModel(str(path))
            stage = "cannot solve"
            times, hydraulic = network.options.time, network.options.hydraulic
            times.duration, times.report_start, times.statistic = 0, 0, "NONE"
            hydraulic.accuracy, hydraulic.demand_model = TIGHT_ACCURACY, "DDA"
            hydraulic.hydraulics, network.options.quality.parameter = None, "NONE"
            options = {"MAXITER": _MOST_ITERATIONS}
            keywords = {"solver_options": options} if peer == "WNTRSimulator" else {}
            results = getattr(wntr.sim, peer)(network).run_sim(convergence_error=True, **keywords)
            theirs = results.node["head"].loc[0, list(model.junctions)].to_numpy(float)
        except Exception:  # WNTR raises errors of every type for what it does not support
            return stage
    return float(np.abs(theirs - heads).max(where=~np.isnan(heads), initial=0))
