"""One task's items go to every idle thread, and busy threads never wait for each other."""

import threading
from concurrent.futures import CancelledError

import pytest

from retrain.engine.idle_threads import on_idle_threads, thread_pool


def test_one_task_uses_every_thread():
    barrier = threading.Barrier(3, timeout=60)

    def meet(item):
        barrier.wait()
        return item, threading.get_ident()

    with thread_pool(3) as pool:
        items, threads = zip(*pool.submit(on_idle_threads, meet, range(6)).result(), strict=True)
    assert items == tuple(range(6)) and len(set(threads)) == 3


def test_more_tasks_than_threads_finish_and_so_does_a_caller_outside_any_pool():
    def squares(count):
        return on_idle_threads(lambda number: number**2, range(count))

    with thread_pool(2) as pool:
        assert list(pool.map(squares, range(30))) == [[n**2 for n in range(count)] for count in range(30)]
    assert squares(3) == [0, 1, 4]


def test_a_pool_that_is_shut_down_ends_the_task():
    done, pool = [], thread_pool(1)

    def stop(item):
        done.append(item)
        pool.shutdown(wait=False, cancel_futures=True)

    with pytest.raises(CancelledError):
        pool.submit(on_idle_threads, stop, range(5)).result()
    assert done == [4]
