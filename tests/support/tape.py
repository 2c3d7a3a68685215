"""A simulated tape mount at /tape, with the same users as /data."""

from contextlib import closing
from pathlib import Path

import pytest
from srmgw_hpss_sim.library import Library

from srmgw.testing import sample
from tests.support.site import merged
from tests.support.srm import codes
from tests.support.waiting import eventually

on_both_databases = pytest.mark.parametrize("state_url", ["sqlite", "postgresql"], indirect=True)

SPACES = [
    {"description": name, "token": name, "mount": "/tape", "size": "1 GB", "retention": retention, "latency": latency}
    for name, retention, latency in (
        ("T1D0", "CUSTODIAL", "NEARLINE"),
        ("T1D1", "CUSTODIAL", "ONLINE"),
        ("T0D1", "REPLICA", "ONLINE"),
    )
]


def tape_settings(directory, tape=None, **options):
    """For LocalSite or RunningGateway. `tape` is the mount's setting of that name."""
    own = {"root": str(Path(directory, "hpss")), "cache_size": 10**6, "tape_size": 10**6, "mount_seconds": 0}
    mount = {"backend": "hpss_sim", "options": merged(own, options), "readers": ["cms"], "writers": ["atlas", "root"]}
    return {"mounts": {"/tape": {**mount, "tape": tape or {}}}, "spaces": SPACES}


def library_of(site):
    return closing(Library(site.directory / "hpss"))


def content(path, size=100):
    return sample(size, sum(path.encode()) + len(path))


def locality(srm, path):
    return srm.stat(path).file_locality.name


def drop_from_disk(srm, *paths):
    released = srm.release_files(*paths, do_remove=True)
    assert codes(released).split(" / ")[0] == "SUCCESS", released


def store_on_tape(srm, *paths, size=100, wait=eventually):
    """Leaves the files on tape alone, in this order. `wait` is given a check, and returns when it is true."""
    for path in paths:
        srm.store(path, content(path, size), size=size)
        wait(lambda path=path: locality(srm, path) == "ONLINE_AND_NEARLINE")
        drop_from_disk(srm, path)
