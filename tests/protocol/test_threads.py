import threading
from queue import SimpleQueue

import pytest

from srmgw.core.lookout import Lookout
from srmgw.protocol.threads import FairPool, Overloaded


class Bench:
    """Stands in for the reactor, so that each test decides when work finishes."""

    def __init__(self, threads, queue):
        self.pool = FairPool(self, threads, queue)
        self.started, self._results, self._gates = SimpleQueue(), SimpleQueue(), {}

    def callFromThread(self, function, *args):
        self._results.put(lambda: function(*args))

    def submit(self, name):
        gate = threading.Event()
        result = self.pool.run(name[0], lambda: self.started.put(name) or (gate.wait(60) and name))
        self._gates[name] = gate
        return result

    def finish(self, name):
        self._gates[name].set()
        self.deliver()

    def deliver(self):
        self._results.get(timeout=60)()

    def next_started(self):
        return self.started.get(timeout=60)


def test_owners_take_turns():
    bench = Bench(threads=1, queue=10)
    for name in ["a1", "a2", "a3", "a4", "b1", "b2", "c1"]:
        bench.submit(name)
    order = []
    for _ in range(7):
        order.append(bench.next_started())
        bench.finish(order[-1])
    assert order == ["a1", "a2", "b1", "c1", "a3", "b2", "a4"]
    assert bench.pool.close().called


def test_one_owner_leaves_threads_and_queue_to_others():
    bench = Bench(threads=4, queue=4)
    for number in range(5):
        bench.submit(f"a{number}")
    with pytest.raises(Overloaded, match="you already have 5"):
        bench.submit("a5")
    assert (bench.pool.running, bench.pool.waiting) == (3, 2)
    for name in ["b0", "b1", "c0"]:
        bench.submit(name)
    with pytest.raises(Overloaded, match="too many"):
        bench.submit("d0")
    assert {bench.next_started() for _ in range(4)} == {"a0", "a1", "a2", "b0"}
    closed = bench.pool.close()
    for name in ["b0", "b1", "c0", "a0", "a1", "a2", "a3", "a4"]:
        assert not closed.called
        bench.finish(name)
    assert closed.called
    with pytest.raises(Overloaded, match="shutting down"):
        bench.submit("e0")


def test_only_waiting_work_can_be_withdrawn():
    bench = Bench(threads=1, queue=4)
    first, second = bench.submit("a1"), bench.submit("b1")
    assert (bench.pool.withdraw("a", first), bench.pool.withdraw("b", second)) == (False, True)
    bench.finish("a1")
    assert (first.result, second.called, bench.pool.running, bench.pool.waiting) == ("a1", False, 0, 0)
    bench.pool.close()


def test_an_error_reaches_the_caller_and_frees_the_thread():
    bench, errors = Bench(threads=1, queue=1), []
    bench.pool.run("a", lambda: 1 / 0).addErrback(errors.append)
    bench.deliver()
    assert (errors[0].type, bench.pool.running) == (ZeroDivisionError, 0)
    bench.pool.close()


def test_overdue_work_runs_again_and_its_first_thread_is_left_behind():
    bench, lookout, storage = Bench(threads=1, queue=1), Lookout(), threading.Event()

    def work():
        if lookout.has_given_up:
            return "timed out"
        lookout.watch(lambda: bench.started.put(threading.current_thread()) or storage.wait(60), deadline=10)
        return "late"

    result, waiting = bench.pool.run("a", work, lookout), bench.submit("b1")
    stuck = bench.next_started()
    bench.pool.restart_overdue(9)
    assert not lookout.has_given_up
    for _ in range(2):
        bench.pool.restart_overdue(10)
    bench.deliver()
    assert (result.result, bench.next_started()) == ("timed out", "b1")
    storage.set()
    bench.deliver()
    stuck.join(60)
    assert (stuck.is_alive(), waiting.called, bench.pool.running) == (False, False, 1)
    bench.finish("b1")
    assert (waiting.result, bench.pool.close().called) == ("b1", True)
