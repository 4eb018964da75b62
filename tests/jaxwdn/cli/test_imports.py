"""What a command does not use, it does not wait for."""

import subprocess
import sys
from pathlib import Path

SLOW = {"jax", "jaxlib", "wntr", "matplotlib", "pandas", "pyproj", "highspy", "scipy"}
SCRIPT = """
import sys
import jaxwdn
from jaxwdn._cli import run

assert run(["check", "two-loop", sys.argv[1], "--json"], 0.0) == 0
assert run(["init", "network.inp", "--out", "study"], 0.0) == 0
jaxwdn.load("study")
jaxwdn.load("town")
print(*sys.modules)
"""


def test_check_init_and_load_import_no_jax(folder):
    design = Path(__file__).parent / "stored" / "format-1" / "design.csv"
    ended = subprocess.run([sys.executable, "-c", SCRIPT, design], capture_output=True, text=True)
    assert ended.returncode == 0, ended.stderr
    imported = set(ended.stdout.splitlines()[-1].split())
    assert "jaxwdn._confirm.judge" in imported and not imported & SLOW
