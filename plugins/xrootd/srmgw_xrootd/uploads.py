"""Uploads: `.srmgw/ID.part` while bytes arrive, `.srmgw/ID` once they are durable, and then their own name."""

import random
from collections.abc import Iterable, Iterator
from contextlib import suppress

from srmgw.contract import AlreadyExists, NoSpace, NotFound, OpenUpload, PermissionDenied, StorageError, Upload
from srmgw_xrootd import streams
from srmgw_xrootd.changes import check_directory, check_free, finish_removals, rename
from srmgw_xrootd.claims import Claims
from srmgw_xrootd.cluster import Sighting, View
from srmgw_xrootd.names import HIDDEN, PARTIAL, UPLOAD_ID, check, parent_of, place_of
from srmgw_xrootd.server import Server, capacity_of


def write(view: View, upload: Upload, chunks: Iterable[bytes]) -> None:
    whole = place_of(upload)
    old, *attempts = view.look(check(upload.path), whole, whole + PARTIAL)
    _discard(whole, attempts)
    server = _choose(view, old.certain(), upload.size or 0)
    size = streams.upload(server, whole + PARTIAL, chunks, upload.size)
    stored = server.stat(whole + PARTIAL).outcome()
    if isinstance(stored, StorageError) and not isinstance(stored, NotFound):
        raise stored
    if isinstance(stored, NotFound) or stored.size != size:
        raise NotFound("the upload was aborted or started again")
    server.rename(whole + PARTIAL, whole).result()


def prepare(view: View, upload: Upload) -> None:
    """Make room for a client that sends the upload by itself."""
    (old,) = view.look(check(upload.path))
    old.certain()
    for call in [server.mkdir(HIDDEN, parents=True) for server in view.writable]:
        with suppress(AlreadyExists):
            call.result()


def commit(view: View, claims: Claims, upload: Upload, *, overwrite: bool) -> None:
    whole, target = place_of(upload), check(upload.path)
    with claims.holding(target) as check_claim:
        new, parent, old = view.look(whole, parent_of(target), target)
        if not new.certain().copies:
            raise NotFound("no complete upload has arrived")
        check_directory(parent)
        if not overwrite or any(entry.is_dir for entry in old.certain().copies.values()):
            check_free(old)
        check_claim()
        rename(new.newest()[0], whole, target, parent)
        # A server that also saw the upload shares the disk, and what it has under the name is the new file.
        others = [server for server in old.copies if server not in new.copies]
        now = view.look_at({target: others})[target].certain()
        finish_removals(server.remove(target) for server in others if now.copies.get(server) == old.copies[server])


def abort(view: View, upload: Upload) -> None:
    whole = place_of(upload)
    _discard(whole, view.look(whole, whole + PARTIAL))


def open_uploads(view: View) -> Iterator[OpenUpload]:
    (hidden,) = view.look(HIDDEN)
    names = {name for server in hidden.certain().copies for name in server.names(HIDDEN)}
    for name in sorted(names):
        if UPLOAD_ID.fullmatch(upload_id := name.removesuffix(PARTIAL)):
            (found,) = view.look(f"{HIDDEN}/{name}")
            if found.certain().copies:
                yield OpenUpload(Upload(upload_id, "/"), found.entry.mtime_ns / 1e9)


def _discard(whole: str, attempts: list[Sighting]) -> None:
    places = zip((whole, whole + PARTIAL), attempts, strict=True)
    finish_removals(server.remove(place) for place, found in places for server in found.copies)
    for found in attempts:
        found.certain()


def _choose(view: View, old: Sighting, size: int) -> Server:
    """The old file's server if it has room, so that one rename replaces it. Otherwise any, by free space."""
    if not view.writable:
        raise PermissionDenied("no XRootD data server takes writes here")
    if len(view.writable) == 1:
        return view.writable[0]
    calls = {server: server.space() for server in view.writable}
    free = {server: capacity_of(call.result()).free for server, call in calls.items()}
    roomy = [server for server in free if free[server] > size]
    if not roomy:
        raise NoSpace("no XRootD data server has room for the file")
    candidates = [server for server in roomy if server in old.copies] or roomy
    return random.choices(candidates, [free[server] for server in candidates])[0]
