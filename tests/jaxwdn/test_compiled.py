import os
from concurrent.futures import ThreadPoolExecutor

import jax
import pytest

from jaxwdn import _compiled
from jaxwdn._compiled import Store

DAMAGE = {
    "emptied": lambda entry: b"",
    "cut short": lambda entry: entry[: len(entry) // 2],
    "one bit": lambda entry: entry[:-9] + bytes([entry[-9] ^ 1]) + entry[-8:],
}


@pytest.fixture
def compile_afresh(tmp_path, monkeypatch):
    """Runs a program that JAX has not seen in memory. Gives its answer and the entries written."""
    settings = {
        "jax_compilation_cache_dir": str(tmp_path),
        "jax_persistent_cache_min_compile_time_secs": 0.0,
    }
    before, written, put = {name: jax.config.values[name] for name in settings}, [], Store.put
    monkeypatch.setattr(Store, "put", lambda *given: written.append(put(*given)))

    def run(factor):
        written.clear()
        with _compiled.checked_store():
            return int(jax.jit(lambda x: factor * x)(7)), len(written)

    for name, value in settings.items():
        jax.config.update(name, value)
    yield run
    for name, value in before.items():
        jax.config.update(name, value)


@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_entry_is_compiled_again_once(compile_afresh, tmp_path, damage):
    assert [compile_afresh(3), compile_afresh(3)] == [(21, 1), (21, 0)]
    (entry,) = tmp_path.iterdir()
    entry.write_bytes(DAMAGE[damage](entry.read_bytes()))
    assert [compile_afresh(3), compile_afresh(3)] == [(21, 1), (21, 0)]


def test_another_programs_code_under_this_ones_name_is_not_run(compile_afresh, tmp_path):
    compile_afresh(3)
    (triple,) = tmp_path.iterdir()
    compile_afresh(5)
    (other,) = set(tmp_path.iterdir()) - {triple}
    triple.write_bytes(other.read_bytes())
    assert compile_afresh(3) == (21, 1)


@pytest.mark.parametrize("package", ["jaxwdn", "jax", "jaxlib"])
def test_each_release_has_its_entries(tmp_path, monkeypatch, package):
    Store(tmp_path).put("key", b"code")
    assert Store(tmp_path).get("key") == b"code"
    monkeypatch.setattr(f"{package}.__version__", "99")
    assert Store(tmp_path).get("key") is None


def test_the_code_that_was_used_longest_ago_goes_and_other_files_stay(tmp_path):
    store, foreign = Store(tmp_path, most_bytes=300), [tmp_path / "notes", tmp_path / "x-cache"]
    for path in (*foreign, draft := tmp_path / ".jaxwdn-killed.tmp"):
        path.write_bytes(bytes(1000))
        os.utime(path, (0, 0))
    for when, key in enumerate("ab", 1):
        store.put(key, bytes(100))
        os.utime(next(tmp_path.glob(f"{key}-*")), (when, when))
    store.get("a")
    store.put("c", bytes(100))
    assert [key for key in "abc" if store.get(key)] == ["a", "c"]
    assert all(path.exists() for path in foreign) and not draft.exists()


def test_runs_that_share_a_folder_read_only_whole_entries(tmp_path):
    codes = [bytes([run]) * 200_000 for run in range(4)]

    def run(code):
        store = Store(tmp_path)
        return {store.put("key", code) or store.get("key") for _ in range(10)}

    with ThreadPoolExecutor(4) as pool:
        read = set().union(*pool.map(run, codes))
    # Windows may refuse to open a file that is being replaced, which is a miss.
    assert read - ({None} if os.name == "nt" else set()) <= set(codes)
    assert len(list(tmp_path.iterdir())) == 1


def test_a_folder_that_cannot_be_made_only_costs_time(tmp_path):
    (tmp_path / "file").touch()
    (store := Store(tmp_path / "file" / "compiled")).put("key", b"code")
    assert store.get("key") is None
