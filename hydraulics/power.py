"""A positive number to a fixed power, which is the dearest part of a head-loss law."""

import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array
from numpy.polynomial import Chebyshev, Polynomial

_FRACTION_BITS, _BIAS = 23, 127
_FIT = 4e-7  # relative; a few units in float32's last place


@functools.partial(jax.custom_jvp, nondiff_argnums=(1,))
def power(base: Array, exponent: float) -> Array:
    """For a normal `base` and an exponent between -1 and 1. Finite even if `base` is not.

    XLA does not vectorise pow, and its exp and log spend most of their time on special cases. In
    float32, with base = m·2ᵉ, this takes one short polynomial for mᵃ and another for 2ᵃᵉ.
    """
    if base.dtype != np.float32:
        return jnp.exp(exponent * jnp.log(base))
    bits = lax.bitcast_convert_type(base, np.int32)
    mantissa = _from_bits(bits & (2**_FRACTION_BITS - 1) | _BIAS << _FRACTION_BITS)
    octave = ((bits >> _FRACTION_BITS) - _BIAS).astype(np.float32)
    whole = lax.round(exponent * octave, lax.RoundingMethod.TO_NEAREST_EVEN)
    scale = _from_bits((whole.astype(np.int32) + _BIAS) << _FRACTION_BITS)
    of_mantissa = _polynomial(lambda x: (x + 1.5) ** exponent, mantissa - 1.5)
    return scale * of_mantissa * _polynomial(np.exp2, exponent * octave - whole)


@power.defjvp
def _power_jvp(exponent: float, primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    value = power(primals[0], exponent)
    return value, exponent * value / primals[0] * tangents[0]


def _from_bits(bits: Array) -> Array:
    return lax.bitcast_convert_type(bits, np.float32)


def _polynomial(function: Callable[[np.ndarray], np.ndarray], x: Array) -> Array:
    """`function(x)` between -0.5 and 0.5, by the shortest Chebyshev fit that is close enough."""
    grid = np.linspace(-0.5, 0.5, 200)
    fits = (Chebyshev.interpolate(function, degree, (-0.5, 0.5)) for degree in range(2, 12))
    fit = next(f for f in fits if np.abs(f(grid) / function(grid) - 1).max() < _FIT)
    coefficients = fit.convert(kind=Polynomial).coef[::-1].tolist()
    return functools.reduce(lambda total, coefficient: total * x + coefficient, coefficients)
