import json
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import pytest
from click.testing import CliRunner
from srmgw_hpss_sim.__main__ import main

from srmgw.contract import ChecksumMismatch, Locality, Lost, Unavailable
from srmgw.testing import get, open_backend, put


@pytest.fixture
def open_sim(tmp_path):
    own = {"root": "hpss", "cache_size": 10**6, "tape_size": 200, "mount_seconds": 60, "rate": 10, "time_scale": 0}
    with ExitStack() as stack:
        yield lambda **options: stack.enter_context(open_backend("hpss_sim", own | options, tmp_path))


@pytest.fixture
def console(tmp_path):
    return lambda *words: CliRunner().invoke(main, [str(tmp_path / "hpss"), *words])


def on_tape(sim, *paths, size=100):
    for path in paths:
        put(sim, path, path.encode().ljust(size))
    assert not any(error for _, error in sim.archive(paths))
    assert not any(sim.evict(paths))


def test_cartridges_fill_in_order_and_families_keep_apart(open_sim):
    sim = open_sim(families={"/raw": "raw"})
    sim.mkdir("/raw")
    paths = ["/a", "/raw/a", "/rawhide", "/raw/b", "/c"]
    on_tape(sim, *paths)
    on_tape(sim, "/huge", size=500)
    places = [(one.volume[-1], one.position) for one in open_sim().locate([*paths, "/huge"])]
    assert places == [("1", 0), ("3", 0), ("1", 100), ("3", 100), ("2", 0), ("4", 0)]


def test_mounts_seeks_and_time_are_counted(open_sim):
    sim = open_sim(drives=1, seek_seconds=40)
    on_tape(sim, "/a", "/b", "/c")
    before = sim.report()
    assert not any(error for _, error in sim.recall(["/b", "/a"]))
    spent = [open_sim().report()[name] - before[name] for name in ("mounts", "seeks", "drive_seconds", "bytes_read")]
    # Rewind half, mount, wind half, read; wind all the way back, read.
    assert spent == [1, 2, 20 + 60 + 20 + 10 + 40 + 10, 200]


def test_workers_share_the_drives(open_sim):
    paths = [f"/{number}" for number in range(8)]
    on_tape(open_sim(), *paths)
    workers = [open_sim(drives=1, time_scale=0.0001) for _ in paths]
    with ThreadPoolExecutor(len(paths)) as pool:
        results = pool.map(lambda sim, path: list(sim.recall([path])), workers, paths)
        assert list(results) == [[(path, None)] for path in paths]
    assert [get(workers[0], path).strip().decode() for path in paths] == paths


@pytest.mark.parametrize(
    ("fault", "repair"), [(["down"], ["up"]), (["fail-drive", "0"], ["fail-drive", "0", "--undo"])]
)
def test_an_outage_stops_tape_and_nothing_else(open_sim, console, fault, repair):
    sim = open_sim(drives=1)
    on_tape(sim, "/a")
    assert console(*fault).exit_code == 0
    put(sim, "/b", b"data")
    for call, path in ((sim.recall, "/a"), (sim.archive, "/b")):
        with pytest.raises(Unavailable, match="simulated tape system"):
            list(call([path]))
    assert (sim.cache().used, get(sim, "/b")) == (4, b"data")
    console(*repair)
    assert [*sim.recall(["/a"]), *sim.archive(["/b"])] == [("/a", None), ("/b", None)]


def test_an_unreadable_file_is_lost_once_it_is_tried(open_sim, console):
    sim = open_sim()
    on_tape(sim, "/a")
    assert console("unreadable", "/a").exit_code == 0
    assert sim.stat("/a").locality is Locality.NEARLINE
    assert isinstance(dict(sim.recall(["/a"]))["/a"], Lost)
    assert (sim.stat("/a").locality, json.loads(console("status").output)["unreadable_files"]) == (Locality.LOST, 1)
    assert "/missing: no such file" in console("unreadable", "/missing").output


def test_damage_to_a_cartridge_never_reaches_the_cache(open_sim, tmp_path):
    sim = open_sim()
    on_tape(sim, "/a")
    (tmp_path / "hpss/tapes/VT000001").write_bytes(bytes(100))
    assert isinstance(dict(sim.recall(["/a"]))["/a"], ChecksumMismatch)
    assert (sim.stat("/a").locality, sim.cache().used) == (Locality.NEARLINE, 0)


def test_locality_tells_of_copies_removed_from_the_disk(open_sim, tmp_path):
    sim = open_sim()
    for path in ("/archived", "/fresh"):
        put(sim, path, b"data")
    list(sim.archive(["/archived"]))
    for copy in tmp_path.glob("hpss/cache/*/*"):
        copy.unlink()
    assert [sim.stat(path).locality for path in ("/archived", "/fresh")] == [Locality.NEARLINE, Locality.LOST]
    list(sim.recall(["/archived"]))
    assert get(sim, "/archived") == b"data"


def test_a_new_size_in_the_settings_ends_a_resize(open_sim):
    open_sim().resize_cache(5)
    assert (open_sim().cache().size, open_sim(cache_size=7).cache().size) == (5, 7)


def test_the_console_refuses_another_directory(console):
    assert "is not the root of a simulator" in console("down").output
