"""Checks and steps that several verbs share."""

from collections.abc import Iterable

from srmgw.contract import AlreadyExists, NotFound, StorageError
from srmgw_xrootd.calls import Call
from srmgw_xrootd.cluster import Sighting
from srmgw_xrootd.names import parent_of
from srmgw_xrootd.server import Server


def check_free(target: Sighting) -> None:
    if target.copies:
        raise AlreadyExists("that name is in use")
    target.certain()


def check_directory(parent: Sighting) -> None:
    if not parent.entry.is_dir:
        raise NotFound("a file stands where the path needs a directory")


def rename(server: Server, source: str, target: str, parent: Sighting) -> None:
    """In a cluster, the target's directory may so far be on other servers only."""
    if server not in parent.copies:
        server.mkdir(parent_of(target), parents=True).result()
    server.rename(source, target).result()


def finish_removals(calls: Iterable[Call]) -> None:
    for outcome in [call.outcome() for call in calls]:
        if isinstance(outcome, StorageError) and not isinstance(outcome, NotFound):
            raise outcome
