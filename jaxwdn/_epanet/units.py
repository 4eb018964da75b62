"""A network file's own units, by EPANET's rounded factors."""

from dataclasses import dataclass

from hydraulics.network import CFS, FOOT, Formula, Kind
from jaxwdn._inp.options import US_FLOW_UNITS

# In the order of EPANET's codes.
PER_CFS = {
    **{"CFS": 1.0, "GPM": 448.831, "MGD": 0.64632, "IMGD": 0.5382, "AFD": 1.9837},
    **{"LPS": 28.317, "LPM": 1699.0, "MLD": 2.4466, "CMH": 101.94, "CMD": 2446.6},
}
_PER_FOOT_OF_WATER = {"m": FOOT, "psi": 0.4333, "kPa": 6.895 * 0.4333}
_FOOT_CFS_PER_HORSEPOWER = 8.814
_KILOWATTS_PER_HORSEPOWER = 0.7457


@dataclass(frozen=True)
class Units:
    """The file's own units: each number is one such unit in metres, seconds and cubic metres."""

    flow_name: str  # "LPS", "GPM", ...
    pressure_name: str  # "m", "kPa" or "psi"
    us: bool
    flow: float  # by EPANET's rounded factor for this unit
    length: float
    diameter: float
    roughness: float  # 1 except under Darcy-Weisbach
    pressure: float  # metres of head, specific gravity included
    specific_gravity: float

    @classmethod
    def of(cls, flow_name: str, kilopascals: bool, formula: Formula, gravity: float) -> "Units":
        us = flow_name in US_FLOW_UNITS
        pressure_name = "psi" if us else "kPa" if kilopascals else "m"
        length = FOOT if us else 1.0
        return cls(
            flow_name=flow_name,
            pressure_name=pressure_name,
            us=us,
            flow=CFS / PER_CFS[flow_name],
            length=length,
            diameter=0.0254 if us else 1e-3,
            roughness=length / 1000 if formula is Formula.DARCY_WEISBACH else 1.0,
            pressure=FOOT / (_PER_FOOT_OF_WATER[pressure_name] * gravity),
            specific_gravity=gravity,
        )

    @property
    def power(self) -> float:
        """A horsepower or a kilowatt, as head times flow."""
        horsepower = _FOOT_CFS_PER_HORSEPOWER * FOOT * CFS
        return horsepower if self.us else horsepower / _KILOWATTS_PER_HORSEPOWER

    def setting(self, kind: int) -> float:
        """The unit of a link's setting."""
        if kind in (Kind.PRV, Kind.PSV, Kind.PBV):
            return self.pressure
        return self.flow if kind == Kind.FCV else 1.0


def as_typed(value: float) -> float:
    """Undo the rounding error of a conversion to other units and back."""
    return float(f"{value:.13g}")
