"""From a program's name to its compiled code, without tracing it.

A shortcut holds the key of JAX's entry, and what JAX needs to call the code in that. It cannot hold
the code as `jax.experimental.serialize_executable` does: code that XLA has loaded from a cache
is serialised without its kernels. So this reaches into JAX, and a failure only costs the tracing.
"""

import enum
import hashlib
import io
import os
import pickle
import sys
from pathlib import Path
from typing import Any

import jax
import numpy as np
from jax._src import compilation_cache

import hydraulics
import jaxwdn
from hydraulics.compiling import Executable, Program, Signature

_PACKAGES = (hydraulics, jaxwdn)
_NAMES = tuple(package.__name__ for package in _PACKAGES)
_PLAIN = (type(None), bool, int, float, str, bytes, enum.Enum, np.generic, np.dtype)
_IDLE_SETTINGS = ("_cache", "_log_", "_logging_")  # parts of their names


class _NamelessError(Exception):
    """Something that a program depends on might be another thing in another process."""


def name_of(program: Program, signature: Signature) -> str | None:
    """A digest of all that the compiled code depends on. None with a user's function in it."""
    try:
        device = _device(signature)
        settings = jax.config.values.items()
        parts = (
            _spelt((program.function, signature.structure)),
            (program.on_cpu, program.donated, program.hasty, signature.arrays),
            sorted(each for each in settings if not any(p in each[0] for p in _IDLE_SETTINGS)),
            (signature.sharding, device.device_kind, device.client.platform_version, _processor()),
            (os.environ.get("XLA_FLAGS"), sys.version, np.__version__, _source()),
        )
    except (_NamelessError, OSError, ImportError, AttributeError):
        return None
    return f"{program.function.__name__}-{hashlib.sha256(repr(parts).encode()).hexdigest()}"


def leading_to(key: str, executable: Executable) -> bytes | None:
    try:
        caller = executable._executable._unloaded_executable  # type: ignore[attr-defined]
        if executable._params.const_args:
            return None

        class Pickler(pickle.Pickler):
            def persistent_id(self, part: Any) -> str | None:
                if part is caller.xla_executable:
                    return "code"
                if part is caller.backend:
                    return "client"
                return "device" if isinstance(part, jax.Device) else None

        pickle.dump((key, _constants()), file := io.BytesIO())
        Pickler(file).dump((caller, executable.args_info, executable.out_tree))
    except Exception:  # another release of JAX may keep these elsewhere
        return None
    return file.getvalue()


def follow(shortcut: bytes, signature: Signature) -> Executable | None:
    """`shortcut` is unpickled, so it must be whole and the user's own."""
    try:
        key, constants = pickle.load(file := io.BytesIO(shortcut))
        if any(constants.get(name, now) != now for name, now in _constants().items()):
            return None
        device = _device(signature)
        devices = jax.sharding.SingleDeviceSharding(device)._internal_device_list
        code, _ = compilation_cache.get_executable_and_time(key, None, device.client, devices)
        if code is None:
            return None
        parts = {"code": code, "client": device.client, "device": device}

        class Unpickler(pickle.Unpickler):
            def persistent_load(self, name: str) -> Any:
                return parts[name]

        caller, arguments, results = Unpickler(file).load()
        return Executable(caller.load(), [], arguments, results)
    except Exception:
        return None


def _device(signature: Signature) -> Any:
    if signature.sharding is None or len(signature.sharding.device_set) != 1:
        raise _NamelessError
    return next(iter(signature.sharding.device_set))


def _spelt(value: Any) -> Any:
    """As something whose `repr` is the same in every process, and is no other value's."""
    if isinstance(value, _PLAIN):
        return value
    if isinstance(value, jax.tree_util.PyTreeDef):
        return [_spelt(value.node_data()), value.num_leaves, *map(_spelt, value.children())]
    if isinstance(value, tuple | list):
        return type(value).__name__, *map(_spelt, value)
    if isinstance(value, frozenset):
        return sorted(repr(_spelt(each)) for each in value)
    home, name = (getattr(value, part, None) or "" for part in ("__module__", "__qualname__"))
    if value in (tuple, list, dict, type(None)) or (
        home.partition(".")[0] in _NAMES and getattr(sys.modules[home], name, None) is value
    ):
        return {home: name}
    raise _NamelessError


def _processor() -> list[str]:
    """Its instruction sets. Machines that share a home folder may differ in them."""
    from numpy._core._multiarray_umath import __cpu_features__

    return [name for name, present in __cpu_features__.items() if present]


def _source() -> str:
    digest = hashlib.sha256()
    for package in _PACKAGES:
        if not (paths := sorted(Path(package.__path__[0]).rglob("*.py"))):
            raise _NamelessError
        for path in paths:
            digest.update(path.name.encode() + path.read_bytes())
            if path.stat().st_mtime > jaxwdn._IMPORTED:
                raise _NamelessError
    return digest.hexdigest()


def _constants() -> dict[str, str]:
    """Those of the modules that are loaded, since an experiment may set them while it runs."""
    return {
        f"{home}.{name}": repr(value)
        for home, module in sys.modules.copy().items()
        if home.partition(".")[0] in _NAMES and module is not jaxwdn
        for name, value in vars(module).copy().items()
        if name.isupper() and _is_numeric(value)
    }


def _is_numeric(value: Any) -> bool:
    if isinstance(value, tuple | dict):
        return all(map(_is_numeric, value.values() if isinstance(value, dict) else value))
    return isinstance(value, int | float)
