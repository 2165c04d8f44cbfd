"""Running tasks inline or on any `concurrent.futures.Executor`, so that a worker's death loses none of them."""

import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from typing import Any, TypeVar

from certtm.arith.budget import Budget
from certtm.arith.errors import CerttmError, InputError
from certtm.arith.precision import in_scope

Task = TypeVar("Task")
Result = TypeVar("Result")

_ATTEMPTS = 2  # on the executor, before a task is run here
_POLL_SECONDS = 0.05  # how soon a timeout or an interruption is noticed


class Workers:
    """An executor, or None for this thread, under a budget. `count` is how many tasks can usefully run at once.

    A task must pickle, and must give an equally valid result when run again. The executor is never shut down.
    """

    def __init__(self, executor: Any, budget: Budget) -> None:
        if hasattr(executor, "get_executor"):  # a Dask client
            executor = executor.get_executor(pure=False)
        if executor is not None and (isinstance(executor, type) or not callable(getattr(executor, "submit", None))):
            raise InputError(f"the executor must be a concurrent.futures.Executor, not {executor!r:.50}")
        self._executor = executor
        self._budget = budget
        self.count = 1 if executor is None else _worker_count(executor)

    @property
    def remote(self) -> bool:
        """Whether tasks still leave this thread."""
        return self._executor is not None

    def completed(self, function: Callable[[Task], Result], tasks: Iterable[Task]) -> Iterator[tuple[int, Result]]:
        """(position, function(task)) as each task ends. It stops early only when the budget is spent.

        A `CerttmError` is the task's answer, and is raised. Any other failure may be the worker's, so the task is
        sent again, and at last run here, where a fault of its own shows with its traceback.
        """
        waiting = [(position, task, 0) for position, task in enumerate(tasks)][::-1]
        running: dict[Future[Result], tuple[int, Task, int]] = {}
        try:
            while (waiting or running) and not self._budget.spent():
                if waiting:
                    position, task, failures = waiting.pop()
                    future = self._submit(function, task) if failures < _ATTEMPTS else None
                    if future is None:
                        yield position, function(task)
                    else:
                        running[future] = position, task, failures
                    continue
                wait(running, min(_POLL_SECONDS, self._budget.remaining()), FIRST_COMPLETED)
                # Not the set that `wait` returns, which leaves out futures cancelled by a shutdown.
                for future in [future for future in running if future.done()]:
                    position, task, failures = running.pop(future)
                    if not future.cancelled() and isinstance(future.exception(), CerttmError | None):
                        yield position, future.result()
                    else:
                        waiting.append((position, task, failures + 1))
        finally:
            for future in running:
                future.cancel()

    def map(self, function: Callable[[Task], Result], tasks: Iterable[Task]) -> list[Result]:
        """Every result, in order, or `BudgetError`."""
        listed = list(tasks)
        results = dict(self.completed(function, listed))
        if len(results) < len(listed):
            raise self._budget.error(None, f"after {len(results)} of {len(listed)} tasks")
        return [results[position] for position in range(len(listed))]

    def _submit(self, function: Callable[[Task], Result], task: Task) -> "Future[Result] | None":
        # Inside a precision scope, a worker thread would wait for the lock that this thread holds.
        if self._executor is None or in_scope():
            return None
        try:
            future: Future[Result] = self._executor.submit(function, task)
        except Exception:  # broken or shut down; each kind of executor has its own exception for that
            self._executor, self.count = None, 1
            return None
        return future


def _worker_count(executor: Any) -> int:
    """The interface does not tell, so this asks the standard pools and Dask in their own ways."""
    count = getattr(executor, "_max_workers", None)
    if count is None and hasattr(executor, "_client"):
        try:
            count = sum(executor._client.nthreads().values())
        except Exception:  # the scheduler is gone, which the first task will find out
            count = None
    return count if isinstance(count, int) and count > 0 else os.cpu_count() or 1
