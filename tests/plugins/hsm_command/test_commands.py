import json
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path

import pytest
from click.testing import CliRunner
from pydantic import ValidationError
from srmgw_hsm_command.__main__ import main
from srmgw_hsm_command.options import HsmCommandOptions

from srmgw.contract import ChecksumMismatch, Locality, Lost, NotFound, StorageError, Unavailable
from srmgw.testing import get, open_backend, put
from tests.support.hsm import ScriptedTape
from tests.support.waiting import eventually


@pytest.fixture
def hsm(tmp_path):
    return ScriptedTape(tmp_path)


@pytest.fixture
def open_hsm(hsm, tmp_path):
    with ExitStack() as stack:
        yield lambda **options: stack.enter_context(open_backend("hsm_command", hsm.options(**options), tmp_path))


def result(call, path="/a"):
    return dict(call([path]))[path]


def on_tape(backend, path="/a"):
    put(backend, path, b"a")
    assert (result(backend.archive, path), backend.evict([path])) == (None, [None])
    return backend


def run_chores(backend):
    for chore in backend.chores().values():
        chore()


def test_a_name_reaches_a_command_only_encoded(hsm, open_hsm, monkeypatch):
    monkeypatch.setenv("DATABASE_PASSWORD", "private")
    hsm.inject("archive", 'echo "$# $4 ${DATABASE_PASSWORD-unset}" > "$STORE/seen"')
    on_tape(open_hsm(), "/-x; rm $(y) {key}")
    assert (hsm.directory / "seen").read_text() == "4 /-x%3B%20rm%20%24%28y%29%20%7Bkey%7D unset\n"


@pytest.mark.parametrize(
    ("printed", "options", "reads", "error"),
    [
        ("", {}, 1, None),
        ("adler32=620062", {}, 0, None),
        ("adler32=620062", {"verify": "read_back"}, 1, None),
        ("adler32=1", {}, 0, ChecksumMismatch),
        ("adler32=620062\nsize=2", {}, 0, ChecksumMismatch),
        ("adler32=none", {}, 0, StorageError),
    ],
)
def test_a_tape_copy_is_verified_one_way_or_the_other(hsm, open_hsm, printed, options, reads, error):
    backend = open_hsm(**options)
    hsm.inject("locate", f"echo '{printed}'")
    put(backend, "/a", b"a")
    found = result(backend.archive)
    assert (found and type(found), hsm.calls("recall")) == (error, reads)
    assert backend.stat("/a").locality is (Locality.ONLINE if error else Locality.ONLINE_AND_NEARLINE)


def test_an_archive_that_only_claims_success_leaves_the_file_on_disk(hsm, open_hsm):
    backend = open_hsm()
    put(backend, "/a", b"a")
    hsm.inject("archive", 'echo b > "$STORE/tape/$key"; exit 0')
    assert isinstance(result(backend.archive), ChecksumMismatch)
    assert backend.evict(["/a"]) != [None]
    backend.delete("/a")
    run_chores(backend)
    assert not list(hsm.tape.iterdir())


@pytest.mark.parametrize(
    ("shell", "error", "text"),
    [
        ("echo password >&2; exit 3", StorageError, "the recall command exited with 3"),
        ("echo error=cartridge is off site; exit 3", StorageError, "cartridge is off site"),
        ("exit 66", Lost, "the file is unreadable on tape: the recall command exited with 66"),
        ("exit 0", StorageError, "the recall command succeeded, but wrote no regular file"),
        (
            'echo > "$file"; exit 0',
            ChecksumMismatch,
            "the recalled copy has adler32 000b000b, and should have 00620062",
        ),
    ],
)
def test_a_failed_recall_says_why_and_leaves_nothing(hsm, open_hsm, shell, error, text):
    backend = on_tape(open_hsm())
    hsm.inject("recall", shell)
    found = result(backend.recall)
    assert (type(found), str(found)) == (error, text)
    assert (backend.cache().used, [*hsm.root.glob("work/*"), *hsm.root.glob("cache/*/*")]) == (0, [])


def test_a_lost_file_can_be_found_again(hsm, open_hsm):
    backend = on_tape(open_hsm())
    hsm.inject("recall", "exit 66")
    result(backend.recall)
    assert backend.stat("/a").locality is Locality.LOST
    assert CliRunner().invoke(main, [str(hsm.root), "found", "/a"]).exit_code == 0
    assert backend.stat("/a").locality is Locality.NEARLINE


def test_the_down_code_ends_the_whole_call_and_removals_wait(hsm, open_hsm):
    backend = on_tape(on_tape(open_hsm()), "/b")
    for verb in ("recall", "remove"):
        hsm.inject(verb, "exit 75")
    with pytest.raises(Unavailable):
        list(backend.recall(["/a", "/b"]))
    backend.delete("/a")
    run_chores(backend)
    assert backend.report()["pending_removals"] == 1
    hsm.inject("remove", None)
    run_chores(backend)
    assert (backend.report()["pending_removals"], len(list(hsm.tape.iterdir()))) == (0, 1)


@pytest.mark.parametrize("by", ["timeout", "close"])
def test_a_hung_command_is_ended_with_its_children(hsm, open_hsm, by):
    on_tape(open_hsm())
    backend, child = open_hsm(transfer_timeout=1 if by == "timeout" else 100), hsm.directory / "child"
    hsm.inject("recall", 'sleep 100 & echo $! > "$STORE/child"; wait')
    with ThreadPoolExecutor(1) as pool:
        recall = pool.submit(result, backend.recall)
        eventually(lambda: recall.done() or (child.exists() and child.read_text()))
        if by == "close":
            backend.close()
        assert isinstance(recall.exception() or recall.result(), Unavailable)

    def has_ended():
        try:
            return ") Z" in Path(f"/proc/{int(child.read_text())}/stat").read_text()
        except (OSError, ValueError):
            return True

    eventually(has_ended)


def test_a_file_deleted_while_it_is_archived_leaves_tape_too(hsm, open_hsm):
    backend = open_hsm()
    put(backend, "/a", b"a")
    wait = 'touch "$STORE/waiting"; until [ -e "$STORE/go" ]; do sleep 0.02; done'
    hsm.inject("archive", f'{wait}; printf a > "$STORE/tape/$key"; exit 0')
    with ThreadPoolExecutor(1) as pool:
        archive = pool.submit(result, backend.archive)
        eventually((hsm.directory / "waiting").exists)
        backend.delete("/a")
        run_chores(backend)
        (hsm.directory / "go").touch()
        assert isinstance(archive.result(), NotFound)
    run_chores(backend)
    assert not list(hsm.tape.iterdir())


def test_locate_follows_a_repack_and_its_failure_harms_nothing(hsm, open_hsm):
    on_tape(open_hsm())
    hsm.inject("locate", "echo volume=V2; echo position=9; exit 0")
    assert [open_hsm(**options).locate(["/a"])[0].volume for options in ({}, {"relocate_seconds": 0})] == ["V1", "V2"]
    hsm.inject("locate", "exit 75")
    assert open_hsm(relocate_seconds=0).locate(["/a"])[0].position == 9


def test_an_exported_catalogue_brings_the_files_back(hsm, open_hsm, tmp_path):
    open_hsm().mkdir("/d")
    on_tape(open_hsm(), "/d/é")
    (hsm.tape / "older").write_bytes(b"data")
    (tmp_path / "new").mkdir()
    lines = [{"path": path, "key": "older", "size": 4} for path in ("/x/y/old", "/same-key", "/../up")]
    listing = CliRunner().invoke(main, [str(hsm.root), "export"]).output + "\n".join(map(json.dumps, lines))
    imported = CliRunner().invoke(main, [str(tmp_path / "new"), "import", "-"], input=listing)
    assert (imported.exit_code, imported.stdout) == (1, "2 files added, 2 refused\n")
    assert "line 4: path" in imported.stderr
    backend = open_hsm(root="new")
    assert not any(error for _, error in backend.recall(["/d/é", "/x/y/old"]))
    assert (get(backend, "/d/é"), backend.stat("/x/y/old").checksums) == (b"a", {"adler32": "0400019b"})


@pytest.mark.parametrize(
    ("change", "text"),
    [
        ({"archive": "cp {file} {key}"}, "give a list"),
        ({"archive": ["cp", "{file}", "{name}"]}, "{name} is not one of"),
        ({"recall": ["cp", "{key}"]}, "must hold {file}"),
        ({"remove": ["{key}"]}, "the first item is the program"),
    ],
)
def test_a_bad_command_is_explained(hsm, change, text):
    with pytest.raises(ValidationError) as refused:
        HsmCommandOptions.model_validate(hsm.options(**change))
    assert text in str(refused.value)


def test_a_missing_program_or_root_is_found_at_start_up(hsm):
    options = HsmCommandOptions.model_validate(hsm.options(root=str(hsm.root / "none"), remove=["no-such", "{key}"]))
    assert sorted(options.faults()) == ["remove", "root"]
