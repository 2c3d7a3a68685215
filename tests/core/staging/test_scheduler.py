import random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from srmgw.core.staging.rates import Rates
from srmgw.core.staging.scheduler import UNKNOWN, Scheduler

RATES = Rates(1000, mount_seconds=60, seek_seconds=1)


def scheduler_of(*wishes):
    """Each is an owner, a volume and a position."""
    scheduler = Scheduler()
    for wish in wishes:
        wish_for(scheduler, *wish)
    return scheduler


def wish_for(scheduler, owner, volume, position, size=10):
    scheduler.add(owner, f"{volume}{position}", volume, position, size)


def read_next(scheduler, clustering=100, **limits):
    batch = scheduler.plan(clustering, 1, **limits)
    if batch is None:
        return None
    scheduler.start(batch, RATES)
    for recall in batch.recalls:
        scheduler.remove(recall.path)
    scheduler.finish(batch, 1)
    return " ".join(recall.path for recall in batch.recalls)


def read_all(scheduler, clustering=100):
    return list(iter(lambda: read_next(scheduler, clustering), None))


WISHES = [("alice", "B", 5), ("alice", "A", 9), ("alice", "B", 1), ("alice", "A", 2), ("alice", "B", 3)]


@pytest.mark.parametrize(
    ("clustering", "batches"),
    [(100, ["B1 B3 B5", "A2 A9"]), (2, ["B1 B5", "A2 A9", "B3"]), (1, ["B5", "A9", "B1", "A2", "B3"])],
)
def test_files_are_grouped_by_tape_up_to_the_factor_and_read_in_order(clustering, batches):
    assert read_all(scheduler_of(*WISHES), clustering) == batches


def test_a_small_request_overtakes_a_large_one():
    scheduler = scheduler_of(*(("alice", volume, n) for volume in "ABCDEF" for n in range(3)))
    assert read_next(scheduler) == "A0 A1 A2"
    wish_for(scheduler, "bob", "Z", 0)
    assert "Z0" in read_all(scheduler)[:2]


def test_the_leader_is_not_crowded_out_of_a_shared_tape():
    scheduler = scheduler_of(*(("alice", "A", n) for n in range(50)), ("bob", "A", 99))
    assert "A99" in read_all(scheduler, clustering=5)[1]


def test_a_stream_of_new_files_for_the_mounted_tape_starves_no_other():
    scheduler, served = scheduler_of(("alice", "A", 0), ("alice", "B", 0)), []
    for position in range(1, 8):
        served.append(read_next(scheduler, clustering=4))
        wish_for(scheduler, "alice", "A", position)
    assert served[:5] == ["A0", "A1", "A2", "A3", "B0"]


def test_a_tape_is_in_one_drive_at_a_time_and_unknown_ones_in_all():
    scheduler = scheduler_of(("alice", "A", 0), ("alice", "A", 1), *(("bob", UNKNOWN, n) for n in range(2)))
    started = []
    while batch := scheduler.plan(1, 4):
        scheduler.start(batch, RATES)
        started.append(batch.recalls[0].path)
    assert sorted(started) == ["0", "1", "A0"]


def test_a_file_is_read_once_and_for_as_long_as_anyone_wants_it():
    scheduler = scheduler_of(("alice", "A", 0), ("bob", "A", 0), ("alice", "A", 1))
    scheduler.withdraw("alice", "A0")
    scheduler.withdraw("alice", "A1")
    assert read_all(scheduler) == ["A0"]


def test_a_batch_fits_the_room():
    scheduler = Scheduler()
    for position, size in enumerate((50, 20, 20, 20)):
        wish_for(scheduler, "alice", "A", position, size)
    assert [read_next(scheduler, room=room) for room in (0, 45, 19, 70)] == [None, "A1 A2", None, "A0 A3"]


def test_the_forecast_follows_the_turns_and_the_drives():
    scheduler = scheduler_of(("alice", "A", 0), ("alice", "B", 0), ("bob", "C", 0))
    assert scheduler.forecast(1, RATES) == pytest.approx({"A": 61.01, "C": 122.02, "B": 183.03})
    assert scheduler.forecast(2, RATES) == pytest.approx({"A": 61.01, "C": 61.01, "B": 122.02})


_WISH = st.tuples(st.sampled_from("xyz"), st.sampled_from(["A", "B", "C", UNKNOWN]), st.integers(0, 6))
_STEP = st.tuples(st.sampled_from(["add", "add", "withdraw", "start", "succeed", "break"]), _WISH)


@settings(max_examples=150, derandomize=True, deadline=None)
@given(st.lists(_STEP, max_size=60), st.integers(1, 5))
def test_whatever_happens_each_wanted_file_is_read_by_one_drive(steps, clustering):
    scheduler, wanted, running = Scheduler(), set(), []
    for step, (owner, volume, position) in steps:
        if step == "add":
            wish_for(scheduler, owner, volume, position)
            wanted.add((owner, f"{volume}{position}"))
        elif step == "withdraw":
            scheduler.withdraw(owner, f"{volume}{position}")
            wanted.discard((owner, f"{volume}{position}"))
        elif step == "start" and (batch := scheduler.plan(clustering, 3)):
            assert 0 < len(batch.recalls) <= clustering
            assert batch.volume == UNKNOWN or all(batch.volume != other.volume for other in running)
            assert not {one.path for one in batch.recalls} & {one.path for other in running for one in other.recalls}
            scheduler.start(batch, RATES)
            running.append(batch)
        elif step != "start" and running:
            batch = running.pop(position % len(running))
            for recall in batch.recalls if step == "succeed" else ():
                scheduler.remove(recall.path)
                wanted = {wish for wish in wanted if wish[1] != recall.path}
            scheduler.finish(batch, 3)
        assert scheduler.forecast(2, RATES).keys() >= {recall.volume for recall in scheduler.recalls.values()}
    for batch in running:
        scheduler.finish(batch, 3)
    assert sorted(" ".join(read_all(scheduler, clustering)).split()) == sorted({path for _, path in wanted})


def test_rates_converge_on_what_is_measured():
    rates, chance = Rates(300e6), random.Random(1)
    for number in range(400):
        size, mounted = chance.choice([10**4, 10**9, 10**10]), number % 10 == 0
        rates = rates.after(size, 90 * mounted + 8 + size / 50e6, mounted=mounted)
    assert (rates.rate, rates.mount_seconds, rates.seek_seconds) == pytest.approx((50e6, 90, 8), rel=0.05)


def test_tiny_files_say_nothing_about_the_rate():
    assert Rates(300e6).after(10, 100, mounted=True).rate == pytest.approx(300e6, rel=0.001)
