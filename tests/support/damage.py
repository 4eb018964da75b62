"""Reads and solves randomly damaged networks, and prints how many were solved and refused.

It runs as a process of its own, because the failure that it looks for is EPANET aborting.
"""

import random
import sys
import warnings

from jaxwdn._epanet.reader import parse_network
from jaxwdn._epanet.simulator import solve
from jaxwdn._errors import InputError, InputWarning
from validation.generate import FEATURES, generate_inp

WORDS = [
    *("", "0", "0", "-1", "1", "1e-300", "1e30", "-1e30", "1e10", "nan", "0:00:00:00", "25:61"),
    *("J0", "J1", "R0", "T0", "P0", "U0", "V0", "C0", "F0", "OPEN", "CLOSED", "CV", "GPV", "PRV"),
    *('"', '""', "*", "[", ";", "\0", "%s%n", "é" * 31, "x" * 300, "1 " * 50),
]


def damaged(text, rng):
    sections = [section.splitlines() for section in text.split("[")[1:-1]]
    for _ in range(rng.randint(1, 2)):
        lines = rng.choice([lines for lines in sections if len(lines) > 1])
        place = rng.randrange(1, len(lines))
        words = lines[place].split() or [""]
        match rng.randrange(8):
            case 0:
                del lines[place]
            case 1:
                rng.choice(sections).append(lines[place])
            case 2:
                lines[place] = " ".join(words[: rng.randrange(len(words))])
            case _:
                words[rng.randrange(len(words))] = rng.choice(WORDS)
                lines[place] = " ".join(words)
    return "".join("[" + "\n".join(lines) + "\n" for lines in sections)


def main(count):
    warnings.simplefilter("error")
    warnings.simplefilter("ignore", InputWarning)
    whole = [generate_inp(100, seed, set(FEATURES) - {"chezy-manning"}) for seed in range(3)]
    solved = 0
    for seed in range(count):
        rng = random.Random(seed)
        try:
            model = parse_network(damaged(rng.choice(whole), rng).encode(), f"seed {seed}")
            solve(model, model.loading(3600)[0], time=3600)
            solved += 1
        except InputError:
            pass
    print(solved, count - solved)


if __name__ == "__main__":
    main(int(sys.argv[1]))
