"""The gsiftp and ftp far ends, against Globus' server and against the door."""

import random
import socket
import zlib
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import replace
from urllib.parse import quote

import pytest

from srmgw import contract
from srmgw.client import ftp
from srmgw.client.ftp import FtpRemote
from srmgw.client.gridftp import GridFtpRemote
from srmgw.protocol.guard import AddressRefused, Guard
from srmgw.remote import FarAccess
from tests.support.globus import GlobusServer
from tests.support.gridftp import loopback_network, read_all, serving_gridftp
from tests.support.pki import Pki, shared_pki
from tests.support.site import LocalSite
from tests.support.waiting import eventually

DATA = random.Random(2).randbytes(2_500_000)
NAMES = ["a b", "a#b", "a%20b", "a?b", "é", "not found", "exists"]


class Stop(Exception):
    pass


def access(user="alice", **more):
    return FarAccess(proxy=shared_pki().proxy(user).read_bytes(), **more)


def fetch(remote, url):
    with remote.read(url) as incoming:
        return b"".join(incoming.chunks)


@pytest.fixture(scope="module")
def globus():
    with GlobusServer() as server:
        yield server


@pytest.fixture(scope="module")
def door(tmp_path_factory):
    site = LocalSite(tmp_path_factory.mktemp("site"))
    with serving_gridftp(site.gateway) as door:
        door.site, door.url = site, f"gsiftp://localhost:{door.port}/data"
        yield door
    site.close()


@pytest.fixture(params=["globus", "globus-ftp", "globus-ftp-without-mlst", "door"])
def far(request, monkeypatch):
    """A remote, the URL of an empty directory, and where that is on disk."""
    if request.param == "door":
        door = request.getfixturevalue("door")
        directory = door.site.data / request.node.originalname
        directory.mkdir()
        url = f"{door.url}/{directory.name}"
    else:
        globus = request.getfixturevalue("globus")
        directory = globus.new_directory()
        url = globus.url(directory.name, "ftp" if "-ftp" in request.param else "gsiftp")
    if "without" in request.param:
        login = ftp.Login
        monkeypatch.setattr(ftp, "Login", lambda control, features: login(control, frozenset()))
    with (FtpRemote if url.startswith("ftp") else GridFtpRemote)(loopback_network(), access()) as remote:
        yield remote, url, directory


def test_a_file_goes_there_and_back(far):
    remote, url, directory = far
    adler32 = {"adler32": f"{zlib.adler32(DATA):08x}"}
    remote.write(f"{url}/a", [DATA[:5], DATA[5:]], len(DATA), adler32, overwrite=False)
    assert (directory / "a").read_bytes() == fetch(remote, f"{url}/a") == DATA
    assert remote.checksums(f"{url}/a", ["adler32", "md5"]) == adler32
    entry = remote.stat(f"{url}/a")
    assert (entry.name, entry.is_dir, entry.size) == ("a", False, len(DATA))
    assert entry.mtime_ns // 10**9 == int((directory / "a").stat().st_mtime)
    with pytest.raises(contract.AlreadyExists):
        remote.write(f"{url}/a", [b"new"], 3, {}, overwrite=False)
    with remote.read(f"{url}/a") as abandoned:
        assert DATA.startswith(next(abandoned.chunks))
    remote.write(f"{url}/a", [], None, {}, overwrite=True)
    assert fetch(remote, f"{url}/a") == b""


def test_the_namespace_and_its_errors(far):
    remote, url, directory = far
    names = [name for name in NAMES if name.isascii() or url.startswith("gsiftp")]
    remote.mkdir(f"{url}/d")
    for name in names:
        (directory / name).write_text("12345")
    listed = sorted((one.name, one.is_dir, one.size) for one in remote.list(url))
    assert listed == sorted([("d", True, 0), *((name, False, 5) for name in names)])
    for name in names:
        remote.move(f"{url}/{quote(name)}", f"{url}/d/{quote(name)}")
    assert sorted(path.name for path in (directory / "d").iterdir()) == sorted(names)
    for kind, call in [
        (contract.NotFound, lambda: remote.stat(f"{url}/exists")),
        (contract.NotFound, lambda: fetch(remote, f"{url}/exists")),
        (contract.NotFound, lambda: remote.mkdir(f"{url}/x/y")),
        (contract.NotFound, lambda: remote.write(f"{url}/x/y", [b"a"], 1, {}, overwrite=True)),
        (contract.AlreadyExists, lambda: remote.mkdir(f"{url}/d")),
        (contract.AlreadyExists, lambda: remote.move(f"{url}/d/exists", f"{url}/d/a%20b")),
        (contract.NotEmpty, lambda: remote.rmdir(f"{url}/d")),
        (contract.IsADirectory, lambda: fetch(remote, f"{url}/d")),
        (contract.NotADirectory, lambda: list(remote.list(f"{url}/d/not%20found"))),
        (contract.InvalidName, lambda: remote.delete(f"{url}/x%0d%0aMKD%20y")),
    ]:
        with pytest.raises(kind):
            call()
    for name in names:
        remote.delete(f"{url}/d/{quote(name)}")
    remote.rmdir(f"{url}/d")
    assert not list(directory.iterdir())


def test_a_name_that_globus_would_shorten_is_not_sent(globus):
    directory = globus.new_directory()
    (directory / "caf").touch()
    with FtpRemote(loopback_network(), FarAccess()) as remote, pytest.raises(contract.InvalidName):
        remote.delete(globus.url(f"{directory.name}/café", "ftp"))
    assert (directory / "caf").exists()


def test_a_failing_source_does_not_end_the_file_in_good_order(door):
    def chunks():
        yield DATA
        raise Stop

    with GridFtpRemote(loopback_network(), access()) as remote, pytest.raises(Stop):
        remote.write(f"{door.url}/broken", chunks(), None, {}, overwrite=False)
    eventually(lambda: not door.server.open_connections)
    assert not (door.site.data / "broken").exists()


def test_the_far_ends_own_reason_is_passed_on(door):
    with GridFtpRemote(loopback_network(), access()) as remote:
        with pytest.raises(contract.ChecksumMismatch):
            remote.write(f"{door.url}/wrong", [b"a"], 1, {"adler32": "00000001"}, overwrite=False)
        with pytest.raises(contract.StorageError, match="longer than"):
            remote.write(f"{door.url}/wrong", [DATA] * 20, 1, {}, overwrite=False)


def test_who_is_refused(globus, tmp_path):
    url, network = globus.url(""), loopback_network()
    for remote, kind, cause in [
        (GridFtpRemote(network, access("carol")), contract.PermissionDenied, "530"),
        (GridFtpRemote(network, FarAccess()), contract.PermissionDenied, "needs a proxy"),
        (GridFtpRemote(loopback_network(Pki(tmp_path)), access()), contract.PermissionDenied, "not trusted"),
        (GridFtpRemote(replace(network, guard=Guard()), access()), AddressRefused, "allow_networks"),
    ]:
        with remote, pytest.raises(kind, match=cause):
            remote.stat(url)


def test_the_address_of_the_data_is_under_the_guard(door):
    """The door names 127.0.0.1 for its data, and is let in by its control port's own verdict alone."""
    verdicts = iter([True])
    guard = Guard()
    guard.permits = lambda address: address == "127.0.0.1" and next(verdicts, False)
    (door.site.data / "guarded").touch()
    with GridFtpRemote(replace(loopback_network(), guard=guard), access()) as remote:
        assert remote.stat(f"{door.url}/guarded").size == 0
        with pytest.raises(AddressRefused):
            fetch(remote, f"{door.url}/guarded")


@contextmanager
def scripted(script):
    """A server that says this, whatever it is told. Gives its address and, later, what it heard."""

    def serve():
        sock = listener.accept()[0]
        sock.sendall(script)
        return read_all(sock)

    with socket.create_server(("127.0.0.1", 0)) as listener, ThreadPoolExecutor() as threads:
        listener.settimeout(60)
        yield f"127.0.0.1:{listener.getsockname()[1]}", threads.submit(serve)


def test_a_server_cannot_skip_proving_who_it_is():
    with scripted(b"220 hello\r\n334 go\r\n235 fine\r\n") as (address, heard):
        with pytest.raises(contract.PermissionDenied, match="did not prove"):
            GridFtpRemote(loopback_network(), access()).stat(f"gsiftp://{address}/secret")
        assert b"secret" not in heard.result()


def test_a_password_is_sent_and_never_repeated():
    with scripted(b"220-two\r\nlines\r\n220 hello\r\n331 go\r\n530 wrong\r\n") as (address, heard):
        with pytest.raises(contract.PermissionDenied, match=r"530 wrong$"):
            FtpRemote(loopback_network(), FarAccess()).stat(f"ftp://a%40b:p%3Aw@{address}/a")
        assert heard.result() == b"USER a@b\r\nPASS p:w\r\n"


def test_a_silent_server_is_given_up_or_cancelled():
    with scripted(b"") as (address, _), pytest.raises(contract.Unavailable, match="silent"):
        FtpRemote(loopback_network(timeout=0.1), FarAccess()).stat(f"ftp://{address}/a")
    calls = []

    def checkpoint():
        calls.append(None)
        if len(calls) > 1:
            raise Stop

    with scripted(b"") as (address, _), pytest.raises(Stop):
        FtpRemote(loopback_network(), FarAccess(checkpoint=checkpoint)).stat(f"ftp://{address}/a")
