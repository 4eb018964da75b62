"""A design problem, whoever solves it: its decisions, costs and constraints. It needs no JAX."""
