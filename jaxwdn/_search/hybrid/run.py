"""One run: tasks planned from its memory, worked on every core, and learnt from in order.

A task is planned as soon as the one a fixed number of places before it has been learnt from. So
the cores stay busy, and yet no result depends on which of them finishes first. Several processes
plan the same tasks, work on a share each, and tell each other what they found.
"""

import contextlib
import threading
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor, wait

import jax
import numpy as np

from jaxwdn._devices import agree, core_count
from jaxwdn._search.hybrid import exchange
from jaxwdn._search.hybrid.board import Board
from jaxwdn._search.hybrid.memory import Memory
from jaxwdn._search.hybrid.sharding import Relaxer
from jaxwdn._search.hybrid.space import Space
from jaxwdn._search.hybrid.stages import STAGES
from jaxwdn._search.hybrid.task import Stopped, Task

_FEWEST_AHEAD = 8
_POLL = 0.05  # seconds


def run(space: Space, index: int, memory: Memory, board: Board, over: Callable[[], bool]) -> None:
    """Until it is `over` or, if the job has no time limit, the memory is exhausted."""
    job, stop, processes = board.job, threading.Event(), jax.process_count()
    devices = [device for device in job.devices if device.process_index == jax.process_index()]
    # Threads share one CPU device at full speed, and each further one would be compiled for anew.
    devices = devices[:1] if space.objective.system.serial else devices
    with jax.enable_x64(space.objective.float64):
        placed = [jax.device_put(space.objective, device) for device in devices]
        relaxer = Relaxer.on(devices, space.objective, space.ladder)
    workers = max(core_count(), len(devices))
    ahead = max(_FEWEST_AHEAD, 2 * agree([workers])[0] * processes)
    pool = ThreadPoolExecutor(workers, "hybrid")

    def plan(number: int) -> tuple[Task, Future[None]]:
        rng = np.random.default_rng(np.random.SeedSequence(job.seed, spawn_key=(index, number)))
        objective = placed[number // processes % len(placed)]
        stage = memory.next_stage(number, rng)
        task = Task(stage, rng, memory.elite, memory.tried, space, objective, relaxer, board, stop)
        if number % processes == jax.process_index():
            return task, pool.submit(_work, task)
        elsewhere: Future[None] = Future()
        elsewhere.set_result(None)
        return task, elsewhere

    pending: deque[tuple[Task, Future[None]]] = deque()
    try:
        while not agree([over()])[0]:
            while len(pending) < ahead and (job.time_limit is not None or not memory.exhausted):
                pending.append(plan(memory.tasks + len(pending)))
            if not pending:
                break
            if not agree([not wait([pending[0][1]], _POLL).done])[0]:
                task, future = pending.popleft()
                future.result()
                found, starts = (exchange.gather(space, own) for own in (task.found, task.starts))
                memory.learn(task.stage, found, starts)
                for each in found:
                    board.note(task.stage, each)
    finally:
        stop.set()
        # A task that is compiling cannot be stopped, and must not hold up the result.
        pool.shutdown(wait=False, cancel_futures=True)


def _work(task: Task) -> None:
    with jax.enable_x64(task.objective.float64), contextlib.suppress(Stopped):
        STAGES[task.stage](task)
