"""The kinds of task. Each makes a start in its own way, and has it improved."""

from collections.abc import Callable
from dataclasses import replace

import jax
import numpy as np

from jaxwdn._search.hybrid.operate.beam import scheduled
from jaxwdn._search.hybrid.operate.evolution import evolved
from jaxwdn._search.hybrid.parts import Strategy
from jaxwdn._search.hybrid.perturbation import perturbed
from jaxwdn._search.hybrid.planning.revisions import afresh, revised
from jaxwdn._search.hybrid.starts.annealing import annealed
from jaxwdn._search.hybrid.starts.batches import first_iterate
from jaxwdn._search.hybrid.tasks.scoring import best_of, score
from jaxwdn._search.hybrid.tasks.task import Task
from jaxwdn._search.hybrid.tasks.working_set import Concerns

Stage = Callable[[Task, Strategy], None]
_AFRESH = 0.3  # the share of the tasks on operation that do not go on from their parent's
_PROMISING = 0.05  # the share by which a fresh plan may cost more than the best, and yet be kept


def prepare(task: Task, strategy: Strategy) -> None:
    design = task.leader
    if strategy.loadings:
        task.working = Concerns(task.objective, strategy.loadings)
        task.survey(design)
    if strategy.improver.warm:
        x = task.space.placed(design)[:, None].repeat(strategy.starts.count, axis=1)
        near = first_iterate(task, x)
        task.near = task.placed(jax.tree.map(lambda each: np.asarray(each)[..., :1], near))


def relax(task: Task, strategy: Strategy) -> None:
    starts, rounding = strategy.scope.narrow(task) or (strategy.starts, strategy.rounding)
    batch = starts.first(task)
    if not task.elite and not task.price:
        rounding.early(task, batch)
    batch = starts.restarted(task, batch)
    if start := rounding.start(task, batch, strategy.improver):
        strategy.scope.focus(task, batch, start)
        strategy.improver.improve(task, start)


def anneal(task: Task, strategy: Strategy) -> None:
    start = best_of(task, annealed(task, strategy.starts.first(task)))
    task.found.append(found := strategy.improver.descend(task, start)[0])
    if task.elite and found.beats(task.elite[0]):
        strategy.improver.improve(task, found)


def sample(task: Task, strategy: Strategy) -> None:
    designs = task.rng.integers(task.space.counts, size=(task.space.chunk, task.space.variables))
    designs = np.where(task.space.is_operation, task.leader, designs)
    strategy.improver.improve(task, best_of(task, designs.T))


def refine(task: Task, strategy: Strategy) -> None:
    strategy.scope.narrow(task)
    design, held = perturbed(task, strategy.drops_projects)
    strategy.improver.improve(task, score(task, design), held)


def schedule_pumps(task: Task, _: Strategy) -> None:
    parent = task.pick().design if task.elite else task.space.drawn
    whole = not task.elite or task.rng.random() < _AFRESH
    task.found.append(found := best_of(task, scheduled(task, parent, whole)))
    task.found.append(best_of(task, evolved(task, found.design)))


def operate(task: Task, _: Strategy) -> None:
    design = task.pick().design if task.elite else task.space.drawn
    if task.rng.random() < _AFRESH:
        design = np.where(task.space.is_operation, task.space.drawn, design)
    task.found.append(best_of(task, evolved(task, design)))


def follow_on(task: Task, strategy: Strategy) -> None:
    """Repairs and improves the design that the search was given."""
    assert task.session.job.start is not None
    if strategy.planner:
        return strategy.planner.improve(task, task.session.job.start.design)
    task.found.append(start := score(task, task.session.job.start.design))
    strategy.scope.around(task, start)
    return strategy.improver.improve(task, start)


def try_drawn(task: Task, strategy: Strategy) -> None:
    """Compiles what the first task will need next."""
    if strategy.planner:
        strategy.planner.compile(task)
    else:
        task.found.append(score(task, task.space.drawn))


def operate_and_relax(task: Task, strategy: Strategy) -> None:
    """Pipes that are sized for the drawn operation leave it little room to change."""
    operate(task, strategy)
    relax(task, strategy)


def plan(task: Task, strategy: Strategy) -> None:
    assert strategy.planner
    best = task.elite[0] if task.elite and not task.elite[0].violation else None
    if best and task.seconds_left < task.session.job.seconds:  # too late for it to catch up
        return revise(task, strategy)
    rival = best and replace(best, cost=best.cost + _PROMISING * abs(best.cost))
    return strategy.planner.improve(task, afresh(task), rival)


def revise(task: Task, strategy: Strategy) -> None:
    assert strategy.planner
    parent = min(task.pick() for _ in range(3))
    design, held = revised(task, parent.design)
    strategy.planner.improve(task, design, parent, held)


STAGES: dict[str, Stage] = {
    "start": follow_on,
    "drawn design": try_drawn,
    "relaxation": relax,
    "annealing": anneal,
    "sampling": sample,
    "refinement": refine,
    "planning": plan,
    "revision": revise,
    "scheduling": schedule_pumps,
    "operation": operate,
    "operation and pipes": operate_and_relax,
}
