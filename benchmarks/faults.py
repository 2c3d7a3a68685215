"""python -m benchmarks.faults: does the gateway keep what it has acknowledged, whatever happens to it?

Clients use every door of two nodes while workers and nodes are killed, PostgreSQL restarts, the storage hangs and the
disk fills. Exits with 1 if a file is lost or partial, a count is wrong, or anything is stuck.
With --hosts, as root, the nodes know of each other only through the database, and now and then one falls silent.
"""

import argparse
import itertools
import json
import os
import random
import resource
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections import Counter
from contextlib import ExitStack, closing, suppress
from pathlib import Path

import sqlalchemy as sa

from benchmarks.fault_clients import DOORS, NAMES, ORIGINAL, Client, content, key_of
from benchmarks.fault_nodes import Host, Node
from srmgw.sql import SqlDatabase
from tests.support.postgres import Postgres
from tests.support.site import posix_mount
from tests.support.srm import code, codes
from tests.support.waiting import eventually

UNSETTLED = {
    "intents": "SELECT action, paths FROM intents",
    "files": "SELECT kind, state, path FROM files"
    " WHERE node IS NOT NULL OR has_bytes OR holds_name OR (finished_at IS NULL AND kind != 'bring_online')",
}
HOLDERS = (
    "SELECT id FROM nodes UNION ALL SELECT node FROM intents UNION ALL SELECT node FROM files"
    " UNION ALL SELECT node FROM requests WHERE finished_at IS NULL"
)


class Trial:
    def __init__(self, directory, cleanup, *, database, seed, workers, clients, nodes=2, hosts=False):
        self.data, self.rng = directory / "data", random.Random(seed)
        self.postgres = Postgres() if database == "postgresql" else None
        if self.postgres:
            cleanup.callback(self.postgres.remove)
        self.state = self.postgres.new_database_url() if self.postgres else f"sqlite:///{directory}/state.db"
        settings = {
            "state": self.state,
            "workers": workers,
            "mounts": {"/data": posix_mount(self.data, timeout=2)},
            "spaces": [{"description": "ALL", "mount": "/data", "size": "1 TB", "default_for": ["atlas"]}],
            "lifetimes": {"pin": 5},
        }
        self.hosts, self.takeovers = hosts, []
        kind = Host if hosts else Node
        self.nodes = [kind(directory / f"node{number}", doors=DOORS, **settings) for number in range(nodes)]
        for node in self.nodes:
            cleanup.callback(lambda node=node: node.process and node.kill())
            node.start()
        self.turns = itertools.cycle(self.nodes)
        self.stopping = threading.Event()
        cleanup.callback(self.stopping.set)
        self.clients = [Client(f"client{number}", self.nodes, seed, self.stopping) for number in range(clients)]
        self.violations = []

    def run(self, kills):
        alice = self.nodes[0].srm()
        for name in ("copies", *(client.name for client in self.clients)):
            eventually(lambda name=name: code(alice.mkdir(f"/data/{name}")) in ("SUCCESS", "DUPLICATION_ERROR"))
        eventually(lambda: self.nodes[0].https("PUT", ORIGINAL, content("original"), user="alice").status < 300)
        for client in self.clients:
            client.start()
        few = max(1, kills // 20)
        faults = [self.kill_worker] * (kills - few) + [self.kill_node, self.hang_storage, self.fill_disk] * few
        faults += [self.restart_postgresql] * few if self.postgres else []
        faults += [self.lose_host] * few if self.hosts else []
        self.rng.shuffle(faults)
        caused = Counter()
        for fault in faults:
            self.await_progress()
            if self.has_failed:
                break
            fault()
            caused[fault.__name__] += 1
            self.check(self.files_on_disk)
            self.check(self.check_supervised)
        self.await_progress()
        self.stopping.set()
        for client in self.clients:
            client.join()
            self.violations += client.violations
        for check in (self.check_settled, self.check_ledgers, self.check_requests, self.check_counts, self.check_stop):
            self.check(check)
        return {
            "faults": caused,
            "acknowledged": dict(sorted(self.total("acknowledged").items())),
            "unanswered": self.total("unanswered").total(),
            "changes_repaired": sum(node.log.count("repaired an interrupted") for node in self.nodes),
            "takeovers": self.takeovers,
            "violations": self.violations,
        }

    def total(self, name):
        return sum((Counter(dict(getattr(client, name))) for client in self.clients), Counter())

    def await_progress(self):
        """So that each fault meets a gateway at work, on a slow machine too."""
        goal = self.total("acknowledged").total() + len(self.clients) // 2
        time.sleep(self.rng.uniform(0.1, 0.7))
        eventually(lambda: self.total("acknowledged").total() >= goal or self.has_failed, timeout=120)

    @property
    def has_failed(self):
        return bool(self.violations) or any(client.violations for client in self.clients)

    def kill_worker(self):
        with suppress(ProcessLookupError):
            os.kill(eventually(lambda: next(self.turns).workers[:1], timeout=60)[0], signal.SIGKILL)

    def kill_node(self):
        node = self.rng.choice(self.nodes)
        node.kill()
        node.start()

    def lose_host(self):
        """It stays silent until the other has taken over all its work."""
        host = self.rng.choice(self.nodes)
        host.freeze()
        started = time.monotonic()
        own = {node for node, machine in self.query("SELECT id, machine FROM nodes") if host.namespace in machine}

        def held():
            return sum(node in own for (node,) in self.query(HOLDERS))

        rows = held() - len(own)
        with suppress(AssertionError):
            eventually(lambda: not held(), timeout=120, pause=0.5)
        if held():
            self.violations.append(f"{held()} rows of a silent host were not taken over")
        self.takeovers.append({"rows": rows, "seconds": round(time.monotonic() - started)})
        host.kill()
        host.start()

    def restart_postgresql(self):
        self.postgres.stop(crash=self.rng.random() < 0.7)
        time.sleep(self.rng.choice([0, 0, 3]))
        self.postgres.start()

    def hang_storage(self):
        flag = self.data.with_suffix(".hang")
        flag.touch()
        time.sleep(3)
        flag.unlink()

    def fill_disk(self):
        """The kernel refuses to write past the start of any file: uploads, and an SQLite database too."""
        workers = [pid for node in self.nodes for pid in node.workers]
        soft, hard = resource.getrlimit(resource.RLIMIT_FSIZE)
        for limit, seconds in ((4096, 1.5), (soft, 0)):
            for pid in workers:
                with suppress(ProcessLookupError):
                    resource.prlimit(pid, resource.RLIMIT_FSIZE, (limit, hard))
            time.sleep(seconds)

    def check(self, check):
        try:
            check()
        except (AssertionError, OSError) as error:
            self.violations.append(f"{check.__name__}: {error}")

    def files_on_disk(self):
        """The key of each. They must be whole at every moment."""
        keys = {}
        for file in (self.data / "original", *self.data.glob("c*/*")):
            with suppress(FileNotFoundError):
                keys[f"/data/{file.relative_to(self.data)}"] = key_of(file.read_bytes())
        return keys

    def query(self, text):
        with closing(SqlDatabase(self.state)) as database, database.reading() as connection:
            return connection.execute(sa.text(text)).all()

    def check_supervised(self):
        assert all(node.process.poll() is None for node in self.nodes), "a supervisor has ended"

    def check_settled(self):
        with suppress(AssertionError):
            eventually(lambda: not any(map(self.query, UNSETTLED.values())), timeout=90, pause=0.5)
        for name, text in UNSETTLED.items():
            assert not self.query(text), f"stuck {name}: {self.query(text)}"

    def check_ledgers(self):
        keys = self.files_on_disk()
        for client in self.clients:
            found = {name: keys.get(f"/data/{client.name}/{name}") for name in NAMES}
            assert found in client.ledger.states, f"{client.name} has {found}, and was told {client.ledger.states}"

    def check_requests(self):
        keys, alice = self.files_on_disk(), self.nodes[0].srm()
        for client in self.clients:
            for target, first in client.copies.items():
                expected = {"SUCCESS": "original", "FAILURE": None}
                outcome = code(alice.poll(first))
                assert keys.get(target) == expected.get(outcome, outcome), f"the copy to {target} is {outcome}"
            for first in client.pins:
                assert codes(alice.poll(first)) == "SUCCESS / SUCCESS", "a pin was lost"

    def check_counts(self):
        sizes = [len(content(key)) for key in self.files_on_disk().values()]
        counted = tuple(self.query("SELECT used, files, allocated FROM spaces")[0])
        assert counted == (sum(sizes), len(sizes), 0), f"the space has {counted}, the disk {sum(sizes), len(sizes)}"
        fsck = ["fsck", "--config", self.nodes[0].config, "--checksums", "--upload-hours", "0"]
        done = subprocess.run([sys.executable, "-m", "srmgw", *fsck], capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr

    def check_stop(self):
        for node in self.nodes:
            node.stop()
            assert "Traceback" not in node.log, node.log[node.log.find("Traceback") - 300 :][:4000]


def run_trial(directory, kills, **shape):
    with ExitStack() as cleanup:
        return Trial(Path(directory), cleanup, **shape).run(kills)


def main():
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("--database", choices=["postgresql", "sqlite"], default="postgresql")
    parser.add_argument("--keep", type=Path, metavar="DIRECTORY", help="leave the files and logs here")
    parser.add_argument("--hosts", action="store_true", help="put each node in a process namespace of its own")
    for name, default in {"kills": 200, "seed": 1, "workers": 2, "clients": 6}.items():
        parser.add_argument(f"--{name}", type=int, default=default)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    options, started = vars(parser.parse_args()), time.monotonic()
    if options["hosts"] and options["database"] == "sqlite":
        parser.error("several hosts need PostgreSQL")
    with tempfile.TemporaryDirectory() as scratch:
        report = run_trial(options.pop("keep") or scratch, **options)
    print(json.dumps({**report, "seconds": round(time.monotonic() - started)}, indent=2))
    sys.exit(bool(report["violations"]))


if __name__ == "__main__":
    main()
