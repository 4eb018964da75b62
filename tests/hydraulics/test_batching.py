import jax.numpy as jnp
import numpy as np

from hydraulics.batching import in_chunks


def test_only_wanted_rows_change_and_stragglers_get_a_second_try():
    wanted, slow = np.arange(300) % 3 > 0, jnp.arange(300) % 50 == 1

    def attempt(designs, stragglers):
        gives_up = slow[designs] & (stragglers > 0)
        return jnp.where(gives_up, -2, designs), ~gives_up

    rows = in_chunks(attempt, jnp.asarray(wanted), jnp.full(300, -1, np.int32), chunk=32)
    assert np.array_equal(rows, np.where(wanted, np.arange(300), -1))
