"""The suite catches backends that are broken on purpose."""

import inspect
import os
import threading
from contextlib import ExitStack, suppress
from dataclasses import replace
from urllib.parse import unquote

import pytest
from srmgw_posix.backend import PosixBackend
from srmgw_s3.backend import S3Backend

from srmgw import contract
from srmgw.contract import AlreadyExists, Capability, Locality, NotFound, StorageError, Unavailable
from srmgw.testing import BackendSuite, open_backend
from srmgw.testing.suite import CAPABILITY_TESTS
from tests.support.s3 import shared_moto

BROKEN = {}


def caught_by(test, **parameters):
    def register(backend):
        BROKEN[backend.__name__] = backend, test, parameters
        return backend

    return register


@caught_by("test_commit_replaces_nothing_unasked")
class AlwaysOverwrites(PosixBackend):
    def commit(self, upload, *, overwrite, checksums):
        super().commit(upload, overwrite=True, checksums=checksums)


@caught_by("test_one_of_several_racing_commits_wins")
class ChecksAndThenOverwrites(PosixBackend):
    all_have_checked = threading.Barrier(4, timeout=60)

    def commit(self, upload, *, overwrite, checksums):
        if isinstance(self.stat_many([upload.path])[0], contract.Entry):
            raise AlreadyExists
        self.all_have_checked.wait()
        super().commit(upload, overwrite=True, checksums=checksums)


@caught_by("test_an_upload_is_hidden_until_its_commit")
class WritesInPlace(PosixBackend):
    def write(self, upload, chunks):
        super().write(upload, chunks)
        os.link(self.options.root / ".srmgw" / upload.id, self.options.root / upload.path[1:])


@caught_by("test_an_upload_is_finished_after_a_restart", large=False)
class RemembersUploadsInMemory(PosixBackend):
    def write(self, upload, chunks):
        self.last = upload
        super().write(upload, chunks)

    def commit(self, upload, **options):
        if not hasattr(self, "last"):
            raise NotFound
        super().commit(upload, **options)


@caught_by("test_abort_does_nothing_without_an_open_upload")
class AbortDeletesTheFile(PosixBackend):
    def abort(self, upload):
        self.delete_many([upload.path])


@caught_by("test_abort_discards_the_upload_and_spares_the_old_file")
class AbortDoesNothing(PosixBackend):
    def abort(self, upload):
        pass


@caught_by("test_an_error_from_the_sender_passes_through_and_harms_nothing", large=False)
class BlamesItselfForTheSender(PosixBackend):
    def write(self, upload, chunks):
        try:
            super().write(upload, chunks)
        except OSError:
            raise Unavailable from None


@caught_by("test_a_stalled_upload_delays_no_other_call")
class OneWriteAtATime(PosixBackend):
    lock = threading.Lock()

    def write(self, upload, chunks):
        with self.lock:
            super().write(upload, chunks)


@caught_by("test_ranges")
class TakesZeroLengthForAll(PosixBackend):
    def read(self, path, offset=0, length=None):
        return super().read(path, offset, length or None)


@caught_by("test_a_large_file_of_unknown_size_streams_both_ways")
class ReadsAllAtOnce(PosixBackend):
    def read(self, *where):
        yield b"".join(super().read(*where))


@caught_by("test_a_read_never_mixes_two_versions")
class ReopensForEachChunk(PosixBackend):
    def read(self, path, offset=0, length=None):
        while chunk := next(super().read(path, offset), b""):
            offset += len(chunk)
            yield chunk


@caught_by("test_awkward_names_are_kept_exactly")
class DecodesNames(PosixBackend):
    def read(self, path, *where):
        return super().read(unquote(path), *where)


@caught_by("test_exotic_names_are_kept_exactly_or_refused")
class DropsQueries(PosixBackend):
    def commit(self, upload, *, overwrite, checksums):
        super().commit(replace(upload, path=upload.path.partition("?")[0]), overwrite=True, checksums=checksums)


@caught_by("test_a_long_listing_gives_each_entry_once")
class ListsOnePage(PosixBackend):
    def list(self, path):
        return iter([*super().list(path)][:10])


@caught_by("test_a_version_lasts_until_the_file_is_replaced")
class HasCoarseTimes(PosixBackend):
    def stat(self, path):
        return replace(super().stat(path), mtime_ns=0, tag="")


@caught_by("test_move_never_replaces")
class MoveReplaces(PosixBackend):
    def move(self, source, target):
        self.delete_many([target])
        super().move(source, target)


@caught_by("test_delete_refuses_a_directory_with_entries")
class DeletesTrees(PosixBackend):
    def delete(self, path):
        with suppress(contract.NotADirectory):
            for entry in self.list(path):
                self.delete(f"{path}/{entry.name}")
        super().delete(path)


@caught_by("test_every_verb_reports_a_missing_path", path="/fil")
class LeaksItsLibrarysErrors(PosixBackend):
    def delete(self, path):
        os.unlink(self.options.root / path[1:])


@caught_by("test_stat_many_answers_each_path_in_order")
class SortsBulkResults(PosixBackend):
    def stat_many(self, paths):
        return super().stat_many(sorted(paths))


@caught_by("test_a_native_checksum_is_of_the_present_bytes")
class DropsLeadingZeros(PosixBackend, contract.NativeChecksum):
    def checksum(self, path, algorithm):
        digester = contract.Digester([algorithm])
        digester.update(b"".join(self.read(path)))
        return digester.checksums()[algorithm].lstrip("0")


@caught_by("test_each_download_turl_reaches_its_own_file")
class DoesNotEscapeTurls(PosixBackend):
    def direct_protocols(self, *, write):
        return ["file"]

    def get_url(self, path, protocol, lifetime):
        return f"file://{self.options.root}{path}"


@caught_by("test_the_only_copy_is_never_evicted")
class EvictsAnything(S3Backend):
    def evict(self, paths):
        return [None for _ in paths]


@caught_by("test_a_file_goes_to_tape_and_comes_back_the_same")
class ListsTapeAsDisk(S3Backend):
    def list(self, path):
        return (replace(entry, locality=Locality.ONLINE) for entry in super().list(path))


@pytest.mark.parametrize("name", BROKEN)
def test_a_broken_backend_fails_where_the_sound_one_passes(name, tmp_path):
    broken, test, parameters = BROKEN[name]
    sound = broken.__bases__[0]

    def run(backend_type, patience):
        directory = tmp_path / backend_type.__name__
        (directory / "root").mkdir(parents=True)
        options = shared_moto().new_mount() if sound is S3Backend else {"root": "root"}
        suite = type("Suite", (BackendSuite,), {"backend_type": backend_type, "patience": patience})()
        suite.make_nearline = lambda backend, path: shared_moto().archive(options, path[1:])
        with ExitStack() as stack:

            def reopen():
                return stack.enter_context(open_backend(backend_type, options, directory))

            method = getattr(suite, test)
            fixtures = {"reopen": reopen} if "reopen" in inspect.signature(method).parameters else {}
            method(backend=reopen(), **fixtures, **parameters)

    if contract.capabilities_of(sound) == contract.capabilities_of(broken):
        run(sound, 60)
    with pytest.raises((AssertionError, pytest.fail.Exception, StorageError, FileNotFoundError)):
        run(broken, 0.3 if broken is OneWriteAtATime else 60)


def test_every_capability_has_tests_and_a_suite_gets_only_its_own():
    assert set(CAPABILITY_TESTS) == {item for item in vars(contract).values() if item in Capability.__subclasses__()}

    class Suite(BackendSuite):
        backend_type = "posix"

    assert hasattr(Suite, "test_usage_is_plausible")
    assert not hasattr(Suite, "test_the_only_copy_is_never_evicted")
