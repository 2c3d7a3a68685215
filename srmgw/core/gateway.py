"""The core as the doors see it: one object, with a service for each part of the job."""

import time
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from functools import partial
from pathlib import Path

from pydantic import ValidationError
from sqlalchemy.exc import DBAPIError

from srmgw.contract import Context, Maintenance, StorageError
from srmgw.contract.registry import PluginError, Registry
from srmgw.core.access import Access
from srmgw.core.arrivals import Arrivals
from srmgw.core.background import Background, Chore, Crew
from srmgw.core.commits import Commits
from srmgw.core.controls import Controls
from srmgw.core.copies import Copies
from srmgw.core.copy_runner import CopyRunner
from srmgw.core.copy_sources import CopySources
from srmgw.core.directories import Directories
from srmgw.core.downloads import Downloads
from srmgw.core.errors import attempt
from srmgw.core.events import Events
from srmgw.core.expiry import Expiry
from srmgw.core.flows import Flows
from srmgw.core.identities import Identities
from srmgw.core.intents import Intents
from srmgw.core.jobs import Jobs
from srmgw.core.lifetimes import Lifetimes
from srmgw.core.listings import Listings
from srmgw.core.litter import Litter
from srmgw.core.local_copies import LocalCopies
from srmgw.core.manager import Manager
from srmgw.core.mounts import Mount, Mounts
from srmgw.core.namespace import Namespace
from srmgw.core.nodes import Nodes
from srmgw.core.permissions import Permissions
from srmgw.core.pins import Pins
from srmgw.core.puts import Puts
from srmgw.core.releases import Releases
from srmgw.core.remote_copies import PULL, PUSH, RemoteCopies
from srmgw.core.remote_ends import RemoteEnds
from srmgw.core.remote_transfers import Transfers
from srmgw.core.removals import Removals
from srmgw.core.replacements import Replacements
from srmgw.core.requests import Requests
from srmgw.core.reservations import Reservations
from srmgw.core.settings import MOUNT_RULES, CoreSettings, MountSettings, SettingError, Site
from srmgw.core.space_changes import SpaceChanges
from srmgw.core.spaces import Spaces, check_static
from srmgw.core.staging.cache import Caches
from srmgw.core.staging.service import Tape
from srmgw.core.store import Clock, Store
from srmgw.core.targets import Targets
from srmgw.core.turls import Turls
from srmgw.core.uploads import Uploads


class Gateway:
    """Calls block, may come from any thread, and raise only Refusal."""

    def __init__(
        self,
        settings: CoreSettings,
        *,
        state: str,
        base_dir: Path,
        doors: Mapping[str, str],
        gridmap: Path | None = None,
        admins: tuple[str, ...] = (),
        registry: Registry | None = None,
        clock: Clock = time.time,
        serving: bool = True,
    ) -> None:
        """Raises SettingError. `doors` maps each TURL protocol to its door's URL.

        A command that is not `serving` never leads, and leaves the schema and the spaces as they are.
        """
        registry = registry or Registry()
        with ExitStack() as opened:
            self.store = open_store(state, clock, upgrade=serving)
            opened.callback(self.store.close)
            if not self.store.is_current:
                raise SettingError(("state",), "the database is empty or from an earlier version; start the gateway")
            self.nodes = Nodes(self.store, serves=serving)
            self.site = Site(settings)
            self.controls = Controls(self.store)
            self.events = Events()
            self.events.listen(lambda event: registry.hook.srmgw_event(event=event))
            self.identities = Identities(
                settings.users, gridmap, admins, self.controls, lambda c: registry.hook.srmgw_map_identity(credential=c)
            )
            mounts = []
            for path, mount_settings in settings.mounts.items():
                mounts.append(self._open_mount(registry, base_dir, path, mount_settings))
                opened.callback(mounts[-1].close)
            self.mounts = Mounts(mounts)
            self._build_services(doors)
            if serving:
                self.spaces.configure(settings.spaces)
            self._plan_chores()
            self.nodes.beat()
            self._opened = opened.pop_all()

    def start(self) -> None:
        """Begin the background work: repairs, expiry, queues and copies."""
        if self.nodes.serves:
            self.store.signals.start()
        else:
            self.background.crews = [crew for crew in self.background.crews if crew.name == "lease"]
        self.background.start()

    def reconfigure(self, settings: CoreSettings, gridmap: Path | None, admins: tuple[str, ...]) -> None:
        """Take up new users, spaces, limits and rights on mounts. Changes nothing if it raises."""
        check_static(settings.spaces, self.mounts)
        with self.identities.configuring(settings.users, gridmap, admins):
            self.spaces.configure(settings.spaces)
        self.site.configure(settings)
        for mount in self.mounts:
            if new := settings.mounts.get(mount.path):
                mount.settings = mount.settings.model_copy(update={name: getattr(new, name) for name in MOUNT_RULES})

    def close(self) -> None:
        self.copy_runner.stopping.set()
        self.background.stop(5)
        self.tape.stop()
        self.copy_runner.join(2)
        self.jobs.close()
        attempt(self.nodes.leave)
        self._opened.close()

    def _open_mount(self, registry: Registry, base_dir: Path, path: str, settings: MountSettings) -> Mount:
        context = Context(path, base_dir, settings.timeout, self.store.database, registry.open_backend)
        try:
            return Mount(
                path, registry.open_backend(settings.backend, settings.options, context), settings, self.controls
            )
        except PluginError as error:
            raise SettingError(("mounts", path, "backend"), str(error)) from None
        except (StorageError, ValidationError) as error:
            raise SettingError(("mounts", path, "options"), str(error)) from None

    def _build_services(self, doors: Mapping[str, str]) -> None:
        store, site, mounts, events = self.store, self.site, self.mounts, self.events
        self.access = access = Access(store, mounts)
        self.intents = intents = Intents(store)
        self.expiry = Expiry(store)
        self.flows = flows = Flows(store)
        self.litter = litter = Litter(store, mounts)
        self.jobs = Jobs(store, site)
        self.turls = turls = Turls(store, mounts, self.identities, doors, self.controls.key("turls"))
        self.spaces = spaces = Spaces(store, site, mounts)
        self.requests = requests = Requests(store, site, turls, self.expiry, litter)
        self.arrivals = arrivals = Arrivals(store, site, access)

        self.directories = directories = Directories(store, mounts)
        self.downloads = downloads = Downloads(store, access, turls, flows, events)
        self.listings = Listings(site, access, directories, downloads, self.jobs)
        self.namespace = namespace = Namespace(store, access, intents, events)
        self.removals = Removals(store, site, access, directories, intents, litter, events)
        self.replacements = Replacements(access, intents, namespace, self.removals)
        self.permissions = Permissions(site, access, intents, events)

        self.releases = Releases(store, site, access, intents, requests, spaces, events)
        self.caches = caches = Caches(store, site, mounts, self.releases)

        self.targets = targets = Targets(access, namespace, spaces)
        self.uploads = uploads = Uploads(store, mounts, spaces, caches, litter, flows, events)
        self.commits = commits = Commits(store, site, access, intents, events)
        self.puts = Puts(store, site, mounts, requests, targets, turls, uploads, commits, caches)
        self.pins = Pins(store, site, access, directories, requests, spaces, turls, arrivals)
        self.lifetimes = Lifetimes(store, site, access, intents, requests, spaces, self.removals, events)
        self.reservations = Reservations(store, site, mounts, spaces, self.jobs, litter)
        self.space_changes = SpaceChanges(store, site, access, directories, requests, spaces, arrivals)
        self.tape = Tape(store, site, access, self.controls, requests, self.lifetimes, arrivals, caches, events)
        requests.estimators.append(self.tape.waits)

        self.copy_runner = runner = CopyRunner(store, site, uploads)
        self.copy_sources = CopySources(store, downloads, self.pins, requests, runner.stopping)
        runner.movers[None] = LocalCopies(access, namespace, self.copy_sources, downloads, uploads, commits).copy
        requests.estimators.append(runner.estimates)
        self.remote_ends = ends = RemoteEnds(self.controls)
        sources = self.copy_sources
        remote = RemoteCopies(
            store, site, ends, access, namespace, targets, sources, downloads, uploads, commits, runner.stopping
        )
        runner.movers |= {PULL: remote.pull, PUSH: remote.push}
        self.copies = Copies(store, site, access, directories, requests, targets, runner, ends)
        changes = (directories, namespace, self.removals, self.permissions)
        self.manager = Manager(store, site, events, access, *changes, requests, turls, self.puts, self.pins, downloads)
        self.transfers = Transfers(ends, self.puts, downloads, turls, runner.stopping)

    def _plan_chores(self) -> None:
        self.background = Background(lambda: self.nodes.leads)
        upkeep = [
            Chore("reading bans and switches", self.controls.refresh, 1, everywhere=True),
            Chore("watching the grid-mapfile", self.identities.refresh, 1, everywhere=True),
            Chore("dropping old listings", self.directories.snapshots.drop_old, 60, everywhere=True),
        ]
        queues = [
            Chore("freeing interrupted uploads", self.uploads.recover, 1, everywhere=True),
            Chore("failing interrupted requests", self.jobs.recover, 2, everywhere=True),
            Chore("ending pins and requests", self.expiry.apply),
            Chore("starting queued files", self.arrivals.admit),
            Chore("releasing the sources of copies", self.copy_sources.release_finished, 2),
            Chore("closing finished requests", self.expiry.close_finished, 2),
            Chore("pruning requests", lambda: self.expiry.prune(self.site.lifetimes.history), 5),
            Chore("pruning spaces", self.reservations.prune, 60),
        ]
        copies = [Chore("starting copies", self.copy_runner.start_due, everywhere=True)]
        crews = self.background.crews
        crews.append(Crew("lease", [Chore("renewing this node's lease", self.nodes.beat, 1, everywhere=True)]))
        crews += [Crew("upkeep", upkeep), Crew("queues", queues), Crew("copies", copies, self.copy_runner.woken)]
        for mount in self.mounts:
            crews += self._crews_of(mount)
        crews += [stager.crew for stager in self.tape.stagers]

    def _crews_of(self, mount: Mount) -> list[Crew]:
        """Each mount has its own, so that one that hangs holds up no other."""

        def chore(what: str, work: Callable[[Mount], None], seconds: float, *, everywhere: bool = False) -> Chore:
            return Chore(f"{what} on {mount.path}", partial(work, mount), seconds, everywhere)

        chores = [
            chore("repairing interrupted changes", self.intents.repair, 1, everywhere=True),
            chore("expiring files", self.lifetimes.act_on_expired, 1),
            chore("clearing ended uploads", self.litter.sweep, 1),
            chore("clearing abandoned uploads", self.litter.sweep_unknown, 3600),
        ]
        if mount.staging is None:
            chores.append(chore("checking waiting files", self.arrivals.check_waiting, 0.5))
        own = mount.backend.chores() if isinstance(mount.backend, Maintenance) else {}
        crews = [Crew(name, [Chore(f"{name} on {mount.path}", _timed(work), 5)]) for name, work in own.items()]
        return [Crew(mount.path, chores), *crews]


def _timed(work: Callable[[], float]) -> Callable[[], float]:
    return lambda: float(work())


def open_store(url: str, clock: Clock = time.time, *, upgrade: bool = True) -> Store:
    """Raises SettingError."""
    try:
        return Store(url, clock, upgrade=upgrade)
    except ImportError:
        cause = "PostgreSQL needs the extra srmgw[postgresql]"
    except OSError as error:
        cause = f"cannot create {error.filename}: {error.strerror}"
    except DBAPIError as error:
        cause = f"the state database cannot be used: {error.orig}"
    except StorageError as error:
        cause = str(error)
    raise SettingError(("state",), cause)
