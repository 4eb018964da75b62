"""`jaxwdn simulate` on the small networks that other readers get wrong."""

import json

import pytest

from tests.support.commands import in_process, strict


def test_simulate_gives_the_right_answer_or_refuses(data, capsys, monkeypatch):
    monkeypatch.setattr("jaxwdn._cli.simulate.configure_process", lambda: None)
    for name, right in json.loads((data / "cases/expected.json").read_text()).items():
        status, out, err = in_process(capsys, "simulate", data / "cases" / name, "--json")
        if "refuse" in right:
            assert (status, out) == (2, ""), name
            assert right["refuse"] in err.replace(name, ""), name
        else:
            assert status == 0, name
            assert strict(out)["heads"] == pytest.approx(right["heads"], abs=2e-5), name
            assert strict(out)["flows"] == pytest.approx(right["flows"], abs=1e-4), name
