import dataclasses
import math
import os
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import jax
import numpy as np
import pytest

import jaxwdn
from hydraulics.compiling import Program, Signature
from hydraulics.rows import RowOperations
from jaxwdn import _compiled, _shortcuts
from jaxwdn._compiled import Store
from jaxwdn._model.terms import PRICES
from jaxwdn._objective import terms  # noqa: F401 (it makes a Term a pytree)
from jaxwdn._objective.bounds import squared_breaches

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


@pytest.fixture
def start_afresh(compile_afresh, monkeypatch):
    """Calls a function as a new process would. Gives its answer, and whether it was traced."""
    lowered, lower = [], Program.lower
    monkeypatch.setattr(Program, "lower", lambda *given: lowered.append(1) or lower(*given))
    monkeypatch.setattr(jaxwdn, "_IMPORTED", math.inf)  # a developer may be editing meanwhile

    def run(function, *arguments):
        lowered.clear()
        answer = Program(function, True, None)(*jax.device_put(arguments))
        return jax.tree.map(lambda each: each.tolist(), answer), bool(lowered)

    return run


SLACKS = np.float32([[-3], [4], [-1]])


def shortcuts(folder):
    return list(folder.glob("squared_breaches-*"))


def test_a_second_start_traces_nothing_even_if_the_first_found_its_code(start_afresh, tmp_path):
    for _ in range(2):
        assert [start_afresh(squared_breaches, SLACKS) for _ in "12"] == [
            ([10], True),
            ([10], False),
        ]
        shortcuts(tmp_path)[0].unlink()


@pytest.mark.parametrize("entry", ["squared_breaches-*", "jit_squared_breaches-*"])
@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_shortcut_or_its_code_is_made_again(start_afresh, tmp_path, entry, damage):
    start_afresh(squared_breaches, SLACKS)
    (path,) = tmp_path.glob(entry)
    path.write_bytes(DAMAGE[damage](path.read_bytes()))
    assert [start_afresh(squared_breaches, SLACKS) for _ in "12"] == [([10], True), ([10], False)]


@pytest.mark.skipif(os.name == "nt", reason="Windows has no such mode")
def test_a_shortcut_that_others_may_write_is_not_unpickled(start_afresh, tmp_path, monkeypatch):
    start_afresh(squared_breaches, SLACKS)
    shortcuts(tmp_path)[0].chmod(0o666)
    monkeypatch.delattr(_shortcuts, "follow")
    assert start_afresh(squared_breaches, SLACKS) == ([10], True)


@pytest.mark.parametrize("change", ["source", "edited since", "constant", "processor", "flags"])
def test_no_shortcut_leads_to_stale_code(start_afresh, monkeypatch, tmp_path, change):
    (source := tmp_path / "module.py").write_text("x = 1")
    monkeypatch.setattr(_shortcuts, "_PACKAGES", [SimpleNamespace(__path__=[tmp_path])])
    assert [start_afresh(squared_breaches, SLACKS)[1] for _ in "12"] == [True, False]
    {
        "source": lambda: source.write_text("x = 2"),
        "edited since": lambda: monkeypatch.setattr(jaxwdn, "_IMPORTED", 0),
        "constant": lambda: monkeypatch.setattr("hydraulics.newton._AMPLE_LOSS", 1.0),
        "processor": lambda: monkeypatch.setattr(_shortcuts, "_processor", lambda: ["SSE2"]),
        "flags": lambda: monkeypatch.setenv("XLA_FLAGS", "--xla_cpu_max_isa=SSE4_2"),
    }[change]()
    assert start_afresh(squared_breaches, SLACKS) == ([10], True)


def test_shapes_types_and_static_fields_have_shortcuts_of_their_own(start_afresh):
    assert start_afresh(squared_breaches, SLACKS) == ([10], True)
    assert start_afresh(squared_breaches, SLACKS[:2]) == ([9], True)
    assert start_afresh(squared_breaches, SLACKS.astype(np.int32)) == ([10], True)
    rows = np.zeros((2, 1), np.uint32)

    def name(*arguments):
        leaves, structure = jax.tree.flatten(jax.device_put(arguments))
        signature = Signature(structure, (), leaves[0].sharding, False)
        return _shortcuts.name_of(Program(squared_breaches, True, None), signature)

    assert None is not name(RowOperations(1, rows)) != name(RowOperations(2, rows))
    assert name(rows, PRICES) is not None
    assert name(rows, dataclasses.replace(PRICES, function=lambda *_: 0)) is None


def test_a_users_function_is_always_traced(start_afresh):
    for factor in (2, 3):
        assert start_afresh(lambda x, factor=factor: factor * x, np.int32(7)) == (7 * factor, True)
