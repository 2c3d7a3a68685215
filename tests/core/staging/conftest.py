import threading

import pytest

from tests.support.postgres import new_database_url
from tests.support.site import merged
from tests.support.tape import library_of, store_on_tape, tape_settings


class TapeSite:
    """A LocalSite with a simulated library."""

    def __init__(self, site, library):
        self.site, self.library = site, library
        self.alice, self.bob, self.root = site.srm("alice"), site.srm("bob"), site.principal("root")

    @property
    def backend(self):
        return self.site.gateway.mounts.named("/tape").backend

    def until(self, check):
        for _ in range(200):
            if value := check():
                return value
            self.site.settle()
        raise AssertionError("the background work did not get there")

    def on_tape(self, *paths, size=100):
        store_on_tape(self.alice, *paths, size=size, wait=self.until)
        self.site.events.clear()

    def status(self):
        return self.site.gateway.tape.status(self.root, "/tape")

    def tune(self, **changes):
        return self.site.gateway.tape.tune(self.root, "/tape", changes)

    def counter(self, name):
        return self.library.report()[name]

    def events(self, kind):
        return [event.path for event in self.site.events if event.kind == kind]

    def hold_drives(self):
        """Each transfer then waits for the event that is returned."""
        go, wait = threading.Event(), self.backend.tape.wait
        self.backend.tape.wait = lambda seconds: go.wait(60) and wait(seconds)
        return go

    def assert_books_balance(self):
        self.site.settle()
        listed = sum(file.size for file in self.backend.cached_files())
        on_disk = sum(path.stat().st_size for path in self.library.root.glob("cache/*/*"))
        assert (self.status().cache_used, on_disk, self.status().cache_promised) == (listed, listed, 0)


@pytest.fixture
def state_url(request, tmp_path):
    """SQLite, unless the test is marked `on_both_databases`."""
    return new_database_url() if getattr(request, "param", None) == "postgresql" else f"sqlite:///{tmp_path}/state.db"


@pytest.fixture
def open_tape(open_site, tmp_path, request):
    def open_one(settings=None, **options):
        site = open_site(**merged(tape_settings(tmp_path, **options), settings or {}))
        library = library_of(site)
        request.addfinalizer(library.thing.close)
        return TapeSite(site, library.thing)

    return open_one


@pytest.fixture
def tape(open_tape):
    return open_tape()
