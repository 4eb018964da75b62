"""Experiments and benchmarks. Run each from a checkout, as `python -m experiments.NAME`."""
