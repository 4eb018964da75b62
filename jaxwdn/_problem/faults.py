"""Gathering everything that is wrong with a problem, so that it is reported at once."""

import difflib
import warnings
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager

from jaxwdn._errors import Fault, InputError, InputWarning

# A table of another network would otherwise give a fault for each of its thousands of rows.
MOST_OF_A_KIND = 10
MOST_FAULTS = 1000


class UnreadableError(Exception):
    """A value that cannot be used. Whoever catches it knows where the value stands."""

    def __init__(self, cause: str, remedy: str) -> None:
        super().__init__(cause, remedy)
        self.cause, self.remedy = cause, remedy


class Findings:
    """The faults, warnings, notes and files met while reading. Repeats are dropped."""

    def __init__(self) -> None:
        self.faults: dict[Fault, None] = {}
        self.warnings: dict[Fault, None] = {}
        self.understood: dict[str, None] = {}
        # Counts repeats too, so that a reader can tell whether its own part went wrong.
        self.failures = 0

    def fault(self, where: str, cause: str, remedy: str) -> None:
        if len(self.faults) == MOST_FAULTS:
            cause, remedy = "more faults follow, which are not listed", "Mend those above first"
        if len(self.faults) <= MOST_FAULTS:
            self.faults[Fault(where, cause, remedy)] = None
        self.failures += 1

    def warn(self, where: str, cause: str, remedy: str) -> None:
        self.warnings[Fault(where, cause, remedy)] = None

    def note(self, line: str) -> None:
        self.understood[line] = None

    @contextmanager
    def at(self, where: str) -> Iterator[None]:
        """Record a failure of the block, and carry on after it."""
        try:
            yield
        except UnreadableError as error:
            self.fault(where, error.cause, error.remedy)
        except InputError as error:
            for fault in error.faults:
                self.fault(fault.where, fault.cause, fault.remedy)

    def unknown(self, kind: str, found: Sequence[tuple[str, str]], known: Collection[str]) -> None:
        """Report ids, each given with where it stands, that the network lacks."""
        remedy = f"Use the id of a {kind} in the network"
        for where, name in found[:MOST_OF_A_KIND]:
            cause = f"there is no {kind} {name!r}" if name else f"no {kind} is named"
            self.fault(where, cause, suggest(name, known, remedy))
        if rest := found[MOST_OF_A_KIND:]:
            cause = f"{len(rest)} more {kind}s are unknown: {listed([name for _, name in rest])}"
            self.fault(rest[0][0], cause, "Check that these ids belong to this network")

    def conclude(self) -> None:
        if self.faults:
            raise InputError(*self.faults)
        for warning in self.warnings:
            warnings.warn(str(warning), InputWarning, stacklevel=4)


def nearest(name: str, known: Collection[str], cutoff: float = 0.5) -> str | None:
    folded = {candidate.casefold(): candidate for candidate in known}
    matches = difflib.get_close_matches(name.casefold(), folded, n=1, cutoff=cutoff)
    return folded[matches[0]] if matches else None


def suggest(name: str, known: Collection[str], otherwise: str) -> str:
    match = nearest(name, known)
    return otherwise if match is None else f"{otherwise}; the nearest is {match!r}"


def listed(names: Sequence[str], most: int = 8) -> str:
    shown = ", ".join(names[:most])
    return shown if len(names) <= most else f"{shown} and {len(names) - most} more"


def counted(kind: str, names: Sequence[str]) -> str:
    """As in "pipe P1" or "pipes P1, P2"."""
    return f"{kind}{'s' * (len(names) != 1)} {listed(names)}"
