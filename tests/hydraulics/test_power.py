import jax
import numpy as np
import pytest

from hydraulics.headloss import _log
from hydraulics.power import power


@pytest.mark.parametrize("exponent", [0.852, -0.9])
def test_single_precision_is_right_to_a_few_roundings_over_its_whole_range(exponent):
    base = np.geomspace(1e-30, 1e30, 100_001).astype(np.float32)
    error = np.abs(
        jax.jit(power, static_argnums=1)(base, exponent) / base.astype(float) ** exponent - 1
    )
    # Far from 1, the rounding of the exponent itself is what counts.
    assert error.max() < 6e-6
    assert error[(base > 1e-3) & (base < 1e3)].max() < 1.5e-6


@pytest.mark.parametrize("exponent", [0.852, -0.9])
def test_double_precision_is_right_to_thirteen_digits(exponent):
    base = np.geomspace(1e-30, 1e30, 100_001)
    with jax.enable_x64(True):
        found = np.asarray(jax.jit(power, static_argnums=1)(base, exponent))
    assert np.abs(found / base**exponent - 1).max() < 1e-13


def test_its_slope_is_that_of_the_power():
    assert jax.grad(power)(np.float32(3), 0.852) == pytest.approx(0.852 * 3**-0.148, rel=1e-5)


def test_the_corrected_logarithm_has_double_precision_and_its_derivative():
    values = np.geomspace(1e-30, 0.5, 1000)
    with jax.enable_x64(True):
        found, slope = jax.jit(lambda x: jax.jvp(_log, (x,), (x,)))(values)
    assert np.asarray(found) == pytest.approx(np.log(values), rel=1e-15, abs=1e-15)
    assert np.asarray(slope) == pytest.approx(1, rel=1e-14)
