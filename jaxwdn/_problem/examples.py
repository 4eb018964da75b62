"""The built-in examples, each a folder with a problem.toml."""

from pathlib import Path

EXAMPLES = ("hanoi", "new-york", "two-loop", "town")


def example_file(name: str) -> Path:
    return Path(__file__).parents[1] / "_examples" / name / "problem.toml"
