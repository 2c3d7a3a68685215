"""The admin's view of a gateway, and the background work that keeps it current."""

from functools import partial

from srmgw.core import journal
from srmgw.core.admin.health import PROBE_SECONDS, Health
from srmgw.core.admin.oversight import Oversight
from srmgw.core.admin.statistics import Statistics
from srmgw.core.admin.switches import Switches
from srmgw.core.admin.traffic import Traffic
from srmgw.core.background import Chore, Crew
from srmgw.core.errors import attempt
from srmgw.core.gateway import Gateway


class Administration:
    """Whoever offers these services checks that the caller is an admin."""

    def __init__(self, gateway: Gateway) -> None:
        self.gateway = gateway
        self.statistics = Statistics(gateway.store)
        self.health = Health(gateway.store, gateway.mounts, gateway.tape)
        self.traffic = Traffic(gateway)
        self.oversight = Oversight(gateway, self.traffic)
        self.switches = Switches(gateway)

    def watch(self) -> None:
        """Before the gateway starts."""
        self.gateway.events.listen(lambda event: journal.count("events", event.kind))
        chores = [
            Chore("publishing transfers", self.traffic.publish, 1, everywhere=True),
            Chore("publishing statistics", self.statistics.flush, 1, everywhere=True),
            Chore("pruning statistics", self.statistics.prune, 30),
        ]
        self.gateway.background.crews.append(Crew("statistics", chores))
        for mount in self.gateway.mounts:
            probe = Chore(f"checking the health of {mount.path}", partial(self.health.check, mount), PROBE_SECONDS)
            self.gateway.background.crews.append(Crew(probe.name, [probe]))

    def close(self) -> None:
        attempt(self.statistics.flush)
        self.health.close()
