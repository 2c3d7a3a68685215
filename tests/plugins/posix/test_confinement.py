"""Nothing outside the root is read or changed, by `..` or by a symbolic link."""

import itertools
import os
import shutil
from contextlib import suppress

import pytest

from srmgw.contract import InvalidName, NotEmpty, PermissionDenied, StorageError
from srmgw.testing import get, names_in, new_upload, put

SECRET = b"what lies outside"


def copied(posix, path):
    upload = new_upload("/copy")
    posix.copy(path, upload)
    return b"".join(posix.read_upload(upload))


def unwrapped(results):
    if isinstance(results[0], StorageError):
        raise results[0]
    return results[0]


# Each is given the path of a file, and returns what it learnt.
CALLS = {
    "stat": lambda posix, path: posix.stat(path).size,
    "stat_many": lambda posix, path: unwrapped(posix.stat_many([path])).size,
    "list": lambda posix, path: [entry.size for entry in posix.list(path.rpartition("/")[0])],
    "read": get,
    "copy": copied,
    "link": lambda posix, path: posix.link(path, "/linked") or get(posix, "/linked"),
    "move out": lambda posix, path: posix.move(path, "/moved") or get(posix, "/moved"),
    "move in": lambda posix, path: posix.move("/mine", path + "2"),
    "mkdir": lambda posix, path: posix.mkdir(path + "2"),
    "put": lambda posix, path: put(posix, path, b"overwritten", overwrite=True),
    "delete": lambda posix, path: posix.delete(path),
    "delete_many": lambda posix, path: unwrapped(posix.delete_many([path])),
}


@pytest.fixture
def outside(tmp_path, root):
    directory = tmp_path / "root-outside"
    directory.mkdir()
    (directory / "file").write_bytes(SECRET)
    (root / "mine").touch()
    yield directory
    assert {path.name: path.read_bytes() for path in directory.iterdir()} == {"file": SECRET}
    assert (directory / "file").stat().st_nlink == 1


@pytest.mark.parametrize(
    "path", ["/../root-outside/file", "/./a/b", "a/b", "//a/b", "/.srmgw/x", "/.SRMGW/x", "/a\0/b"]
)
def test_a_path_that_is_not_normal_is_refused(posix, outside, path):
    for call in CALLS.values():
        with pytest.raises(InvalidName):
            call(posix, path)


def test_an_upload_id_is_no_path(posix, outside):
    upload = type(new_upload("/f"))("../../root-outside/file", "/f")
    for call in (posix.abort, lambda upload: posix.write(upload, [b"x"]), lambda upload: [*posix.read_upload(upload)]):
        with pytest.raises(InvalidName):
            call(upload)


@pytest.mark.parametrize("follow", [False, True])
@pytest.mark.parametrize("target", ["../root-outside", "{outside}", "{root}/../root-outside", "link", ".srmgw"])
def test_a_link_out_of_the_tree_is_refused_and_not_listed(open_posix, root, outside, follow, target):
    posix = open_posix(follow_symlinks=follow)
    (root / "link").symlink_to(target.format(outside=outside, root=root))
    for call in CALLS.values():
        with pytest.raises(PermissionDenied):
            call(posix, "/link/file")
    assert names_in(posix) == ["mine"]


def test_a_link_in_place_of_the_hidden_directory_gets_no_upload(posix, root, outside):
    (root / ".srmgw").symlink_to(outside)
    with pytest.raises(PermissionDenied):
        put(posix, "/file", b"data")


def test_a_link_sent_as_a_direct_upload_is_not_followed(open_posix, root, outside):
    posix, upload = open_posix(turls=[{"url": f"file://{root}{{path}}", "write": True}]), new_upload("/file")
    os.symlink(outside / "file", posix.put_url(upload, "file", 60).removeprefix("file://"))
    with pytest.raises(PermissionDenied):
        next(posix.read_upload(upload))
    with pytest.raises(PermissionDenied):
        posix.commit(upload, overwrite=True, checksums={})
    posix.abort(upload)
    assert list(posix.uploads()) == []


@pytest.mark.parametrize("follow", [False, True])
@pytest.mark.parametrize("swapped", ["d", "d/file"])
@pytest.mark.parametrize("name", CALLS)
def test_a_link_swapped_in_before_any_system_call_leads_nowhere(
    open_posix, root, outside, monkeypatch, name, swapped, follow
):
    posix, countdown = open_posix(follow_symlinks=follow), 0
    monkeypatch.setattr(os, "fsync", lambda descriptor: None)

    def watched(call):
        def wrapper(*args, **kwargs):
            nonlocal countdown
            countdown -= 1
            if countdown == 0 and os.path.lexists(root / swapped):
                (root / swapped).rename(root / "aside")
                (root / swapped).symlink_to(outside / swapped[2:])
            return call(*args, **kwargs)

        return wrapper

    for call in ("open", "stat", "readlink", "scandir", "mkdir", "rename", "link", "unlink", "rmdir"):
        monkeypatch.setattr(os, call, watched(getattr(os, call)))
    monkeypatch.setattr("srmgw_posix.syscalls._renameat2", None)
    for step in itertools.count(1):
        countdown = 0
        shutil.rmtree(root)
        (root / "d").mkdir(parents=True)
        (root / "d/file").write_bytes(b"in")
        (root / "mine").touch()
        countdown = step
        with suppress(StorageError):
            assert CALLS[name](posix, "/d/file") not in (SECRET, len(SECRET), [len(SECRET)])
        if countdown > 0:
            break
    countdown = 0
    assert step > 3


def test_links_within_the_root_are_followed_only_if_asked(open_posix, root):
    (root / "real/sub").mkdir(parents=True)
    (root / "real/file").write_bytes(b"data")
    for name, target in (("relative", "real/sub/../file"), ("absolute", root / "real"), ("dangling", "nowhere")):
        (root / name).symlink_to(target)
    assert names_in(open_posix()) == ["real"]
    posix = open_posix(follow_symlinks=True)
    assert sorted((entry.name, entry.size) for entry in posix.list("/")) == [
        ("absolute", 0),
        ("real", 0),
        ("relative", 4),
    ]
    assert get(posix, "/relative") == get(posix, "/absolute/file") == b"data"
    posix.delete("/relative")
    posix.delete("/absolute")
    assert names_in(posix, "/real") == ["file", "sub"]


def test_a_directory_cannot_move_into_itself_by_way_of_a_link(open_posix, root):
    (root / "d").mkdir()
    (root / "alias").symlink_to("d")
    with pytest.raises(InvalidName):
        open_posix(follow_symlinks=True).move("/d", "/alias/inner")


def test_odd_entries_made_on_the_backend_spoil_no_listing(posix, root):
    (root / "d").mkdir()
    for name in (b"a&b<c>", b"ctrl\x01", b"latin\xe9", b".srmgw-" + b"0" * 32):
        (root / "d" / os.fsdecode(name)).touch()
    os.mkfifo(root / "d/pipe")
    assert names_in(posix, "/d") == ["a&b<c>", "ctrl\x01"]
    for call in ("stat", "read", "copy", "delete", "put"):
        with pytest.raises(PermissionDenied, match="pipes"):
            CALLS[call](posix, "/d/pipe")
    assert posix.delete_many(["/d/a&b<c>", "/d/ctrl\x01"]) == [None, None]
    with pytest.raises(NotEmpty, match="not listed"):
        posix.delete("/d")
