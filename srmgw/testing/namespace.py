"""stat, list, mkdir, delete and move, and awkward names."""

import time
from collections.abc import Iterator

import pytest

from srmgw.contract import AlreadyExists, InvalidName, NotADirectory, NotEmpty, NotFound, StorageError
from srmgw.testing.base import Reopen, SuiteBase, assert_absent, assert_holds, version
from srmgw.testing.harness import AnyBackend, get, names_in, put

_REQUIRED_NAMES = ["a b", "a#b", "a+b", "a%b", "a%20b", "é", "a&b<c>", "a", "A", ".a", "-a", "a_b", "a.part"]
# Storage may refuse these with InvalidName, but must not take one for another.
_REFUSABLE_NAMES = [
    *("x?y=1", "a?b", "x", "a*", "[a]", "a\\b", "a:b", "a;b", "a'b\"c", "$(a)`b`", "a%2Fb", "{a}", "~", "...", "a."),
    *(" a", "a ", "e\u0301", "日本語", "\U0001f4be", "n" * 255),
]


class NamespaceTests(SuiteBase):
    def test_the_root_is_an_empty_directory(self, backend: AnyBackend) -> None:
        root = backend.stat("/")
        assert (root.name, root.is_dir) == ("", True)
        assert names_in(backend) == []

    @pytest.mark.parametrize("path", ["/fil", "/missing/below", "/file/below"])
    def test_every_verb_reports_a_missing_path(self, backend: AnyBackend, path: str) -> None:
        put(backend, "/file", b"data")
        assert_absent(backend, path)
        with pytest.raises(NotFound):
            names_in(backend, path)
        with pytest.raises(NotFound):
            get(backend, path)
        with pytest.raises(NotFound):
            backend.delete(path)
        with pytest.raises(NotFound):
            backend.move(path, "/other")
        assert names_in(backend) == ["file"]

    def test_a_new_file_has_a_recent_time_in_nanoseconds(self, backend: AnyBackend) -> None:
        put(backend, "/file", b"data")
        assert abs(backend.stat("/file").mtime_ns / 1e9 - time.time()) < 3600

    def test_list_gives_only_the_children_and_agrees_with_stat(self, backend: AnyBackend) -> None:
        for path in ("/d", "/d/sub", "/d/empty", "/d2"):
            backend.mkdir(path)
        for path in ("/d/file", "/d/sub/deep", "/d2/other", "/d.txt"):
            put(backend, path, path.encode())
        listing = backend.list("/d")
        assert isinstance(listing, Iterator), "a listing must be lazy"
        entries = sorted(listing, key=lambda entry: entry.name)
        assert [(entry.name, entry.is_dir) for entry in entries] == [("empty", True), ("file", False), ("sub", True)]
        assert version(entries[1]) == version(backend.stat("/d/file"))
        assert (backend.stat("/d/sub").name, backend.stat("/d/sub").is_dir) == ("sub", True)
        assert names_in(backend, "/d/empty") == []
        assert names_in(backend) == ["d", "d.txt", "d2"]

    def test_list_refuses_a_file(self, backend: AnyBackend) -> None:
        put(backend, "/file", b"data")
        with pytest.raises(NotADirectory):
            names_in(backend, "/file")

    def test_a_long_listing_gives_each_entry_once(self, backend: AnyBackend) -> None:
        names = [f"{number:06}" for number in range(self.many)]
        for number, name in enumerate(names):
            if number % 3:
                put(backend, f"/{name}", b"x")
            else:
                backend.mkdir(f"/{name}")
        assert next(backend.list("/")).name in names
        assert names_in(backend) == names

    def test_mkdir_refuses_a_name_in_use(self, backend: AnyBackend) -> None:
        backend.mkdir("/d")
        put(backend, "/file", b"data")
        for path in ("/", "/d", "/file"):
            with pytest.raises(AlreadyExists):
                backend.mkdir(path)
        assert_holds(backend, "/file", b"data")

    def test_mkdir_needs_a_parent_directory(self, backend: AnyBackend) -> None:
        put(backend, "/file", b"data")
        for path in ("/missing/d", "/file/d"):
            with pytest.raises(NotFound):
                backend.mkdir(path)
        assert names_in(backend) == ["file"]

    def test_delete_removes_just_one_entry(self, backend: AnyBackend) -> None:
        backend.mkdir("/d")
        put(backend, "/d/f", b"one")
        put(backend, "/d/f2", b"two")
        backend.delete("/d/f")
        assert_absent(backend, "/d/f")
        assert_holds(backend, "/d/f2", b"two")
        backend.delete("/d/f2")
        assert names_in(backend, "/d") == []
        backend.delete("/d")
        assert_absent(backend, "/d")

    def test_delete_refuses_a_directory_with_entries(self, backend: AnyBackend) -> None:
        for path in ("/d", "/d/sub"):
            backend.mkdir(path)
        put(backend, "/d/sub/file", b"data")
        for path in ("/d", "/d/sub"):
            with pytest.raises(NotEmpty):
                backend.delete(path)
        assert_holds(backend, "/d/sub/file", b"data")

    def test_the_root_cannot_be_deleted_or_moved(self, backend: AnyBackend) -> None:
        with pytest.raises(StorageError):
            backend.delete("/")
        with pytest.raises(StorageError):
            backend.move("/", "/elsewhere")
        assert names_in(backend) == []

    def test_a_freed_name_can_change_its_kind(self, backend: AnyBackend) -> None:
        put(backend, "/x", b"first")
        backend.delete("/x")
        backend.mkdir("/x")
        assert backend.stat("/x").is_dir
        backend.delete("/x")
        put(backend, "/x", b"second")
        assert_holds(backend, "/x", b"second")

    def test_move_renames_a_file(self, backend: AnyBackend) -> None:
        backend.mkdir("/from")
        put(backend, "/from/old", b"data")
        before = backend.stat("/from/old")
        backend.move("/from/old", "/new")
        assert_holds(backend, "/new", b"data")
        assert names_in(backend, "/from") == []
        if backend.atomic_move:
            assert version(backend.stat("/new")) == version(before)

    def test_move_renames_a_tree(self, backend: AnyBackend) -> None:
        for path in ("/a_", "/a_/sub", "/a_/empty", "/a_2", "/ab"):
            backend.mkdir(path)
        for path in ("/a_/file", "/a_/sub/deep", "/a_2/stays", "/ab/stays"):
            put(backend, path, path.encode())
        backend.move("/a_", "/new")
        assert names_in(backend) == ["a_2", "ab", "new"]
        assert names_in(backend, "/new") == ["empty", "file", "sub"]
        assert_holds(backend, "/new/sub/deep", b"/a_/sub/deep")
        assert names_in(backend, "/a_2") == names_in(backend, "/ab") == ["stays"]
        assert_absent(backend, "/a_/file")

    def test_move_never_replaces(self, backend: AnyBackend) -> None:
        for name in ("1", "2"):
            put(backend, f"/f{name}", name.encode())
            backend.mkdir(f"/d{name}")
        for source in ("/f1", "/d1"):
            for target in ("/f2", "/d2", "/"):
                with pytest.raises(AlreadyExists):
                    backend.move(source, target)
        assert names_in(backend) == ["d1", "d2", "f1", "f2"]
        assert_holds(backend, "/f1", b"1")
        assert_holds(backend, "/f2", b"2")

    def test_move_needs_a_parent_directory(self, backend: AnyBackend) -> None:
        put(backend, "/file", b"data")
        put(backend, "/other", b"")
        for target in ("/missing/file", "/other/file"):
            with pytest.raises(NotFound):
                backend.move("/file", target)
        assert names_in(backend) == ["file", "other"]

    def test_a_directory_cannot_move_into_itself(self, backend: AnyBackend) -> None:
        backend.mkdir("/d")
        put(backend, "/d/file", b"data")
        with pytest.raises(StorageError):
            backend.move("/d", "/d/inner")
        assert names_in(backend, "/d") == ["file"]

    def test_another_instance_sees_each_change_at_once(self, backend: AnyBackend, reopen: Reopen) -> None:
        other = reopen()
        assert_absent(other, "/file")
        put(backend, "/file", b"old")
        assert_holds(other, "/file", b"old")
        put(backend, "/file", b"newer", overwrite=True)
        assert_holds(other, "/file", b"newer")
        backend.delete("/file")
        assert_absent(other, "/file")

    def test_awkward_names_are_kept_exactly(self, backend: AnyBackend) -> None:
        for name in _REQUIRED_NAMES:
            put(backend, f"/{name}", name.encode())
        assert names_in(backend) == sorted(_REQUIRED_NAMES)
        for name in _REQUIRED_NAMES:
            assert_holds(backend, f"/{name}", name.encode())

    def test_exotic_names_are_kept_exactly_or_refused(self, backend: AnyBackend) -> None:
        kept = []
        for name in _REFUSABLE_NAMES:
            try:
                put(backend, f"/{name}", name.encode())
            except InvalidName:
                continue
            kept.append(name)
        assert names_in(backend) == sorted(kept)
        for name in kept:
            assert get(backend, f"/{name}") == name.encode()
            backend.delete(f"/{name}")
        assert names_in(backend) == []

    def test_awkward_names_work_as_directories_and_in_moves(self, backend: AnyBackend) -> None:
        old, new = "a b+c%20#é", "d%e &+f"
        backend.mkdir(f"/{old}")
        put(backend, f"/{old}/{old}", b"data")
        backend.move(f"/{old}/{old}", f"/{old}/{new}")
        backend.move(f"/{old}", f"/{new}")
        assert names_in(backend) == names_in(backend, f"/{new}") == [new]
        assert_holds(backend, f"/{new}/{new}", b"data")
