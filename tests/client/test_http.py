import socket
from contextlib import ExitStack
from dataclasses import replace

import pytest

from srmgw.contract import InvalidName, NoSpace, PermissionDenied, StorageError
from srmgw.remote import FarAccess
from tests.support.far import FarServer, far_ends
from tests.support.pki import Pki, shared_pki


@pytest.fixture
def opened():
    with ExitStack() as stack:
        yield stack.enter_context


def fetch(remote, url):
    with remote.read(url) as incoming:
        return b"".join(incoming.chunks)


def test_credentials_stay_with_the_first_host(opened):
    pki = shared_pki()
    first, second = opened(FarServer(pki=pki)), opened(FarServer(pki=pki))
    first.on["GET /a"] = lambda ask: ask.answer(302, Location="b")
    first.on["GET /b"] = lambda ask: ask.answer(302, Location=f"{second.root}/c")
    second.on["GET /c"] = lambda ask: ask.answer(307, Location=f"https://localhost:{second.server_port}/d")
    second.files["/d"] = b"data"
    access = FarAccess(proxy=pki.proxy("alice", 0).read_bytes(), token="sesame", headers={"X-Secret": "x"})
    assert fetch(opened(far_ends().open(access)), f"{first.root}/a") == b"data"
    shown = [
        (one.headers["Authorization"], one.headers["X-Secret"], bool(one.certificate))
        for one in first.seen + second.seen
    ]
    assert shown == [("Bearer sesame", "x", True)] * 2 + [(None, None, True), (None, None, False)]


def test_a_token_never_travels_in_clear_and_a_login_becomes_basic(opened):
    far, remote = opened(FarServer()), opened(far_ends().open(FarAccess(token="sesame")))
    far.files["/a"] = b"data"
    fetch(remote, f"{far.root}/a")
    fetch(remote, far.root.replace("//", "//me:p%40ss@") + "/a")
    assert [one.headers["Authorization"] for one in far.seen] == [None, "Basic bWU6cEBzcw=="]


def test_a_server_is_refused_for_an_unknown_ca_or_the_wrong_name(opened, tmp_path):
    remote = opened(far_ends().open(FarAccess()))
    for far in (FarServer(pki=Pki(tmp_path)), FarServer("127.0.0.2", shared_pki())):
        with pytest.raises(PermissionDenied, match="is not trusted"):
            fetch(remote, f"{opened(far).root}/a")
        assert far.seen == []


def test_the_systems_cas_count_only_where_they_are_wanted(opened, tmp_path, monkeypatch):
    public = Pki(tmp_path)
    monkeypatch.setattr("srmgw.client.network._hashed_system_cas", lambda: str(public.ca_dir))
    far, ends = opened(FarServer(pki=public)), far_ends()
    far.files["/a"] = b"data"
    with pytest.raises(PermissionDenied, match="is not trusted"):
        fetch(opened(ends.open(FarAccess())), f"{far.root}/a")
    ends.network = replace(ends.network, system_cas=True)
    assert fetch(opened(ends.open(FarAccess())), f"{far.root}/a") == b"data"


@pytest.mark.parametrize("size", [4, None])
def test_an_upload_is_redirected_before_its_body_is_sent(opened, size):
    far, remote = opened(FarServer()), opened(far_ends().open(FarAccess()))
    far.on["PUT /a"] = lambda ask: ask.answer(307, Location="/b")
    remote.write(f"{far.root}/a", iter([b"da", b"", b"ta"]), size, {"adler32": "0400019b"}, overwrite=False)
    assert far.files == {"/b": b"data"}
    assert (far.seen[1].headers["Digest"], far.seen[1].headers["If-None-Match"]) == ("adler32=0400019b", "*")


def test_a_server_that_dislikes_expect_gets_the_upload_without_it(opened):
    far, remote = opened(FarServer()), opened(far_ends().open(FarAccess()))
    far.on["PUT /a"] = lambda ask: ask.answer(417) if "Expect" in ask.headers else ask.as_usual()
    remote.write(f"{far.root}/a", iter([b"data"]), 4, {}, overwrite=True)
    assert far.files == {"/a": b"data"}


@pytest.mark.parametrize(
    ("status", "error", "cause"), [(507, NoSpace, "507"), (307, StorageError, "after it had begun")]
)
def test_an_answer_in_the_middle_of_an_upload_ends_it(opened, status, error, cause):
    def interrupt(ask):
        ask.receive(1)
        ask.answer(status, Location="/b")
        ask.stall()

    far, remote = opened(FarServer()), opened(far_ends().open(FarAccess()))
    far.on["PUT /a"] = interrupt
    with pytest.raises(error, match=cause):
        remote.write(f"{far.root}/a", iter(lambda: bytes(65536), None), 1 << 50, {}, overwrite=True)


def test_connections_are_kept_and_a_dropped_one_is_replaced(opened):
    far, remote = opened(FarServer()), opened(far_ends().open(FarAccess()))
    far.files["/a"] = b"data"
    assert [fetch(remote, f"{far.root}/a") for _ in range(2)] == [b"data"] * 2
    far.on["GET /a"] = lambda ask: (far.on.clear(), ask.connection.shutdown(socket.SHUT_RDWR))
    assert fetch(remote, f"{far.root}/a") == b"data"
    ports = [one.client for one in far.seen]
    assert ports[0] == ports[1] == ports[2] != ports[3]


@pytest.mark.parametrize("headers", [{"A": "b\r\nC: d"}, {"A b": "c"}, {"Content-Length": "0"}, {"Range": "bytes=0-1"}])
def test_headers_that_would_change_the_message_are_refused(opened, headers):
    far = opened(FarServer())
    with pytest.raises(InvalidName):
        fetch(opened(far_ends().open(FarAccess(headers=headers))), f"{far.root}/a")
