"""Steady-state hydraulics for batches of designs: arrays in, heads and flows out.

This package is jaxwdn's engine, not a public interface. It imports nothing here, so that reading a
network (`hydraulics.network`) does not wait for JAX.
"""
