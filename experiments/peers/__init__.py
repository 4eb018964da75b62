"""The solvers that jaxwdn's speed is compared with."""
