"""Improves a design step by step, each step the best plan on the last design's tangents."""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Bool

from jaxwdn._search.hybrid.interpolation import CONVEYANCE_ORDER
from jaxwdn._search.hybrid.planning.programme import Changes, best_step
from jaxwdn._search.hybrid.planning.watch import Trial, Watch
from jaxwdn._search.hybrid.space import Design, Scored
from jaxwdn._search.hybrid.tasks.task import Task

_MOST_STEPS, _PATIENCE = 30, 3  # in all; and in a row that gain nothing notable
_NOTABLE = 1e-3
_HELD_STEPS = 2
_FREE = 0.85  # the share of the variables that a step may change, so that no two are alike
_PENALTY, _STERNER = (
    (0.4, 1.5),
    1.5,
)  # of a metre's breach, over the cost; its growth at a standstill
_MENDABLE = 0.05  # the share of that for limits other than a tank's, which the next step can meet
_REACH = (0.02, 2.0)  # metres; the least and the first
_HOPE = 5  # times its last gain, that a design may be behind its rival
_VERDICTS, _CLEARER = 3, 0.01  # that a task may ask for; and metres kept clear after a rejection


@dataclass(frozen=True)
class Planner:
    def __str__(self) -> str:
        return "integer programmes on tangents"

    def compile(self, task: Task) -> None:
        rows = np.zeros(1, int)
        Watch(task).slopes(task.space.drawn, rows, rows, ())

    def improve(
        self,
        task: Task,
        design: Design,
        rival: Scored | None = None,
        held: np.ndarray | None = None,
    ) -> None:
        """Hands in what it reaches, if that beats the `rival`. `held` pipes wait a few steps."""
        watch = Watch(task)
        watch.solve(task.space.drawn)  # what fails there is what the works are for
        for _ in range(_VERDICTS):
            best = _descended(task, watch, watch.simulated(watch.solve(design)), rival, held)
            if rival and not best.beats(rival):
                return
            if best.violation:
                break
            design, held = _trimmed(task, watch, best).design, None
            if task.session.confirm(task.stage, design):
                task.found.append(accepted := task.space.scored(design, 0))
                return task.offer(accepted)
            task.widen_margin(_CLEARER)
        task.found.append(
            nearest := Scored(best.violation or task.margin**2, best.cost, design=best.design)
        )
        task.offer(nearest)


def _descended(
    task: Task, watch: Watch, now: Trial, rival: Scored | None, held: np.ndarray | None
) -> Trial:
    """The best design that is met on the way, which may pass through breaches."""
    space, rng = task.space, task.rng
    best, tangents, seen = now, None, {now.key}
    sternness, reach, idle = np.exp(rng.uniform(*np.log(_PENALTY))), _REACH[1], 0
    allowed = np.zeros(space.prices.shape, bool)
    np.put_along_axis(allowed, space.interpolation.option, ~space.is_equipment[:, None], 1)
    for count in range(_MOST_STEPS):
        tangents = tangents or watch.tangents(now)
        penalty = sternness * max(now.cost, rival.cost if rival else 0, space.prices.max())
        free = (rng.random(space.variables) < _FREE) | (count == 0)
        if is_held := held is not None and count < _HELD_STEPS:
            free &= ~held
        changes = Changes.of(space, now.design, allowed & free[:, None])
        step = best_step(task, tangents, changes, penalty, reach)
        before, gain = _merit(now, penalty), 0.0
        if (key := Scored(0, 0, step.design).key) not in seen:
            seen.add(key)
            trial = watch.solve(step.design)
            if _merit(trial, penalty) < before or trial < best:
                trial = watch.simulated(trial)
                best, gain = min(best, trial), before - _merit(trial, penalty)
            if gain > 0:
                now, tangents, reach = trial, None, max(reach, 1.5 * step.moved)
            else:
                reach = max(step.moved / 3, _REACH[0])
        if gain > _NOTABLE * now.cost:
            idle = 0
            if (
                rival
                and not (is_held or rival.violation)
                and _merit(now, penalty) - _HOPE * gain > rival.cost
            ):
                break
        elif (idle := idle + (not is_held)) >= _PATIENCE + 2 * bool(now.violation):
            break
        elif now.violation:
            sternness *= _STERNER
    return best


def _merit(trial: Trial, penalty: float) -> float:
    missing = sum(max(-dip.slack, 0) for dip in trial.dips)
    return trial.cost + penalty * (missing + _MENDABLE * np.sqrt(trial.violation))


def _trimmed(task: Task, watch: Watch, best: Trial) -> Trial:
    """Solves each saving on one variable that could hold, were the water quite free to go round."""
    space, tangents = task.space, watch.tangents(best)
    changes = Changes.of(space, best.design, _cheaper(task, best.design))
    hopeful = tangents.slack[:, None] + changes.effects(tangents, CONVEYANCE_ORDER) >= 0
    changes = changes.only(hopeful.all(axis=0))
    for index in np.argsort(changes.cost):
        design = best.design.copy()
        design[changes.variable[index]] = changes.option[index]
        if space.scored(design, 0).beats(best) and not (trial := watch.solve(design)).violation:
            best = min(best, watch.simulated(trial))
    return best


def _cheaper(task: Task, design: Design) -> Bool[np.ndarray, "variables options"]:
    """The cheapest options and the next cheaper; and for equipment, all that are cheaper."""
    space = task.space
    now = np.take_along_axis(space.prices, design[:, None], 1)
    prices = np.where(space.offered & (space.prices < now), space.prices, -np.inf)
    ends = (prices == prices.max(axis=1)[:, None]) | (prices == space.prices.min(axis=1)[:, None])
    return np.isfinite(prices) & (ends | space.is_equipment[:, None])
