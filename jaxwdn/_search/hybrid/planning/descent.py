"""Improves a design step by step, each step the best plan on the last design's tangents."""

import numpy as np
from jaxtyping import Bool

from jaxwdn._search.hybrid.interpolation import CONVEYANCE_ORDER
from jaxwdn._search.hybrid.planning.programme import Changes, best_step
from jaxwdn._search.hybrid.planning.watch import Trial, Watch
from jaxwdn._search.hybrid.space import Scored, Space
from jaxwdn._search.hybrid.tasks.task import Task

_MOST_STEPS = 40
_PATIENCE = (3, 5)  # steps in a row that gain nothing notable: behind the rival, and ahead of it
_NOTABLE = 1e-3
_HOPE = 5  # times its last gain, by which a design may be behind its rival
_HELD_STEPS = 2
_FREE = 0.85  # the share of the variables that a step may change, so that no two steps are alike
# The range of a metre's breach, over the cost; and its growth when a breach is not lessened.
_STERNNESS, _STERNER = (1.0, 3.0), 1.5
_MENDABLE = 0.05  # the share of that for limits other than a tank's, which the next step can meet
_REACH = (0.02, 0.15)  # metres that a step may move the tanks: the least, and the first


def descended(
    task: Task, watch: Watch, now: Trial, rival: Scored | None, held: np.ndarray | None
) -> Trial:
    """The best design that is met on the way, which may pass through breaches."""
    space, rng = task.space, task.rng
    best, tangents, seen, idle = now, None, {now.key}, 0
    sternness, reach = np.exp(rng.uniform(*np.log(_STERNNESS))), _REACH[1] + 3 * _missing(now)
    to_beat = rival.cost if rival and not rival.violation else np.inf
    allowed = _usable(space)
    suspect, share = np.zeros(space.variables, bool), 1.0
    for count in range(_MOST_STEPS):
        tangents = tangents or watch.tangents(now)
        penalty = sternness * max(now.cost, rival.cost if rival else 0, space.prices.max())
        free = (rng.random(space.variables) < share) & ~suspect
        if is_held := held is not None and count < _HELD_STEPS:
            free &= ~held
        changes = Changes.of(space, now.design, allowed & free[:, None])
        design, moved = best_step(task, tangents, changes, penalty, reach)
        merit, gain, share = _merit(now, penalty), 0.0, min(share, _FREE)
        if (key := Scored(0, 0, design).key) not in seen:
            seen.add(key)
            trial = watch.solve(design)
            if _merit(trial, penalty) < merit or trial < best:
                trial = watch.simulated(trial)
                best, gain = min(best, trial), merit - _merit(trial, penalty)
            if gain > 0:
                now, tangents, reach, share = trial, None, max(reach, 1.5 * moved.sum()), _FREE
            elif tangents.overlook(trial):
                tangents = None
            elif not moved.any():
                share /= 2
            else:
                reach = max(moved.sum() / 2, _missing(now), _REACH[0])
                # A pump that switches at another time makes a cliff, which no tangent shows.
                suspect[moved.argmax()] |= not _missing(now)
        is_behind = not is_held and merit - gain - _HOPE * max(gain, 0) > to_beat
        if gain > _NOTABLE * now.cost:
            idle = 0
            if is_behind:
                break
        elif (idle := idle + (not is_held)) >= _PATIENCE[not is_behind]:
            break
        elif now.violation:
            sternness *= _STERNER
    return best


def _merit(trial: Trial, penalty: float) -> float:
    return trial.cost + penalty * (_missing(trial) + _MENDABLE * np.sqrt(trial.violation))


def _missing(trial: Trial) -> float:
    return sum(max(-dip.slack, 0) for dip in trial.dips)


def trimmed(task: Task, watch: Watch, best: Trial) -> Trial:
    """Solves each saving on one variable that could hold, were the water quite free to go round."""
    space, tangents = task.space, watch.tangents(best)
    allowed = np.where(space.is_equipment[:, None], space.offered, _usable(space))
    changes = Changes.of(space, best.design, allowed)
    hopeful = tangents.slack[:, None] + changes.effects(tangents, CONVEYANCE_ORDER) >= 0
    changes = changes.only(hopeful.all(axis=0) & (changes.cost < 0))
    saved = np.bincount(changes.variable, changes.cost)
    for variable in np.argsort(saved)[: np.sum(saved < 0)]:
        some = changes.only(changes.variable == variable)
        for option in some.option[np.argsort(-some.cost)]:
            design = best.design.copy()
            design[variable] = option
            trial = watch.solve(design)
            if trial.violation or (trial := watch.simulated(trial)).violation:
                break
            best = min(best, trial)
    return best


def _usable(space: Space) -> Bool[np.ndarray, "variables options"]:
    """The pipes' options that no cheaper one outdoes."""
    usable = np.zeros(space.prices.shape, bool)
    np.put_along_axis(usable, space.interpolation.option, ~space.is_equipment[:, None], 1)
    return usable
