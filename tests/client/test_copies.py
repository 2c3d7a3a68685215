"""srmCopy with real servers at the far end: a second gateway, Globus' GridFTP server and XRootD's HTTP."""

import os
import random
import signal
from urllib.parse import quote

import pytest

from srmgw.client import Credentials, SrmClient, SrmError, check
from srmgw.client import types as t
from srmgw.contract import AlreadyExists, NotFound, PermissionDenied
from tests.support.daemons import hand_over
from tests.support.far import LOOPBACK, FarServer, adler32
from tests.support.gateway import RunningGateway
from tests.support.globus import GlobusServer
from tests.support.pki import shared_pki
from tests.support.srm import codes
from tests.support.tape import content, store_on_tape, tape_settings
from tests.support.waiting import eventually
from tests.support.xrootd import Xrootd

DATA = random.Random(0).randbytes(2_500_000)
NAMES = ("a b", "a#b", "a+b", "a%b", "a%20b", "a?b", "é")
SPACES = [{"description": "FAR", "mount": "/data", "size": "1 GB", "token": "far-space"}]


def connect(gateway, user="alice", **options):
    return SrmClient(gateway.surl("/"), Credentials.find(gateway.proxy(user), gateway.pki.ca_dir), **options)


def contents(top):
    found = (path for path in top.rglob("*") if not any(part.startswith(".") for part in path.relative_to(top).parts))
    return {str(path.relative_to(top)): path.is_file() and path.read_bytes() for path in found}


@pytest.fixture(scope="module")
def near(tmp_path_factory):
    with RunningGateway(tmp_path_factory.mktemp("near"), copy=LOOPBACK) as gateway:
        (gateway.data / "source").write_bytes(DATA)
        (gateway.data / "tree/sub/empty").mkdir(parents=True)
        (gateway.data / "tree/nothing").touch()
        (gateway.data / "plain/sub/empty").mkdir(parents=True)
        (gateway.data / "plain/sub/a b").write_text("a b")
        for name in NAMES:
            (gateway.data / "tree/sub" / name).write_text(name)
        yield gateway
    assert "PRIVATE KEY" not in gateway.log


@pytest.fixture(scope="module")
def far(tmp_path_factory):
    doors = ("srm", "https", "gridftp")
    directory = tmp_path_factory.mktemp("far")
    settings = tape_settings(directory) | {"spaces": SPACES, "copy": LOOPBACK}
    with RunningGateway(directory, doors=doors, **settings) as gateway:
        yield gateway


@pytest.fixture(scope="module")
def globus():
    with GlobusServer() as server:
        hand_over(server.data).chmod(0o777)
        yield server


@pytest.fixture(scope="module")
def xrootd():
    pki = shared_pki()
    lines = ["xrd.protocol http:{port} libXrdHttp.so", "xrd.tls {directory}/hostcert.pem {directory}/hostkey.pem"]
    with Xrootd(*lines, f"xrd.tlsca certdir {pki.ca_dir}", files=[pki.host_cert, pki.host_key]) as server:
        yield server


@pytest.fixture
def alice(near):
    with connect(near) as client:
        yield client


@pytest.fixture(params=["srm", "https", "gsiftp", "globus", "globus-ftp", "xrootd"])
def elsewhere(request):
    """A unique name, the URL of that name at a far end, and where that end keeps it."""
    kind = request.param
    name = f"{request.function.__name__}-{kind}"
    if kind.startswith("globus"):
        server = request.getfixturevalue("globus")
        url = server.url(name, "ftp" if kind.endswith("ftp") else "gsiftp")
    elif kind == "xrootd":
        server = request.getfixturevalue("xrootd")
        url = f"https://localhost:{server.port}/{name}"
    else:
        server = request.getfixturevalue("far")
        url = {"srm": server.surl, "https": server.url, "gsiftp": server.gsiftp}[kind](f"/data/{name}")
    return name, url, server.data / name


def test_a_file_goes_there_and_back(near, alice, elsewhere):
    name, url, stored = elsewhere
    with pytest.raises(NotFound, match=r"the source \S+ failed"):
        alice.copy(url, f"/data/{name}")
    alice.copy("/data/source", url)
    assert stored.read_bytes() == DATA
    with pytest.raises(AlreadyExists, match=r"the destination \S+ failed"):
        alice.copy("/data/tree/nothing", url)
    verified = [t.ExtraInfo(key="verified", value="true")]
    files = [t.CopyFileRequest(source_surl=url, target_surl=alice.surl(f"/data/{name}"))]
    check(alice.wait(alice.srm_copy(file_requests=files, source_storage_system_info=verified)))
    assert (near.data / name).read_bytes() == DATA
    assert alice.stat(f"/data/{name}").checksum_value == adler32(DATA)
    alice.copy("/data/tree/sub/a b", url, overwrite=True)
    assert stored.read_bytes() == b"a b"


@pytest.mark.parametrize("elsewhere", ["xrootd"], indirect=True)
def test_an_overwrite_is_not_judged_by_the_old_files_checksum(alice, elsewhere):
    _, url, stored = elsewhere
    for name in "a b", "a+b", "a#b":
        alice.copy(f"/data/tree/sub/{name}", url, overwrite=True)
        assert stored.read_text() == name


@pytest.mark.parametrize("elsewhere", ["srm", "gsiftp", "globus-ftp", "xrootd"], indirect=True)
def test_a_tree_goes_there_and_back(near, alice, elsewhere):
    name, url, stored = elsewhere
    # XRootD and Globus cannot carry every name.
    top = "plain" if "xrootd" in name or "globus" in name else "tree"
    alice.copy(f"/data/{top}", url, recursive=True)
    assert contents(stored) == contents(near.data / top)
    pulled = alice.copy(url, f"/data/{name}", recursive=True)
    assert contents(near.data / name) == contents(near.data / top)
    assert len(pulled.file_statuses) == 1 + len(contents(stored))


def test_the_far_srm_sees_the_user_and_the_space(near, far, alice):
    alice.copy("/data/source", far.surl("/data/spaced"), space_token="far-space")
    with connect(far) as there:
        stored = there.stat("/data/spaced")
        assert (stored.owner_permission.user_id, list(stored.space_tokens)) == ("alice", ["far-space"])
    with connect(near, "carol") as reader, pytest.raises(PermissionDenied, match="the destination"):
        reader.copy("/data/source", far.surl("/data/forbidden"))
    with connect(near, delegate=False) as reserved, pytest.raises(PermissionDenied, match="delegated none"):
        reserved.copy("/data/source", far.surl("/data/forbidden"))


def test_a_pull_releases_its_pin_and_a_damaged_source_is_refused(near, far, alice, tmp_path):
    (tmp_path / "file").write_bytes(b"good")
    with connect(far, "bob") as there, connect(near, "bob") as bob:
        there.put(tmp_path / "file", "/data/rotten")
        bob.copy(far.surl("/data/rotten"), "/data/sound")
        before = (far.data / "rotten").stat()
        (far.data / "rotten").write_bytes(b"evil")
        os.utime(far.data / "rotten", ns=(before.st_atime_ns, before.st_mtime_ns))
        with pytest.raises(SrmError, match=r"the source \S+ failed: checksum mismatch"):
            bob.copy(far.surl("/data/rotten"), "/data/rotten")
        _, *gets = (one.request_token for one in there.srm_get_request_tokens().request_tokens)
        ends = [codes(there.srm_status_of_get_request(request_token=token)).split()[-1] for token in gets]
    assert ends == ["RELEASED", "RELEASED"]
    assert not (near.data / "rotten").exists()


def test_a_source_on_tape_is_recalled_and_its_pin_is_given_back(near, far, alice):
    store_on_tape(far.srm("bob"), "/tape/pulled", "/tape/pushed")
    alice.copy(far.surl("/tape/pulled"), "/data/from-tape")
    assert (near.data / "from-tape").read_bytes() == content("/tape/pulled")
    with connect(far) as there:
        token = there.srm_get_request_tokens().request_tokens[-2].request_token
        assert codes(there.srm_status_of_bring_online_request(request_token=token)).endswith("RELEASED")
        there.copy("/tape/pushed", near.surl("/data/pushed-from-tape"))
    assert (near.data / "pushed-from-tape").read_bytes() == content("/tape/pushed")


def test_a_reload_that_withdraws_a_network_holds_for_every_scheme(near, far, alice):
    def reload(networks):
        before = near.log.count("reloaded")
        near.configure(copy={"allow_networks": networks})
        near.process.send_signal(signal.SIGHUP)
        eventually(lambda: near.log.count("reloaded") > before)

    reload([])
    try:
        for url in (far.surl("/data/a"), far.url("/data/a"), far.gsiftp("/data/a")):
            with pytest.raises(PermissionDenied, match=r"copy\.allow_networks"):
                alice.copy(url, "/data/a")
    finally:
        reload(LOOPBACK["allow_networks"])


def test_copies_resume_after_the_gateway_is_killed(tmp_path, far, globus):
    big = DATA * 8
    with RunningGateway(tmp_path, copy=LOOPBACK) as gateway, FarServer() as http, connect(gateway) as client:
        (gateway.data / "big").write_bytes(big)
        http.files["/pulled"] = DATA
        http.on["GET /pulled"] = lambda ask: (ask.answer(200, DATA[:-1], length=len(DATA)), ask.stall())
        http.on["PUT /pushed"] = lambda ask: (http.files.update({"/pushed": ask.receive(100)}), ask.stall())
        source, to_srm = client.surl("/data/big"), far.surl(quote("/data/after the kill"))
        pairs = [(f"{http.root}/pulled", client.surl("/data/pulled")), (source, f"{http.root}/pushed")]
        pairs += [(source, to_srm), (source, globus.url("killed"))]
        first = client.srm_copy(file_requests=[t.CopyFileRequest(source_surl=a, target_surl=b) for a, b in pairs])
        with connect(far) as there:
            eventually(lambda: there.exists(to_srm), 60, 0)
        # Frozen, the far gateway keeps its put unfinished until the kill.
        far.process.send_signal(signal.SIGSTOP)
        try:
            eventually(lambda: "/pushed" in http.files and "GET /pulled" in http.lines, 60)
            gateway.kill()
        finally:
            far.process.send_signal(signal.SIGCONT)
        http.on.clear()
        gateway.start()
        assert codes(client.wait(first, timeout=120)) == "SUCCESS /" + " SUCCESS" * 4
        assert contents(gateway.data) == {"big": big, "pulled": DATA}
    assert http.files["/pushed"] == (far.data / "after the kill").read_bytes() == big
    assert (globus.data / "killed").read_bytes() == big
