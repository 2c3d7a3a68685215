"""The site that tests use, and a core that runs in the test's own process on a clock that the test turns.

Users: alice and bob (group atlas) and root (an admin) write /data; carol (group cms) only reads it; dave is mapped and
has no rights; anyone else is unmapped.
"""

import time
from pathlib import Path

from srmgw.contract import Credential
from srmgw.contract.registry import Registry
from srmgw.core.gateway import Gateway
from srmgw.core.settings import CoreSettings
from srmgw.protocol.srm.calls import Call
from srmgw.protocol.srm.handlers.caller import Endpoint
from srmgw.protocol.srm.service import SrmService
from tests.support.srm import Srm

GROUPS = {"alice": ["atlas"], "bob": ["atlas"], "carol": ["cms"], "dave": [], "root": []}


def dn(user):
    return f"/DC=org/DC=example/CN={user}"


def posix_mount(root, **settings):
    Path(root).mkdir(parents=True, exist_ok=True)
    return merged(
        {"backend": "posix", "options": {"root": str(root)}, "readers": ["cms"], "writers": ["atlas", "root"]}, settings
    )


def site_settings(directory):
    users = [{"dn": dn(user), "user": user, "groups": groups} for user, groups in GROUPS.items()]
    return {"users": users, "mounts": {"/data": posix_mount(Path(directory, "data"))}}


def merged(base, changes):
    """None removes a key."""
    result = dict(base)
    for key, value in changes.items():
        both = isinstance(value, dict) and isinstance(base.get(key), dict)
        result[key] = merged(base[key], value) if both else value
    return {key: value for key, value in result.items() if value is not None}


def ticket(turl):
    return turl.rpartition("/")[2]


class LocalSite:
    """No background work runs but in `settle` and `advance`, unless the test calls `gateway.start()`."""

    def __init__(self, directory, state=None, plugins=(), **settings):
        self.directory = Path(directory)
        self.data = self.directory / "data"
        self.state = state or f"sqlite:///{self.directory}/state.db"
        self.settings = merged(site_settings(directory), settings)
        self.registry = Registry()
        for plugin in plugins:
            self.registry.register(plugin)
        self.now = float(int(time.time()))
        self.events = []
        self.gateway = self.open_node()

    def open_node(self):
        """Another worker on the same state. The test closes it."""
        gateway = Gateway(
            CoreSettings.model_validate(self.settings),
            state=self.state,
            base_dir=self.directory,
            doors={"https": "https://localhost:2880"},
            admins=("root",),
            registry=self.registry,
            clock=lambda: self.now,
        )
        gateway.events.listen(self.events.append)
        return gateway

    def restart(self, **settings):
        self.close()
        self.settings = merged(self.settings, settings)
        self.gateway = self.open_node()

    def close(self):
        self.gateway.close()

    def settle(self):
        """Do all the background work that is due."""
        for _ in range(2):
            self.gateway.background.run_once()
            self.gateway.copy_runner.join()
            self.gateway.tape.join()

    def advance(self, seconds):
        self.now += seconds
        self.settle()

    def principal(self, user="alice"):
        return self.gateway.identities.principal(Credential(dn(user)))

    def srm(self, user="alice", fqans=()):
        def exchange(body):
            call = Call(body, Credential(dn(user), tuple(fqans)), "tests", "127.0.0.1")
            return SrmService(self.gateway, Endpoint("localhost", 8443))(call).body

        return Srm(
            exchange,
            lambda turl, data: self.gateway.puts.receive(ticket(turl), [data] if isinstance(data, bytes) else data),
            lambda turl: b"".join(self.gateway.downloads.open_turl(ticket(turl)).read()),
        )

    def leftovers(self):
        """The uploads that /data still holds."""
        return list(self.gateway.mounts.named("/data").backend.uploads())
