"""A task's starts: a batch of relaxations, restarted from its best for as long as that gains."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from jaxwdn._search.hybrid.space import Design
from jaxwdn._search.hybrid.starts import origins
from jaxwdn._search.hybrid.starts.batches import Batch, Starts, advanced, begun, draw_plan, ended
from jaxwdn._search.hybrid.starts.relaxation import Plan
from jaxwdn._search.hybrid.tasks.task import Task

AFTER_ELITE = (0.1, 0.5)  # the range of the share of the steps that a child of the elite skips
_FRESH_SHARE = 0.3  # of the tasks that have no parent, once there is an elite
_WORTH_ANOTHER = 1e-3  # the gain that earns a further restart
_RESERVED = 0.6  # the share of the time left that restarts leave for improving their end
_SETTLING = 3  # restarts in which a working set forms


@dataclass(frozen=True)
class Relaxations:
    count: int  # of starts in a batch
    steps: int
    origin: Callable[[Task, int], Starts]
    redraw: Callable[[Task, Design, int], np.ndarray] = origins.some
    restarts: int = 7  # at most
    patience: int = 1  # restarts in a row that may gain nothing
    skipped: float = 0.05  # the share of the steps that a restart leaves out

    def __str__(self) -> str:
        origin = self.origin.__name__.replace("_", " ")
        return f"{self.count} at a time, {origin}, with up to {self.restarts} restarts"

    def first(self, task: Task) -> Batch:
        plan = draw_plan(task, self.count, self.steps)
        if not task.elite or (task.district is None and task.rng.random() < _FRESH_SHARE):
            return self.run(task, plan)
        parent = task.space.placed(task.pick().design)[:, None]
        return self.run(task, plan, parent, task.rng.uniform(*AFTER_ELITE))

    def restarted(self, task: Task, best: Batch) -> Batch:
        """In a large network no start is right everywhere."""
        interpolation, idle = task.space.interpolation, 0
        floor, reserved = interpolation.cost.min(axis=1).sum(), task.seconds_left * _RESERVED
        for count in range(self.restarts):
            value = best.value.min() - floor
            if task.working and count < _SETTLING:
                task.survey(interpolation.nearest(best.best))
                value = np.inf  # values under other loadings do not compare
            batch = self.restart(task, best)
            reached = batch.value.min() - floor
            best = batch if reached < value else best
            idle = 0 if reached < value * (1 - np.sign(value) * _WORTH_ANOTHER) else idle + 1
            if idle == self.patience or task.seconds_left < reserved:
                break
        return best

    def restart(self, task: Task, parent: Batch) -> Batch:
        return self.run(task, parent.plan, parent.best[:, None], self.skipped)

    def run(
        self, task: Task, plan: Plan, parents: Starts | None = None, skipped: float = 0.0
    ) -> Batch:
        """From one parent, one for each start, or none."""
        space, x = task.space, self.origin(task, self.count)
        counts = space.counts[space.is_equipment, None]
        x[space.is_equipment] = np.floor(counts * task.rng.random((len(counts), self.count)))
        # Pumps that were run by chance would drain their tanks, and leave the pipes no gradient.
        x[space.is_operation] = task.leader[space.is_operation, None]
        if parents is not None:
            redrawn = self.redraw(task, space.interpolation.nearest(parents[:, 0]), self.count)
            x = np.where(redrawn & ~space.is_operation[:, None], x, parents)
        state = begun(task, x.clip(*space.interpolation.ends))
        return ended(plan, advanced(task, plan, state, (skipped, 1)))
