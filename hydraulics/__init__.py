"""Hydraulics for batches of designs, at an instant or over time: arrays in, heads and flows out.

This package is jaxwdn's engine, not a public interface. It imports nothing here, so that reading a
problem does not wait for JAX: `network`, `timetable`, `curves`, `tariff`, `graphs` and `topology`
need only NumPy.
"""
