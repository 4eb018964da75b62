"""Compares the JAX solver with EPANET and WNTR: python -m validation [FILES]."""
