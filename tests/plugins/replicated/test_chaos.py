"""Random work, faults and crashes, which always leave one good copy of each file."""

import random
from contextlib import suppress

import pytest
from srmgw_replicated.blocks import BLOCK_SIZE
from srmgw_replicated.schema import replicas

from srmgw.contract import Change, NotFound, StorageError, Unavailable
from srmgw.testing import get, names_in, put
from tests.support.postgres import new_database_url
from tests.support.replicated import Cluster, Crash, corrupt

PATHS = [f"/{name}" for name in "pqrstu"]
ELEMENTS = "abcd"


class Chaos:
    def __init__(self, cluster, seed):
        self.cluster = cluster
        self.random = random.Random(seed)
        self.files = {}
        self.crashes = self.damaged = 0

    def turn(self):
        actions = [self.put] * 4 + [self.damage] * 4 + [self.chores] * 5 + [self.outage] * 2
        action = self.random.choice([*actions, self.delete, self.move, self.recount, self.drain, self.read])
        path = self.random.choice(PATHS)
        if self.random.random() < 0.3:
            self.cluster.crash_in = self.random.randrange(40)
        self.maybe = self.files
        try:
            action(path)
            self.files = self.maybe
        except (StorageError, Crash):
            pass
        crashed = self.cluster.crash_in is not None and self.cluster.crash_in < 0
        self.cluster.crash_in = None
        if crashed:
            self.crashes += 1
            self.cluster.restart()
        # A change that was not confirmed has happened whole, or not at all.
        now = {name: self.held(name) for name in PATHS if name[1:] in names_in(self.cluster.backend)}
        self.files = next(one for one in (self.files, self.maybe) if one.keys() == now.keys() and self.safe(one, now))

    def held(self, path):
        found = [one for state in ("alive", "offline", "invalid") for one in self.each(path, state)]
        return [one.read_bytes() for one in found if one.exists()]

    def each(self, path, state):
        locations = [key.split(":") for key, its in self.cluster.metadata(path, "locations").items() if its == state]
        return [self.cluster.directory / name / "replicas" / ref[:2] / ref for name, ref in locations]

    def safe(self, expected, held):
        return all(data in held[path] for path, data in expected.items())

    def put(self, path):
        data = self.random.randbytes(self.random.choice([1, 100, 100, 5000, BLOCK_SIZE + 9]))
        self.maybe = {**self.files, path: data}
        put(self.cluster.backend, path, data, overwrite=True)

    def delete(self, path):
        self.maybe = {name: data for name, data in self.files.items() if name != path}
        self.cluster.backend.delete(path)

    def move(self, path):
        target, link = self.random.choice(PATHS), self.random.random() < 0.5
        if path in self.files and target not in self.files:
            self.maybe = {name: data for name, data in self.files.items() if link or name != path}
            self.maybe[target] = self.files[path]
            (self.cluster.backend.link if link else self.cluster.backend.move)(path, target)

    def recount(self, path):
        self.cluster.backend.modify(path, [Change("reset", "states", "neededReplicas", self.random.choice("123"))])

    def drain(self, _):
        self.cluster.backend.drain(self.random.choice(ELEMENTS), draining=self.random.random() < 0.5)

    def read(self, path):
        with suppress(Unavailable) if path in self.files else pytest.raises(NotFound):
            same = get(self.cluster.backend, path) == self.files[path]
            assert same

    def damage(self, path):
        if path in self.files:
            present = [one for state in ("alive", "offline") for one in self.each(path, state) if one.exists()]
            good = [one for one in present if one.read_bytes() == self.files[path]]
            for victim in self.random.sample(good, self.random.randrange(len(good))):
                self.damaged += 1
                size = len(self.files[path])
                self.random.choice(
                    [
                        victim.unlink,
                        lambda victim=victim, size=size: corrupt(victim, self.random.randrange(size)),
                        lambda victim=victim: victim.write_bytes(b""),
                    ]
                )()

    def outage(self, _):
        self.cluster.mend()
        for name in self.random.sample(ELEMENTS, self.random.randrange(3)):
            verbs = self.random.choice([None, None, ["commit"], ["delete"], ["stat"], ["write"]])
            self.cluster.fail(name, Unavailable("it is down"), verbs)
        self.cluster.miss_heartbeats()

    def chores(self, _):
        self.cluster.ahead += self.random.choice([0, 30, 400, 1100])
        for kind in self.random.sample(["heartbeat", "scrubbing", "healing", "tidying"], 3):
            self.cluster.run(kind)

    def finish(self):
        cluster = self.cluster
        cluster.mend()
        for name in ELEMENTS:
            cluster.backend.drain(name, draining=False)
        # As the gateway does for puts that a crash has ended.
        for found in list(cluster.backend.uploads()):
            cluster.backend.abort(found.upload)
        for _ in range(2):
            cluster.settle(4000)


@pytest.mark.parametrize(("seed", "database"), [(1, None), (2, "postgresql")])
def test_nothing_is_lost_and_no_orphan_is_left(tmp_path, seed, database):
    cluster = Cluster(tmp_path, database and new_database_url(), names=ELEMENTS)
    try:
        chaos = Chaos(cluster, seed)
        for _ in range(100):
            chaos.turn()
        # Threads decide where a crash strikes, so a seed alone does not make sure that the run has tested something.
        while not (chaos.crashes and chaos.damaged and chaos.files):
            chaos.turn()
        chaos.finish()
        expected = set()
        for path, data in chaos.files.items():
            held = cluster.replicas(path)
            assert len(held) == int(cluster.metadata(path, "states")["neededReplicas"])
            same = [one.read_bytes() == data for one in held.values()] + [get(cluster.backend, path) == data]
            assert all(same)
            expected |= {one.with_suffix(suffix) for one in held.values() for suffix in ("", ".label")}
        assert cluster.stored() == expected
        assert len(cluster.backend.store.rows(replicas.select())) == len(expected) / 2
    finally:
        cluster.close()
