"""Compiled code kept on disk between runs.

JAX's own store writes in place, never replaces an entry, and may keep no checksum. So a run that is
killed leaves an entry that fails for ever. JAX still makes the keys and the code, and this store
takes the place of its files.
"""

import contextlib
import functools
import hashlib
import os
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

MOST_BYTES = 2**30
_ABANDONED = 3600  # seconds, after which nobody is still writing a draft
_DIGEST_BYTES = 32


class Store:
    """Entries appear whole, and carry a digest of their name and content. A bad one is a miss."""

    def __init__(self, folder: Path, most_bytes: int = MOST_BYTES) -> None:
        self._folder, self._most_bytes = folder, most_bytes
        self._versions = f"jaxwdn{jaxwdn.__version__}-jax{jax.__version__}-{jaxlib.__version__}"
        self._room = 0  # bytes that may be written before the folder is measured again

    def get(self, key: str) -> bytes | None:
        path = self._path(key)
        try:
            entry = path.read_bytes()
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
    settings = jax.config.values
    folder, most = settings["jax_compilation_cache_dir"], settings["jax_compilation_cache_max_size"]
    if not folder or "://" in str(folder) or not settings["jax_enable_compilation_cache"]:
        return _jaxs_store(backend)
    return _store_in(Path(folder), MOST_BYTES if most < 0 else most)


_store_in = functools.cache(Store)
