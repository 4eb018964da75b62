"""Checking the swarm's parameters as a caller gave them."""

import dataclasses
from typing import Any

import jax
import numpy as np

from jaxwdn._errors import Fault, InputError
from jaxwdn._search.swarm import Parameters


def checked(parameters: Parameters) -> Parameters:
    """Refuse what cannot work, and make each parameter an array of one type, however written."""
    whole, weight = "a whole number from 1 to 1,000,000,000", "a number from 0 to 1,000"
    rules = {"particles": whole, "patience": whole, "c1": weight, "c2": weight, "vmax": weight}
    faults, typed = [], {"regenerate": np.asarray(parameters.regenerate, bool)}
    for name, rule in rules.items():
        given = np.asarray(getattr(parameters, name))
        low, high, dtype = (1, 1e9, int) if rule is whole else (0, 1e3, float)
        in_range = given.dtype.kind in "iuf" and ((low <= given) & (given <= high)).all()
        if in_range and (given.astype(dtype) == given).all():
            typed[name] = given.astype(dtype)
        else:
            faults.append(Fault(name, f"{given.tolist()!r} is not possible", f"Give {rule}"))
    if faults:
        raise InputError(*faults)
    return jax.tree.map(_single_precision, dataclasses.replace(parameters, **typed))


def _single_precision(value: Any) -> np.ndarray:
    values = np.atleast_1d(value)
    return values.astype({"b": bool, "i": np.int32}.get(values.dtype.kind, np.float32))
