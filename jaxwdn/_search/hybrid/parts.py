"""What a strategy is made of."""

from dataclasses import dataclass
from typing import NamedTuple

from jaxwdn._search.hybrid.improve.sequential import Improver
from jaxwdn._search.hybrid.planning.planner import Planner
from jaxwdn._search.hybrid.rounding import Rounding
from jaxwdn._search.hybrid.scope import Whole
from jaxwdn._search.hybrid.starts.restarts import Relaxations
from jaxwdn._search.hybrid.tasks.working_set import WorkingSet


class FrontTasks(NamedTuple):
    sweep: str  # the stage that finds new kinds of design
    starts: Relaxations  # with a price on resilience
    work: float  # pipes solved in a task of climbing or breeding


@dataclass(frozen=True)
class Strategy:
    name: str
    stages: tuple[str, ...]  # drawn by even chance; the first needs no parent, and opens a run
    starts: Relaxations
    rounding: Rounding
    improver: Improver
    scope: Whole
    loadings: WorkingSet | None  # None for all of them
    work: int  # pipes solved in the evaluation of one design
    drops_projects: bool = False  # whether a refinement may leave out a whole one
    front: FrontTasks | None = None
    planner: Planner | None = None  # in place of the starts, the rounding and the improver
    # The second task's stage. Its programs compile beside those of the first.
    beside: str = "drawn design"
    decisions: int | None = None  # for a run's patience, if they are fewer than the variables

    def describe(self) -> dict[str, str]:
        """As result.json has it."""
        parts = {
            name: str(getattr(self, name)) for name in ("starts", "rounding", "improver", "scope")
        }
        if self.planner:
            parts |= {"starts": "what fails", "rounding": "none", "improver": str(self.planner)}
        loadings = str(self.loadings or "all")
        return {
            "name": self.name,
            "stages": ", ".join(dict.fromkeys(self.stages)),
            **parts,
            "loadings": loadings,
        }
