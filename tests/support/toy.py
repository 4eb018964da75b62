"""A problem with no hydraulics, for fast tests of the searches: buy enough capacity cheaply."""

from dataclasses import dataclass, field

import jax
import jax.numpy as jnp
import numpy as np


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Toy:
    price: np.ndarray
    capacity: np.ndarray
    need: np.ndarray
    option_counts: tuple[int, ...] = field(metadata={"static": True})
    float64: bool = field(default=False, metadata={"static": True})

    @classmethod
    def of(cls, option_counts):
        # Whole numbers, so that NumPy and JAX score a design exactly alike.
        price, capacity = np.random.default_rng(0).integers(1, 40, (2, len(option_counts), 1))
        need = capacity[:, 0] @ np.array(option_counts) // 2
        return cls(*(np.float32(value) for value in (price, capacity, need)), option_counts)

    def least_cost(self, positions):
        return (self.price * positions * positions).sum(axis=0)

    def shortfall(self, positions):
        return (self.need - (self.capacity * positions).sum(axis=0)).clip(0)

    def score(self, positions, wanted):
        scores = self.least_cost(positions), self.shortfall(positions) ** 2
        return tuple(jnp.where(wanted, each, jnp.inf) for each in scores)
