"""Uploads: `.srmgw/ID.part` while bytes arrive, `.srmgw/ID` once they are durable, and then their own name."""

import re
from collections.abc import Callable, Iterator
from contextlib import suppress

from srmgw.contract import (
    AlreadyExists,
    Capacity,
    InvalidName,
    NoSpace,
    NotFound,
    NotSupported,
    OpenUpload,
    PermissionDenied,
    Upload,
)
from srmgw_sftp.packets import HAS_MODE, HAS_TIMES, Attributes, Failure, Kind, Open
from srmgw_sftp.tree import HIDDEN, Found, Names, Tree, required

_ID = re.compile("[0-9a-f]{32}")
_PARTIAL = ".part"
_REPLACE = "posix-rename@openssh.com"
_NEARLY_FULL = 4 << 20
_DAY = 86400


def places(upload: Upload) -> tuple[Names, Names]:
    """Where the upload is once whole, and where before."""
    if not _ID.fullmatch(upload.id):
        raise InvalidName("an upload's id is 32 hex digits")
    return (HIDDEN, upload.id), (HIDDEN, upload.id + _PARTIAL)


def capacity(tree: Tree) -> Capacity:
    reply = tree.session.extended("statvfs@openssh.com", tree.remote(()), answer=Kind.EXTENDED_REPLY)
    _, unit, total, _, available = (reply.number(8) for _ in range(5))
    return Capacity(total=total * unit, free=available * unit)


def explain(tree: Tree, failure: Failure) -> Exception:
    """The protocol has no code for a full disk."""
    with suppress(NotSupported, PermissionDenied):
        if capacity(tree).free < _NEARLY_FULL:
            return NoSpace("the SFTP server's disk is full")
    return failure


def check_free(found: Found) -> None:
    if not isinstance(found, NotFound):
        required(found)
        raise AlreadyExists("that name is in use")


def check_directory(found: Found) -> None:
    if not required(found).is_dir:
        raise NotFound("a file stands where the path needs a directory")


def create(tree: Tree, target: Names, request: Callable[[], object]) -> None:
    """Make a request that gives a name, and if it fails, find out why."""
    try:
        request()
    except Failure as failure:
        check_free(*tree.look(target))
        raise explain(tree, failure) from None


def store(tree: Tree, upload: Upload, earlier: list[Found], fill: Callable[[bytes], int]) -> None:
    """`earlier` is what was found at the hidden directory and the upload's places. `fill` returns the size."""
    whole, partial = places(upload)
    hidden, *attempts = earlier
    if isinstance(hidden, NotFound):
        with suppress(AlreadyExists):
            create(tree, (HIDDEN,), lambda: tree.session.call(Kind.MKDIR, tree.remote((HIDDEN,)), HAS_MODE, 0o700))
        tree.sync([()])
    else:
        check_directory(hidden)
    discard(tree, upload, attempts)
    try:
        with tree.session.opened(tree.remote(partial), Open.WRITE | Open.CREATE | Open.EXCLUSIVE) as handle:
            size = fill(handle)
    except Failure as failure:
        raise explain(tree, failure) from None
    (stored,) = tree.look(partial)
    if isinstance(stored, NotFound) or required(stored).size != size:
        raise NotFound("the upload was aborted or started again")
    tree.session.call(Kind.RENAME, tree.remote(partial), tree.remote(whole))
    tree.sync([(HIDDEN,)])


def publish(tree: Tree, whole: Names, target: Names, found: list[Found], *, overwrite: bool) -> None:
    """`found` is what is at `whole`, the target's parent and the target."""
    new, parent, old = found
    if isinstance(new, NotFound):
        raise NotFound("no complete upload has arrived")
    check_directory(parent)
    if not overwrite:
        check_free(old)
    elif not isinstance(old, NotFound):
        _succeed(tree, whole, required(new), required(old))
    paths = tree.remote(whole), tree.remote(target)
    if overwrite and (_REPLACE in tree.session.extensions or not isinstance(old, NotFound)):
        tree.session.extended(_REPLACE, *paths)
    else:
        required(new)
        create(tree, target, lambda: tree.session.call(Kind.RENAME, *paths))
    tree.sync([target[:-1], (HIDDEN,)])


def discard(tree: Tree, upload: Upload, found: list[Found]) -> None:
    for place, attempt in zip(places(upload), found, strict=True):
        with suppress(NotFound):
            required(attempt)
            tree.session.call(Kind.REMOVE, tree.remote(place))


def open_uploads(tree: Tree) -> Iterator[OpenUpload]:
    for name, attributes in tree.children((HIDDEN,)):
        if _ID.fullmatch(upload_id := name.removesuffix(_PARTIAL)):
            yield OpenUpload(Upload(upload_id, "/"), attributes.mtime)


def _succeed(tree: Tree, whole: Names, new: Attributes, old: Attributes) -> None:
    """Size and whole seconds are all that tell two versions apart, so a new one must be later than the old."""
    if old.is_dir:
        raise AlreadyExists("a directory has that name")
    if new.mtime <= old.mtime < new.mtime + _DAY:
        with suppress(NotSupported, PermissionDenied):
            tree.session.call(Kind.SETSTAT, tree.remote(whole), HAS_TIMES, old.mtime + 1, old.mtime + 1)
