"""Commands that a reader can paste."""

import os
import re
import shlex


def command_line(words: list[str]) -> str:
    """Quoted for this system's shell."""
    return " ".join(map(quoted_for_windows if os.name == "nt" else shlex.quote, words))


def quoted_for_windows(word: str) -> str:
    """Both of its shells take double quotes, but PowerShell expands some signs within them."""
    if re.search(r'[$`"]', word):
        return "'" + word.replace("'", "''") + "'"
    return word if re.fullmatch(r"[\w.:/\\=-]+", word) else f'"{word}"'
