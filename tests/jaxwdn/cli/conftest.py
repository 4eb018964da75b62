import functools

import pytest

from tests.support.commands import in_process
from tests.support.results import write_loop


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """The working directory, with network.inp and prices.csv in it."""
    write_loop(tmp_path)
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def jaxwdn(folder, capsys, monkeypatch):
    """The command, in this process, whose JAX settings it must leave to the other tests."""
    for command in ("design", "simulate"):
        monkeypatch.setattr(f"jaxwdn._cli.{command}.configure_process", lambda: None)
    return functools.partial(in_process, capsys)
