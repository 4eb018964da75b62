"""A formulation as arrays on a device: choices in, costs and slacks out."""
