"""One run: tasks planned from its elite, worked on every core, and learnt from in order.

A task is planned as soon as the one a fixed number of places before it has been learnt from. So
the cores stay busy, and yet no result depends on which of them finishes first. Several processes
plan the same tasks, work on a share each, and tell each other what they found. One process with a
time limit gives up that order, for plans that know of every result so far.
"""

import contextlib
import threading
from collections.abc import Callable, Generator, Mapping, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait

import jax
import numpy as np
from jax.experimental.multihost_utils import process_allgather

from jaxwdn._devices import agree, core_count
from jaxwdn._search.hybrid.space import Scored, Space
from jaxwdn._search.hybrid.tasks.archive import Archive
from jaxwdn._search.hybrid.tasks.elite import Elite
from jaxwdn._search.hybrid.tasks.task import Stopped, Task
from jaxwdn._search.hybrid.tuning import TASKS
from jaxwdn._search.session import Session

_POLL = 0.05  # seconds


def schedule(
    session: Session, space: Space, stages: Mapping[str, Callable], index: int, elite: Elite
) -> Generator[None]:
    """Yields often, until it is closed or, if the job has no time limit, the elite is exhausted."""
    job, stop, processes = session.job, threading.Event(), jax.process_count()
    with jax.enable_x64(space.objective.float64):
        placed = [jax.device_put(space.objective, device) for device in space.devices]
    workers = max(core_count(), len(placed))
    ahead = TASKS.ahead[space.slow]
    if job.time_limit is not None:  # then the answer depends on the machine in any case
        ahead = max(ahead, (2 - space.slow) * agree([workers])[0] * processes)
    loose = job.time_limit is not None and processes == 1
    most_unfinished = (2 - space.slow) * workers if loose else ahead
    pool = ThreadPoolExecutor(workers, "hybrid")

    def work(task: Task, number: int) -> None:
        if number % processes == jax.process_index():
            with jax.enable_x64(task.objective.float64), contextlib.suppress(Stopped):
                if space.screens:
                    task.survey(task.elite[0].design if task.elite else space.drawn)
                stages[task.stage](task)

    def plan(number: int) -> tuple[Task, Future[None]]:
        rng = np.random.default_rng(np.random.SeedSequence(job.seed, spawn_key=(index, number)))
        # A large network has too few tasks to show which kind pays.
        stage = elite.next_stage(number, rng, even=space.slow and not space.lasts)
        objective = placed[number // processes % len(placed)]
        known = elite.designs, elite.tried
        task = Task(stage, rng, *known, space, objective, session, elite.offer, stop)
        if elite.front is not None:
            task.front, task.points = elite.front, Archive.empty(space.variables)
        return task, pool.submit(work, task, number)

    pending: dict[Future[None], Task] = {}  # in the order of planning
    try:
        while True:
            while len(pending) < ahead and (job.time_limit is not None or not elite.exhausted):
                if sum(not future.done() for future in pending) == most_unfinished:
                    break
                task, future = plan(elite.tasks + len(pending))
                pending[future] = task
            yield
            if not pending:
                return
            # A task that only compiles may end first, and its design is no parent for others.
            awaited = list(pending)[: None if loose and elite.tasks else 1]
            done = wait(awaited, _POLL, FIRST_COMPLETED).done
            if not agree([not done])[0]:
                task = pending.pop(future := min(done, key=awaited.index))
                future.result()
                found, starts = (gather(space, own) for own in (task.found, task.starts))
                if space.by_district and task.elite and found:
                    found += _merged(session, space, task.elite[0], min(found), elite.designs[0])
                elite.learn(task.stage, found, starts, not task.elite)
                if elite.front is not None:
                    elite.extend(Archive.of_rows(gather_rows(task.points.as_rows())))
                for each in (each for each in found if not each.violation):
                    session.note(task.stage, each.design)
    finally:
        stop.set()
        # A task that is compiling cannot be stopped, and must not hold up the result.
        pool.shutdown(wait=False, cancel_futures=True)


def _merged(
    session: Session, space: Space, parent: Scored, child: Scored, best: Scored
) -> list[Scored]:
    """Makes a task's changes in the best design, where others have since improved elsewhere."""
    design = np.where(child.design != parent.design, child.design, best.design)
    (merged,) = space.scored(design[None], np.zeros(1))
    hopeful = child.beats(parent) and not child.violation and merged.beats(min(child, best))
    return [merged] if hopeful and session.confirm("refinement", design) else []


def gather(space: Space, own: Sequence[Scored]) -> list[Scored]:
    """Every process's designs, in their order. Each must make the same call."""
    if jax.process_count() == 1:
        return list(own)
    # A violation travels as two integers, which no setting of JAX rounds.
    own_rows = [[*each.design, *np.array([each.violation]).view(np.int32)] for each in own]
    rows = gather_rows(np.array(own_rows, np.int32).reshape(-1, space.variables + 2))
    return space.scored(rows[:, :-2], rows[:, -2:].copy().view(float)[:, 0])


def gather_rows(own: np.ndarray) -> np.ndarray:
    """The same for rows of integers whose first is not negative."""
    if jax.process_count() == 1:
        return own
    spare = agree([len(own)])[0] + 1 - len(own)
    padded = np.pad(own.astype(np.int32), ((0, spare), (0, 0)), constant_values=-1)
    rows = process_allgather(padded, tiled=True)
    return rows[rows[:, 0] >= 0]
