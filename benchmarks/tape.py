"""Mounts and total time for recalls in random order: the scheduler beside first-come-first-served.

    python benchmarks/tape.py                  the scheduler alone, on a simulated clock
    python benchmarks/tape.py --gateway 10000  also through the whole core, on hpss_sim with no waiting

Exits with 1 if 10,000 recalls over 100 tapes take more than 110 mounts.
"""

import argparse
import heapq
import random
import tempfile
import time
from collections import deque
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path

from srmgw_hpss_sim.mechanics import Head, Mechanics

from srmgw.core.gateway import Gateway
from srmgw.core.principal import Principal
from srmgw.core.settings import CoreSettings, TapeSettings
from srmgw.core.staging.rates import Rates
from srmgw.core.staging.scheduler import Scheduler
from srmgw.core.states import Kind, State
from srmgw.core.store import batches
from srmgw.core.terms import Terms, Wanted
from srmgw.testing import put

TAPES, DRIVES, USERS, FILE_SIZE = 100, 4, 5, 2 * 10**9
MECHANICS = Mechanics(tape_size=12 * 10**12, mount_seconds=90, seek_seconds=100, rate=300e6)
MOST_MOUNTS = 110


@dataclass(frozen=True)
class Wish:
    at: float
    owner: str
    path: str
    volume: str
    position: int


class Library:
    """The drives, with the timing of hpss_sim."""

    def __init__(self):
        self.heads, self.free_at = [Head()] * DRIVES, [0.0] * DRIVES
        self.mounts, self.waits = 0, []

    def read(self, wishes, now):
        """In the drive that has the tape, or else in the one that is free first. Gives the time when it is done."""
        holding = [drive for drive in range(DRIVES) if self.heads[drive].volume == wishes[0].volume]
        drive = min(holding or range(DRIVES), key=self.free_at.__getitem__)
        now = max(now, self.free_at[drive])
        for wish in wishes:
            motion = MECHANICS.transfer(self.heads[drive], wish.volume, wish.position, FILE_SIZE)
            self.heads[drive], now, self.mounts = motion.head, now + motion.seconds, self.mounts + motion.mounts
            self.waits.append(now - wish.at)
        self.free_at[drive] = now
        return now


def make_wishes(count, seconds):
    """Distinct files, anywhere on the tapes, asked for evenly over so many seconds."""
    chance, slots = random.Random(1), MECHANICS.tape_size // FILE_SIZE
    return [
        Wish(
            seconds * n / count,
            f"user{chance.randrange(USERS)}",
            f"/{n}",
            f"T{slot // slots}",
            slot % slots * FILE_SIZE,
        )
        for n, slot in enumerate(chance.sample(range(TAPES * slots), count))
    ]


def first_come_first_served(wishes):
    library = Library()
    for wish in wishes:
        library.read([wish], wish.at)
    return library


def scheduled(wishes):
    library, scheduler, settings = Library(), Scheduler(), TapeSettings()
    by_path, coming, running, now = {wish.path: wish for wish in wishes}, deque(wishes), [], 0.0
    while coming or running:
        now = min(running[0][0] if running else float("inf"), coming[0].at if coming else float("inf"))
        while coming and coming[0].at <= now:
            wish = coming.popleft()
            scheduler.add(wish.owner, wish.path, wish.volume, wish.position, FILE_SIZE)
        while running and running[0][0] <= now:
            *_, batch = heapq.heappop(running)
            for recall in batch.recalls:
                scheduler.remove(recall.path)
            scheduler.finish(batch, DRIVES)
        while len(running) < DRIVES and (batch := scheduler.plan(settings.clustering, DRIVES)):
            scheduler.start(batch, Rates(settings.default_rate))
            done_at = library.read([by_path[recall.path] for recall in batch.recalls], now)
            heapq.heappush(running, (done_at, batch.volume, batch))
    return library


def compare(count, seconds=0):
    """Gives the scheduler's mounts."""
    wishes = make_wishes(count, seconds)
    for name, policy in (("first come", first_come_first_served), ("scheduler", scheduled)):
        began = time.process_time()
        library = policy(wishes)
        cpu = time.process_time() - began
        assert len(library.waits) == count
        arrival = f"over {seconds / 3600:g} h" if seconds else "at once"
        hours, wait = max(library.free_at) / 3600, sum(library.waits) / count / 3600
        print(f"{count:8,} {arrival:9} {name:11} {library.mounts:7,} {hours:9.1f} {wait:13.1f} {cpu:7.2f}")
    return library.mounts


def through_the_gateway(count):
    options = {
        "root": "hpss",
        "cache_size": "1 GB",
        "tape_size": count // TAPES * 100,
        "drives": DRIVES,
        "time_scale": 0,
    }
    settings = CoreSettings.model_validate(
        {"mounts": {"/": {"backend": "hpss_sim", "options": options, "writers": "*"}}}
    )
    with (
        tempfile.TemporaryDirectory() as scratch,
        closing(Gateway(settings, state=f"sqlite:///{scratch}/state", base_dir=Path(scratch), doors={})) as gateway,
    ):
        backend, paths, user = gateway.mounts.named("/").backend, [f"/{n}" for n in range(count)], Principal("user")
        for path in paths:
            put(backend, path, bytes(100))
        assert not any([*(error for _, error in backend.archive(paths)), *backend.evict(paths)])
        random.Random(1).shuffle(paths)
        before, began = backend.report()["mounts"], time.monotonic()
        gateway.start()
        asked = [
            gateway.pins.prepare(Kind.BRING_ONLINE, user, [Wanted(path) for path in batch], Terms()).request.token
            for batch in batches(paths, settings.limits.files_per_request)
        ]
        while any(one.tally.unfinished for one in gateway.requests.summaries(user, asked)):
            time.sleep(0.2)
        assert sum(one.tally.states[State.PINNED] for one in gateway.requests.summaries(user, asked)) == count
        mounts, seconds = backend.report()["mounts"] - before, time.monotonic() - began
        print(f"through the gateway: {count:,} recalls of 100 bytes, {mounts} mounts, {seconds:.1f} real seconds")
    return mounts


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--gateway", type=int, metavar="RECALLS", help=f"at least {TAPES}")
    arguments = parser.parse_args()
    if arguments.gateway is not None and arguments.gateway < TAPES:
        parser.error(f"--gateway needs at least {TAPES} recalls")
    print(f"{TAPES} tapes, {DRIVES} drives, {USERS} users, files of {FILE_SIZE:,} bytes; {MECHANICS}")
    print(" recalls arriving  policy       mounts  total, h  mean wait, h  CPU, s")
    mounts = [compare(10_000)]
    compare(100_000)
    compare(10_000, 3600)
    if arguments.gateway:
        mounts.append(through_the_gateway(arguments.gateway))
    return int(max(mounts) > MOST_MOUNTS)


if __name__ == "__main__":
    raise SystemExit(main())
