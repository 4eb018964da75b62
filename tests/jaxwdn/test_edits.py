"""What an engineer edits between two runs changes no compiled program."""

import jax
import pytest

import jaxwdn
from hydraulics.compiling import Program
from jaxwdn._search.hybrid.strategy import choose_strategy
from tests.support.hybrid import space_of
from tests.support.networks import SQUARE

SIZES = (80, 125, 200)
EDITS = {
    "prices": {"price": 0.9},
    "a larger size": {"sizes": (*SIZES, 250)},
    "smaller sizes": {"sizes": (50, 63, *SIZES)},
    "a pressure limit": {"limits": {"min_pressure": "22 m"}},
    "new limits": {"limits": {"max_velocity": "3 m/s", "max_pressure": "200 m"}},
    "demands": {"demand": 1.3},
    "a fire flow": {"fire": 12},
}


def edited(folder, sizes=SIZES, price=1.5, limits=None, demand=1.0, fire=20, more=()):
    (folder / "net.inp").write_text(f"[OPTIONS]\nDemand Multiplier {demand}\n{SQUARE}")
    catalogue = [{"diameter (mm)": size, "cost": size**price} for size in sizes]
    loadings = [{"name": "peak"}, {"fire": {"flow": fire, "at": "all"}}, *more]
    limits = {"min_pressure": "20 m"} | (limits or {})
    decisions = [{"pipes": "all", "catalogue": catalogue}]
    return jaxwdn.Problem(folder / "net.inp", decisions, limits, loadings)


@pytest.fixture
def compilations(monkeypatch):
    """Every program that is compiled or read from a store, ours by name or JAX's by its text."""
    seen, store = [], Program.store
    monkeypatch.setattr(Program, "store", lambda *given: seen.append(given) or store(*given))

    def heard(event, _, **about):
        if event.endswith("backend_compile_duration"):
            seen.append(about)

    jax.monitoring.register_event_duration_secs_listener(heard)
    yield seen
    jax.monitoring.unregister_event_duration_listener(heard)


@pytest.mark.usefixtures("impatient")
def test_a_search_after_an_edit_compiles_nothing(tmp_path, compilations):
    costs = {jaxwdn.design(edited(tmp_path)).cost}
    assert compilations
    compilations.clear()
    for name, edit in EDITS.items():
        costs.add(jaxwdn.design(edited(tmp_path, **edit)).cost)
        assert not compilations, name
    assert len(costs) > 3


@pytest.mark.parametrize("edit", EDITS)
def test_with_a_day_too_an_edit_changes_no_programs_arguments(tmp_path, edit):
    def signature(**changes):
        day = {"name": "day", "duration": "24:00"}
        space = space_of(edited(tmp_path, more=[day], **changes)._formulation)
        leaves, structure = jax.tree.flatten((space.objective, space.interpolation))
        shapes = [(leaf.shape, leaf.dtype) for leaf in leaves]
        return structure, shapes, choose_strategy(space).starts.count

    assert signature(**EDITS[edit]) == signature() != signature(sizes=range(100, 190, 10))
