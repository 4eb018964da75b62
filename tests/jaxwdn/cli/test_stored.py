"""Files that a release wrote for the two-loop example. They must never be written anew."""

import shutil
from pathlib import Path

import pytest

from tests.support.commands import strict
from tests.support.studies import SHORT_FLAGS

STORED = Path(__file__).parent / "stored" / "format-1"


@pytest.mark.parametrize(
    ("method", "flags", "costs", "evaluations"),
    [
        ("hybrid", ("--time-limit", 1e-9), [419_000], 2_490_418),
        ("paper", (*SHORT_FLAGS, "--runs", 3), [439_000, 682_000, 680_000], 2_336),
    ],
)
def test_a_released_checkpoint_resumes_whole(jaxwdn, folder, method, flags, costs, evaluations):
    shutil.copytree(STORED / method, folder / "out")
    # With no time or no runs left, the result can only come from the checkpoint.
    ended = jaxwdn("design", "two-loop", *flags, "--resume")
    assert ended.status == 0, ended.err
    result = strict((folder / "out" / "result.json").read_text())
    assert [run["cost"] for run in result["runs"]] == costs
    assert result["evaluations"] == evaluations


def test_a_released_design_is_read(jaxwdn):
    verdict = strict(jaxwdn("check", "two-loop", STORED / "design.csv", "--json").out)
    assert (verdict["cost"], verdict["feasible"]) == (419_000, True)
