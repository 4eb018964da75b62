"""Networks laid out for the solver itself, with any diameters."""

import numpy as np

from hydraulics.headloss import describe_pipes
from hydraulics.layout import arrange
from hydraulics.newton import Design
from tests.support.networks import read
from validation.generate import generate_inp


class Arranged:
    def __init__(self, pipes, seed, features=(), serial=True):
        model = read(generate_inp(pipes, seed, features))
        self.network, self.loading = network, loading = model.network, model.loading()[0]
        self.layout = arrange(network, loading.closed, np.stack([network.diameter] * 2), serial)
        self.system = self.layout.system
        self.conditions = self.layout.conditions(loading, np.zeros(network.link_count, bool))
        self.drawn = network.diameter[self.layout.pipes, None]

    def around_drawn(self, designs):
        shape = (len(self.drawn), designs)
        return self.drawn * np.random.default_rng(0).uniform(0.7, 1.4, shape)

    def design(self, diameters, dtype=np.float64):
        network, rows = self.network, self.layout.pipes[:, None]
        pipes = describe_pipes(
            network.formula,
            network.viscosity,
            network.length[rows],
            diameters,
            network.roughness[rows],
            network.minor_loss[rows],
            dtype,
        )
        return Design(pipes, self.conditions.closed.repeat(diameters.shape[1], axis=1))

    def by_node(self, heads):
        return np.asarray(heads)[np.argsort(self.layout.nodes)]

    def by_link(self, flows):
        return (self.layout.direction[:, None] * np.asarray(flows))[np.argsort(self.layout.links)]
