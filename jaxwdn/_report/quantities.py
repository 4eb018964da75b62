"""Numbers as a person reads them, in the network file's own units."""

import math
from typing import NamedTuple

from jaxwdn._epanet.units import Units
from jaxwdn._model.limits import LimitKind
from jaxwdn._problem.quantities import own_unit


class Unit(NamedTuple):
    name: str
    size: float  # in SI

    def show(self, value: float, decimals: int = 2) -> str:
        if not math.isfinite(value):
            return "no value"
        return f"{value / self.size:,.{decimals}f} {self.name}"

    def show_margin(self, value: float) -> str:
        return self.show(value, decimals_for(value / self.size))

    def show_exactly(self, value: float) -> str:
        return f"{value / self.size:.6g} {self.name}"


def decimals_for(number: float) -> int:
    """Two, or enough that a narrow miss does not read as zero."""
    return 1 - math.floor(math.log10(abs(number))) if 0 < abs(number) < 0.01 else 2


def length_unit(units: Units) -> Unit:
    return Unit(*own_unit("length", units))


def diameter_unit(units: Units) -> Unit:
    return Unit(*own_unit("diameter", units))


def unit_of(kind: LimitKind, units: Units) -> Unit:
    return Unit(*own_unit(kind.quantity.dimension, units))


def pressure_unit(units: Units) -> Unit:
    return Unit(*own_unit("pressure", units))


def money(amount: float, total: float | None = None) -> str:
    """Prices may be in any currency, or in millions of one, so small totals keep their decimals."""
    scale = abs(amount if total is None else total)
    return f"{amount:,.{0 if scale >= 10_000 or scale == 0 else 2 if scale >= 100 else 4}f}"


def duration(seconds: float) -> str:
    if seconds < 100:
        return f"{seconds:.1f} s"
    minutes, rest = divmod(round(seconds), 60)
    return f"{minutes} min {rest} s" if minutes < 100 else f"{minutes // 60} h {minutes % 60} min"


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
