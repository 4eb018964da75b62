"""The head that each link should lose at a given flow. Shares no code with the solver."""

import numpy as np
from jaxtyping import Float
from scipy.interpolate import CubicHermiteSpline, make_interp_spline

from hydraulics.network import CFS, FOOT, Formula, Network

Links = Float[np.ndarray, " links"]
_GRAVITY = 32.2 * FOOT
_LAMINAR, _TURBULENT = 2000.0, 4000.0


def friction(network: Network, flows: Links) -> Links:
    """Zero in pumps and valves. EPANET's constants are for feet."""
    pipes, loss = network.is_pipe, np.zeros(network.link_count)
    length, diameter, roughness, flow = (
        values[pipes] for values in (network.length, network.diameter, network.roughness, flows)
    )
    feet, cfs = diameter / FOOT, np.abs(flow) / CFS
    if network.formula is Formula.HAZEN_WILLIAMS:
        slope = 4.727 * (cfs / roughness) ** 1.852 / feet**4.871
    elif network.formula is Formula.CHEZY_MANNING:
        slope = (4 * roughness * cfs / (1.49 * np.pi * feet**2)) ** 2 * (feet / 4) ** -1.333
    else:
        speed = np.abs(flow) / (np.pi / 4 * diameter**2)
        reynolds = np.maximum(speed * diameter / network.viscosity, 1e-30)
        slope = _darcy(reynolds, roughness / diameter) * speed**2 / (2 * _GRAVITY * diameter)
    loss[pipes] = np.sign(flow) * slope * length
    return loss


def _darcy(reynolds: Links, relative_roughness: Links) -> Links:
    def swamee_jain(at: Links | float) -> Links:
        return 0.25 / np.log10(relative_roughness / 3.7 + 5.74 / at**0.9) ** 2

    # The cubic between the regimes is linear in its two end values and two end slopes.
    basis = CubicHermiteSpline([_LAMINAR, _TURBULENT], np.eye(4)[:2], np.eye(4)[2:])(reynolds).T
    slope = (swamee_jain(_TURBULENT + 0.1) - swamee_jain(_TURBULENT - 0.1)) / 0.2
    ends = (64 / _LAMINAR, swamee_jain(_TURBULENT), -64 / _LAMINAR**2, slope)
    between = sum(weight * end for weight, end in zip(basis, ends, strict=True))
    turbulent = swamee_jain(np.maximum(reynolds, _TURBULENT))
    return np.select(
        [reynolds <= _LAMINAR, reynolds < _TURBULENT], [64 / reynolds, between], turbulent
    )


def minor_loss(coefficient: Links, diameter: Links, flows: Links) -> Links:
    feet, cfs = np.where(diameter > 0, diameter, np.inf) / FOOT, flows / CFS
    return FOOT * 0.02517 * coefficient * cfs * np.abs(cfs) / feet**4


def along(curve: Float[np.ndarray, "points 2"], flow: float) -> float:
    """Piecewise linear, with the end segments extended."""
    return float(make_interp_spline(*curve.T, k=1)(flow))


def pump_gain(network: Network, link: int, speed: float, flow: float) -> float:
    if link in network.power:
        return network.power[link] * speed**3 / max(flow, 1e-30)
    curve = _three_points(network.curves[link])
    if curve is None:
        return speed**2 * along(network.curves[link], flow / speed)
    (_, shutoff), (flow_1, head_1), (flow_2, head_2) = curve
    exponent = np.log((shutoff - head_2) / (shutoff - head_1)) / np.log(flow_2 / flow_1)
    drop = (shutoff - head_1) * (abs(flow) / speed / flow_1) ** exponent
    return speed**2 * (shutoff - np.sign(flow) * drop)


def greatest_gain(network: Network, link: int, speed: float) -> float:
    if link in network.power:
        return np.inf
    curve = _three_points(network.curves[link])
    return speed**2 * (network.curves[link] if curve is None else curve)[0, 1]


def _three_points(curve: np.ndarray) -> np.ndarray | None:
    """The points that a power law is fitted through, if the curve is of that sort."""
    if len(curve) == 1:
        return curve * [(0.0, 1.33334), (1.0, 1.0), (2.0, 0.0)]
    return curve if len(curve) == 3 and curve[0, 0] == 0 else None
