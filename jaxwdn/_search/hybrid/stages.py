"""The kinds of task. Each makes a start in its own way, and has it improved."""

from collections.abc import Callable

import jax
import numpy as np

from jaxwdn._search.hybrid.operate.beam import scheduled
from jaxwdn._search.hybrid.operate.evolution import evolved
from jaxwdn._search.hybrid.parts import Strategy
from jaxwdn._search.hybrid.perturbation import perturbed
from jaxwdn._search.hybrid.planning import planner
from jaxwdn._search.hybrid.starts.annealing import annealed
from jaxwdn._search.hybrid.starts.batches import first_iterate
from jaxwdn._search.hybrid.tasks.scoring import best_of, score
from jaxwdn._search.hybrid.tasks.task import Task
from jaxwdn._search.hybrid.tasks.working_set import Concerns

Stage = Callable[[Task, Strategy], None]
_AFRESH = 0.3  # the share of the tasks on operation that do not go on from their parent's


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
    parent = task.parent()
    whole = not task.elite or task.rng.random() < _AFRESH
    task.found.append(found := best_of(task, scheduled(task, parent, whole)))
    task.found.append(best_of(task, evolved(task, found.design)))


def operate(task: Task, _: Strategy) -> None:
    design = task.parent()
    if task.rng.random() < _AFRESH:
        design = np.where(task.space.is_operation, task.space.drawn, design)
    task.found.append(best_of(task, evolved(task, design)))


def follow_on(task: Task, strategy: Strategy) -> None:
    """Repairs and improves the design that the search was given."""
    task.found.append(start := score(task, task.given))
    strategy.scope.around(task, start)
    strategy.improver.improve(task, start)


def try_drawn(task: Task, _: Strategy) -> None:
    """Compiles what the first task will need next."""
    task.found.append(score(task, task.space.drawn))


def operate_and_relax(task: Task, strategy: Strategy) -> None:
    """Pipes that are sized for the drawn operation leave it little room to change."""
    operate(task, strategy)
    relax(task, strategy)


STAGES: dict[str, Stage] = {
    "start": follow_on,
    "drawn design": try_drawn,
    "relaxation": relax,
    "annealing": anneal,
    "sampling": sample,
    "refinement": refine,
    "plan from the start": planner.plan_from_start,
    "tangents": planner.find_tangents,
    "planning": planner.plan,
    "revision": planner.revise,
    "scheduling": schedule_pumps,
    "operation": operate,
    "operation and pipes": operate_and_relax,
}
