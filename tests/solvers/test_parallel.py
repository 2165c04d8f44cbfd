import os
import threading
import time
from concurrent.futures import Future, ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import pytest

import certtm as ct
from certtm.arith.budget import WATCHER, Budget, Watcher
from certtm.arith.precision import precision
from certtm.solvers.parallel import Workers
from certtm.solvers.search import minimiser
from tests.oracle import assert_encloses

# A ring of minima, which takes many cells.
RING = "x^4 + 2*x^2*y^2 + y^4 - 2*x^2 - 2*y^2"
SQUARE = {"x": (-2, 2), "y": (-2, 2)}


class Fatal:
    """Passes tasks to an executor, and makes the worker that takes the first one die."""

    def __init__(self, executor):
        self.executor, self.submitted, self._max_workers = executor, 0, 2

    def submit(self, function, task):
        self.submitted += 1
        return self.executor.submit(os._exit, 1) if self.submitted == 1 else self.executor.submit(function, task)


@pytest.fixture
def eager(monkeypatch):
    """Searches use their executor from the start, in short turns."""
    monkeypatch.setattr(minimiser, "_PARALLEL_FROM", 0)
    monkeypatch.setattr(minimiser, "_TURN_SECONDS", (0.01, 0.01))


def check_ring(executor):
    found = ct.bound(RING, SQUARE, tol="1e-4", executor=executor)
    assert_encloses(found.minimum, -1, "1e-4")
    assert_encloses(found.maximum, 48, "1e-4")


def test_results_come_in_order_inline_and_on_threads():
    with ThreadPoolExecutor(3) as pool:
        for executor, count in ((None, 1), (pool, 3)):
            workers = Workers(executor, Budget())
            assert workers.map(abs, range(-20, 0)) == list(range(20, 0, -1))
            assert (workers.count, workers.remote) == (count, executor is not None)


@pytest.mark.parametrize("executor", [3, "pool", ThreadPoolExecutor])
def test_anything_else_is_refused(executor):
    with pytest.raises(ct.InputError, match="Executor"):
        Workers(executor, Budget())


def test_our_errors_are_answers_and_other_failures_are_tried_again_here():
    threads = []

    def failing(error):
        threads.append(threading.get_ident())
        raise error

    with ThreadPoolExecutor(1) as pool:
        with pytest.raises(ct.DomainError):
            Workers(pool, Budget()).map(failing, [ct.DomainError("no")])
        assert len(threads) == 1
        with pytest.raises(KeyError):
            Workers(pool, Budget()).map(failing, [KeyError()])
    assert [thread == threading.get_ident() for thread in threads] == [False, False, False, True]


def test_a_closed_pool_and_cancelled_tasks_lose_nothing():
    class Cancelling:
        def submit(self, function, task):
            future = Future()
            future.cancel()
            return future

    closed = ThreadPoolExecutor(1)
    closed.shutdown()
    for executor in (closed, Cancelling()):
        assert Workers(executor, Budget()).map(abs, [-1, -2]) == [1, 2]


def test_a_precision_scope_does_not_deadlock_with_worker_threads():
    with ThreadPoolExecutor(1) as pool, precision(99):
        assert Workers(pool, Budget(5)).map(ct.Interval, [1]) == [ct.Interval(1)]


def test_a_spent_budget_stops_the_wait():
    class Silent:
        def submit(self, function, task):
            self.future = Future()
            return self.future

    executor = Silent()
    with pytest.raises(ct.BudgetError, match="0 of 1 tasks"):
        Workers(executor, Budget(0.02)).map(time.sleep, [0])
    assert executor.future.cancelled()


def test_cells_that_never_come_back_still_count_in_the_partial_result(eager):
    watcher = Watcher(lambda fraction, note: None)

    class Interrupting:
        def submit(self, function, task):
            watcher.interrupted = True
            return Future()

    token = WATCHER.set(watcher)
    try:
        with pytest.raises(ct.BudgetError, match="interrupted") as caught:
            ct.bound(RING, SQUARE, tol="1e-9", executor=Interrupting())
    finally:
        WATCHER.reset(token)
    assert caught.value.partial.minimum.lo < -1.001 < -1 <= caught.value.partial.minimum.hi


def test_searches_on_threads(eager):
    with ThreadPoolExecutor(2) as pool:
        check_ring(pool)
        assert ct.prove(f"{RING} > -1.001", SQUARE, executor=pool).proved
        needle = ct.prove(f"{RING} - exp(-1e9*((x-0.6)^2 + (y+0.8)^2)) > -1.001", SQUARE, executor=pool)
        assert abs(needle.counterexample["y"] + 0.8) < 1e-3
        flat = ct.bound("sin(9*x)^2 + cos(9*x)^2", {"x": (0, 9)}, tol="1e-30", executor=pool)
        assert_encloses(flat.range, 1, "2e-30")


def test_searches_on_processes_and_after_the_pool_breaks(eager):
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        check_ring(pool)
        fatal = Fatal(pool)
        check_ring(fatal)
        assert fatal.submitted > 1


def test_a_dask_worker_dies_and_no_cell_is_lost(eager):
    distributed = pytest.importorskip("distributed")
    import dask

    options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 60, "threads_per_worker": 1}
    scheduler = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 0}),
        distributed.LocalCluster(n_workers=2, scheduler_kwargs=scheduler, **options) as cluster,
        distributed.Client(cluster) as client,
    ):
        workers, before = Workers(client, Budget()), set(client.nthreads())
        assert (workers.count, workers.map(abs, [-1, -2])) == (2, [1, 2])
        fatal = Fatal(client.get_executor(pure=False))
        check_ring(fatal)
        assert fatal.submitted > 2 and not before <= set(client.nthreads())
