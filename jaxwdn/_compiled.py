"""Compiled code kept on disk between runs.

JAX's own store writes in place, never replaces an entry, and may keep no checksum. So a run that is
killed leaves an entry that fails for ever. JAX still makes the keys and the code, and this store
takes the place of its files.

JAX's key is a digest of the lowered program, and tracing and lowering take seconds. So a second,
small entry leads from a program's name straight to that key.
"""

import contextlib
import functools
import hashlib
import os
import stat
import tempfile
import threading
import time
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import jax
import jaxlib
import platformdirs
from jax._src import compilation_cache  # JAX has no public way to give it a store

import jaxwdn
from hydraulics.compiling import Executable, Program, Signature
from jaxwdn import _shortcuts

MOST_BYTES = 2**30
_ABANDONED = 3600  # seconds, after which nobody is still writing a draft
_DIGEST_BYTES = 32


class Store:
    """Entries appear whole, and carry a digest of their name and content. A bad one is a miss."""

    def __init__(self, folder: Path, most_bytes: int = MOST_BYTES) -> None:
        self._folder, self._most_bytes = folder, most_bytes
        self._versions = f"jaxwdn{jaxwdn.__version__}-jax{jax.__version__}-{jaxlib.__version__}"
        self._room = 0  # bytes that may be written before the folder is measured again
        self._asked = threading.local()

    @contextlib.contextmanager
    def noting_keys(self) -> Iterator[list[str]]:
        """Those that this thread asks for meanwhile."""
        self._asked.keys = []
        try:
            yield self._asked.keys
        finally:
            del self._asked.keys

    def get(self, key: str, private: bool = False) -> bytes | None:
        """A digest shows damage, not intent. A `private` entry is one that only this user wrote."""
        getattr(self._asked, "keys", []).append(key)
        path = self._path(key)
        try:
            with path.open("rb") as file:
                if private and not _is_private(path, os.fstat(file.fileno())):
                    return None
                entry = file.read()
        except OSError:
            return None
        if entry[:_DIGEST_BYTES] != _digest(path, code := entry[_DIGEST_BYTES:]):
            return None
        with contextlib.suppress(OSError):
            os.utime(path)  # what is in use is dropped last
        return code

    def put(self, key: str, code: bytes) -> None:
        path = self._path(key)
        with contextlib.suppress(OSError):  # a full disk only costs time
            self._folder.mkdir(parents=True, exist_ok=True, mode=0o700)
            handle, draft = tempfile.mkstemp(".tmp", ".jaxwdn-", self._folder)
            try:
                with open(handle, "wb") as file:
                    self._room -= file.write(_digest(path, code) + code)
                os.replace(draft, path)
            finally:
                Path(draft).unlink(missing_ok=True)
            if self._room < 0:
                self._drop_oldest()

    def _path(self, key: str) -> Path:
        return self._folder / f"{key}-{self._versions}-cache"

    def _drop_oldest(self) -> None:
        # A folder that the user names may hold other programs' entries.
        pattern = "*-cache" if self._folder == _usual_folder() else "*-jaxwdn*-cache"
        entries, kept = [], 0
        for path in (*self._folder.glob(pattern), *self._folder.glob(".jaxwdn-*.tmp")):
            with contextlib.suppress(OSError):  # another run may have dropped it
                status = path.stat()
                if path.suffix != ".tmp":
                    entries.append((status.st_mtime, status.st_size, path))
                elif status.st_mtime < time.time() - _ABANDONED:
                    path.unlink()
        for _, size, path in sorted(entries, reverse=True):
            if kept + size <= self._most_bytes:
                kept += size
            else:
                with contextlib.suppress(OSError):
                    path.unlink()
        # Other runs write here too, so this one counts on only a part of the room.
        self._room = (self._most_bytes - kept) // 8


def _digest(path: Path, code: bytes) -> bytes:
    return hashlib.sha256(path.name.encode() + code).digest()


def _is_private(path: Path, status: os.stat_result) -> bool:
    if not hasattr(os, "getuid"):  # Windows keeps others out of a user's home
        return path.resolve().is_relative_to(Path.home())
    return status.st_uid == os.getuid() and not status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)


def _usual_folder() -> Path:
    return platformdirs.user_cache_path("jaxwdn", appauthor=False) / "compiled"


def keep_compiled_code() -> None:
    """For the rest of a command's process, in the usual folder unless the user has named one."""
    # The cache only saves time, so an entry that cannot be loaded is not worth a warning.
    warnings.filterwarnings("ignore", "Error (reading|writing) persistent compilation cache")
    if "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS" not in os.environ:
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.0)
    if _jaxs_store is None:
        return
    if jax.config.values["jax_compilation_cache_dir"] is None:
        jax.config.update("jax_compilation_cache_dir", str(_usual_folder()))
    _count_users(1)


@contextlib.contextmanager
def checked_store() -> Iterator[None]:
    """For a call from Python. The caller's other programs keep JAX's store."""
    _count_users(1)
    try:
        yield
    finally:
        _count_users(-1)


_jaxs_store: Any = getattr(compilation_cache, "_get_cache", None)
_users, _lock = 0, threading.Lock()


def _count_users(change: int) -> None:
    global _users
    with _lock:
        _users += change
        if _jaxs_store is not None:
            compilation_cache._get_cache = _our_store if _users else _jaxs_store


def _our_store(backend: Any) -> Any:
    return _chosen_store() or _jaxs_store(backend)


def _chosen_store() -> Store | None:
    settings = jax.config.values
    folder, most = settings["jax_compilation_cache_dir"], settings["jax_compilation_cache_max_size"]
    if not folder or "://" in str(folder) or not settings["jax_enable_compilation_cache"]:
        return None
    return _store_in(Path(folder), MOST_BYTES if most < 0 else most)


def _executable(program: Program, signature: Signature) -> Executable:
    with checked_store():
        store = _chosen_store()
        if store is None or (name := _shortcuts.name_of(program, signature)) is None:
            return program.compile(signature)
        entry = store.get(name, private=True)
        if entry and (found := _shortcuts.follow(entry, signature)):
            return found
        lowered = program.lower(signature)
        with store.noting_keys() as keys:
            executable = lowered.compile()
        if len(keys) == 1 and (entry := _shortcuts.leading_to(keys[0], executable)):
            store.put(name, entry)
        return executable


_store_in = functools.cache(Store)
Program.store = _executable
