"""How far EPANET's solutions stand from a problem's limits."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxwdn._epanet.verdict import LimitKind, Margin
from jaxwdn._problem.model import Statement

_TIGHTEST = 10  # limits of each kind that are listed though they hold
# Slacks of different kinds are ranked as shares of these everyday limits, in m, m/s and m/m.
_SCALES = {"pressure": 30.0, "velocity": 2.0, "headloss": 0.01}

# Over the accuracies, the loadings, and the junctions or links. NaN where no limit applies.
Measured = Float[np.ndarray, "accuracies loadings elements"]


@dataclass(frozen=True)
class _Bound:
    kind: LimitKind
    limit: Float[np.ndarray, "loadings elements"]
    elements: Sequence[str]


class Margins:
    def __init__(self, statement: Statement, like: Int[np.ndarray, " links"]) -> None:
        """`like` gives the drawn link that each link, twins included, runs along."""
        model, network, cases = statement.model, statement.model.network, statement.cases
        self._loadings = [case.name for case in cases]
        self._start, self._end = network.start[like], network.end[like]
        self._is_pipe = network.is_pipe[like]
        self._length = np.where(self._is_pipe, network.length[like], np.nan)

        twins = (f"{model.links[link]} (duplicate)" for link in like[len(model.links) :])
        links = [*model.links, *twins]
        kinds: dict[LimitKind, Sequence[str]] = {
            "min_pressure": model.junctions,
            "max_pressure": model.junctions,
            "min_velocity": links,
            "max_velocity": links,
            "max_headloss": links,
        }
        self._bounds = []
        for kind, elements in kinds.items():
            limit = np.array(
                [np.broadcast_to(getattr(case.limits, kind), len(elements)) for case in cases],
                float,
            )
            limit[np.isinf(limit) | ((limit <= 0) & (kind == "min_velocity"))] = np.nan
            if not np.isnan(limit).all():
                self._bounds.append(_Bound(kind, limit, elements))

    def __call__(
        self,
        heads: Measured,
        pressures: Measured,
        velocities: Measured,
        closed: Bool[np.ndarray, "accuracies loadings links"],
    ) -> tuple[Margin, ...]:
        margins: list[Margin] = []
        for bound in self._bounds:
            if bound.kind.endswith("pressure"):
                values = pressures
            else:
                values = velocities
                if bound.kind == "max_headloss":
                    values = np.abs(heads[..., self._start] - heads[..., self._end]) / self._length
                values = np.where(self._is_pipe & ~closed, values, np.nan)
            margins += self._worst(bound, values)
        return tuple(sorted(margins, key=lambda m: m.slack / _SCALES[m.kind.split("_")[1]]))

    def _worst(self, bound: _Bound, values: Measured) -> list[Margin]:
        is_floor = bound.kind.startswith("min")
        value = (np.fmin if is_floor else np.fmax).reduce(values).ravel()
        limit = bound.limit.ravel()
        slack = value - limit if is_floor else limit - value
        listed = min(np.count_nonzero(slack < 0) + _TIGHTEST, np.count_nonzero(slack == slack))
        worst = np.argsort(slack, kind="stable")[:listed]  # NaN sorts last
        columns = (*np.divmod(worst, len(bound.elements)), value[worst], limit[worst], slack[worst])
        return [
            Margin(bound.kind, self._loadings[loading], bound.elements[element], *figures)
            for loading, element, *figures in zip(*(c.tolist() for c in columns), strict=True)
        ]
