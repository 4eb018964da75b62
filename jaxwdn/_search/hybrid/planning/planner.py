"""The stages that search for a plan of works: each takes a design to a good plan nearby."""

from dataclasses import replace

import numpy as np

from hydraulics.network import CUT_OFF_HEAD
from jaxwdn._search.hybrid.parts import Strategy
from jaxwdn._search.hybrid.planning.descent import descended, trimmed
from jaxwdn._search.hybrid.planning.revisions import afresh, revised
from jaxwdn._search.hybrid.planning.watch import Watch
from jaxwdn._search.hybrid.space import Design, Scored
from jaxwdn._search.hybrid.tasks.task import Task

_PROMISING = 0.05  # the share by which a fresh plan may cost more than the best, and yet be kept
_TRIMMING = 0.03  # the share of a cost that trimming may save
_VERDICTS, _CLEARER = 3, 0.01  # that a task may ask for; and metres kept clear after a rejection


def plan(task: Task, strategy: Strategy) -> None:
    best = task.elite[0] if task.elite and not task.elite[0].violation else None
    if best and task.seconds_left < task.session.job.seconds:  # too late for it to catch up
        return revise(task, strategy)
    rival = best and replace(best, cost=best.cost + _PROMISING * abs(best.cost))
    return _improve(task, afresh(task), rival)


def revise(task: Task, _: Strategy) -> None:
    parent = min(task.pick() for _ in range(3))
    design, held = revised(task, parent.design)
    _improve(task, design, parent, held)


def plan_from_start(task: Task, _: Strategy) -> None:
    _improve(task, task.given)


def find_tangents(task: Task, _: Strategy) -> None:
    """Compiles what the first task will need next."""
    rows = np.zeros(1, int)
    Watch(task).slopes(task.space.drawn, rows, rows, ())


def _improve(
    task: Task, design: Design, rival: Scored | None = None, held: np.ndarray | None = None
) -> None:
    """Hands in what it reaches, if that beats the `rival`. `held` pipes wait a few steps."""
    watch = Watch(task)
    watch.solve(task.space.drawn)  # what fails there is what the works are for
    for _ in range(_VERDICTS):
        best = watch.solve(design)
        if rival and best.slacks.min() < -CUT_OFF_HEAD:
            return
        best = descended(task, watch, watch.simulated(best), rival, held)
        if not (best.violation or (rival and rival.beats(best, _TRIMMING))):
            best = trimmed(task, watch, best)
        if rival and not best.beats(rival):
            return
        if best.violation:
            break
        design, held = best.design, None
        if task.session.confirm(task.stage, design):
            task.found.append(accepted := task.space.scored(design, 0))
            task.offer(accepted)
            return
        task.widen_margin(_CLEARER)
    nearest = Scored(best.violation or task.margin**2, best.cost, best.design)
    task.found.append(nearest)
    task.offer(nearest)
