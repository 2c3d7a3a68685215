"""The client against a running gateway with tape, and against scripted answers that the gateway never gives."""

import os
import random
from dataclasses import replace

import pytest

from srmgw import client
from srmgw.client import Credentials, JsonApi, SrmClient, SrmError, check
from srmgw.client import messages as m
from srmgw.client import types as t
from srmgw.client.operations import SrmOperations, _Operation
from srmgw.contract import AlreadyExists, ChecksumMismatch, NotFound, PermissionDenied, StorageError, Unavailable
from srmgw.protocol.srm.operations import OPERATIONS
from tests.support.far import adler32
from tests.support.gateway import RunningGateway
from tests.support.pki import shared_pki
from tests.support.srm import codes
from tests.support.tape import content, store_on_tape, tape_settings

DATA = random.Random(0).randbytes(2_500_000)
Code = t.StatusCode


@pytest.fixture(scope="module")
def gateway(tmp_path_factory):
    directory = tmp_path_factory.mktemp("gateway")
    doors, limits = ("srm", "https", "gridftp"), {"listing_size": 300}
    with RunningGateway(directory, doors=doors, limits=limits, **tape_settings(directory)) as running:
        yield running


@pytest.fixture
def credentials():
    return Credentials.find(shared_pki().proxy("alice"))


@pytest.fixture
def alice(gateway, credentials):
    with SrmClient(gateway.surl("/"), credentials) as opened:
        yield opened


@pytest.fixture
def file(tmp_path):
    (tmp_path / "file").write_bytes(DATA)
    return tmp_path / "file"


def test_every_operation_has_a_method_of_its_own_name():
    methods = {name.replace("_", ""): one for name, one in vars(SrmOperations).items() if isinstance(one, _Operation)}
    declared = {name: (one.request, one.response) for name, one in methods.items()}
    assert declared == {name.lower(): (one.request, one.response) for name, one in OPERATIONS.items()}
    assert len(declared) == 39


def test_one_line_put_and_get_agree_with_gfal(gateway, file, tmp_path, monkeypatch):
    monkeypatch.setenv("X509_USER_PROXY", str(gateway.proxy("alice")))
    sent = client.put(file, gateway.surl("/data/a%20b"))
    assert sent == client.Delivered(len(DATA), {"adler32": adler32(DATA)}, True)
    assert adler32(DATA) in gateway.clients().gfal("sum", gateway.surl("/data/a b"), "adler32").stdout
    assert client.get(gateway.surl("/data/a%20b"), tmp_path / "back") == sent
    assert (tmp_path / "back").read_bytes() == DATA
    with pytest.raises(AlreadyExists, match="the destination"):
        client.get(gateway.surl("/data/a%20b"), tmp_path / "back")


@pytest.mark.parametrize("protocol", ["https", "gsiftp"])
def test_odd_names_and_an_empty_file_over_each_protocol(gateway, credentials, tmp_path, protocol):
    names = ["a b", "a#b", "a+b", "a%b", "a%20b", "a?b", "é", "a?SFN=b"] if protocol == "https" else ["a%20b"]
    with SrmClient(f"httpg://localhost:{gateway.ports['srm']}", credentials, protocols=[protocol]) as alice:
        alice.mkdir(f"/data/{protocol}/deep", parents=True)
        for name, text in {**{name: name for name in names}, "empty": ""}.items():
            (tmp_path / "up").write_text(text)
            turls = []
            assert alice.put(tmp_path / "up", f"/data/{protocol}/deep/{name}", on_status=turls.append).verified
            assert turls[-1].file_statuses[0].transfer_url.startswith(protocol)
            alice.get(f"/data/{protocol}/deep/{name}", tmp_path / "down", overwrite=True)
            assert (tmp_path / "down").read_text() == text
    assert sorted(os.listdir(gateway.data / protocol / "deep")) == sorted([*names, "empty"])


def test_a_damaged_download_leaves_the_old_local_file(gateway, alice, file, tmp_path):
    alice.put(file, "/data/rotten")
    stored = gateway.data / "rotten"
    before = stored.stat()
    stored.write_bytes(DATA[::-1])
    os.utime(stored, ns=(before.st_atime_ns, before.st_mtime_ns))
    with pytest.raises(ChecksumMismatch, match="the source"):
        alice.get("/data/rotten", file, overwrite=True)
    assert (os.listdir(tmp_path), file.read_bytes()) == (["file"], DATA)


def test_an_interrupted_overwrite_is_aborted_and_leaves_the_old_file(gateway, alice, file):
    def interrupt(moved, size):
        if moved > size / 2:
            raise KeyboardInterrupt

    (gateway.data / "kept").write_text("old")
    seen = []
    with pytest.raises(KeyboardInterrupt):
        alice.put(file, "/data/kept", overwrite=True, on_status=seen.append, on_progress=interrupt)
    assert codes(alice.poll(seen[0])) == "ABORTED / ABORTED"
    assert (gateway.data / "kept").read_text() == "old"


def test_a_long_directory_is_read_in_pages_that_the_server_allows(gateway, alice):
    (gateway.data / "long").mkdir()
    for number in range(750):
        (gateway.data / "long" / str(number)).touch()
    assert sorted(int(one.path.rpartition("/")[2]) for one in alice.listdir("/data/long")) == list(range(750))


def test_errors_carry_the_status_code(alice):
    with pytest.raises(NotFound) as missing:
        alice.remove("/data/missing")
    assert isinstance(missing.value, SrmError)
    assert missing.value.code is Code.INVALID_PATH
    assert codes(alice.srm_rm(surls=[alice.surl("/data/missing")])) == "FAILURE / INVALID_PATH"


def test_get_and_stage_wait_for_tape(gateway, alice, tmp_path):
    store_on_tape(gateway.srm(), "/tape/a", "/tape/b")
    seen = []
    assert alice.get("/tape/a", tmp_path / "a", on_status=seen.append).verified
    assert (tmp_path / "a").read_bytes() == content("/tape/a")
    assert (codes(seen[0]).startswith("REQUEST_"), codes(seen[-1])) == (True, "SUCCESS / FILE_PINNED")
    staged = alice.stage("/tape/b", "/tape/missing")
    assert codes(staged) == "PARTIAL_SUCCESS / SUCCESS INVALID_PATH"
    alice.release(staged.request_token, "/tape/b")


def test_the_json_api_gives_documents_and_explains_refusals(gateway, credentials):
    with JsonApi(gateway.url("/"), credentials) as api:
        assert api.get(".well-known/wlcg-tape-rest-api")["endpoints"][0]["version"] == "v1"
        assert api.post("api/v1/archiveinfo", {"paths": ["/data/none"]})[0]["path"] == "/data/none"
        with pytest.raises(StorageError, match=r"answered 400 .*paths"):
            api.post("api/v1/archiveinfo")


def test_srm_needs_a_proxy(gateway):
    with SrmClient(gateway.surl("/")) as nobody, pytest.raises(PermissionDenied, match="X509_USER_PROXY"):
        nobody.ping()


class Scripted(SrmClient):
    def __init__(self, *answers):
        super().__init__("srm://localhost")
        self.answers, self.asked, self.pauses = list(answers), [], []

    def call(self, request):
        self.asked.append(type(request))
        if isinstance(answer := self.answers.pop(0), Exception):
            raise answer
        return answer

    def _sleep(self, seconds):
        self.pauses.append(seconds)


def status(code, explanation=None):
    return t.ReturnStatus(status_code=code, explanation=explanation)


QUEUED = m.BringOnlineResponse(return_status=status(Code.REQUEST_QUEUED), request_token="1")
ABORTED = m.AbortRequestResponse(return_status=status(Code.SUCCESS))


def polled(code):
    return m.StatusOfBringOnlineRequestResponse(return_status=status(code))


def test_polling_backs_off_and_outlasts_a_restart():
    busy = [polled(Code.REQUEST_INPROGRESS)] * 25
    server, seen = Scripted(Unavailable("away"), polled(Code.INTERNAL_ERROR), *busy, polled(Code.SUCCESS)), []
    assert server.wait(QUEUED, seen.append) == seen[-1] == replace(QUEUED, return_status=status(Code.SUCCESS))
    assert (server.pauses[0], server.pauses[-1]) == (0.05, 30)
    assert server.pauses == sorted(server.pauses)


def test_a_request_that_takes_too_long_is_aborted():
    server = Scripted(ABORTED)
    with pytest.raises(Unavailable, match="was aborted"):
        server.wait(QUEUED, timeout=0)
    assert server.asked == [m.AbortRequestRequest]


@pytest.mark.parametrize("turl", ["file:///a", "srm://localhost/a", None])
def test_a_turl_that_was_not_asked_for_is_never_opened(tmp_path, turl):
    good = status(Code.SUCCESS)
    ready = t.GetRequestFileStatus(source_surl="srm://localhost/a", status=status(Code.FILE_PINNED), transfer_url=turl)
    server = Scripted(
        m.LsResponse(return_status=good, details=[t.MetaDataPathDetail(path="/a")]),
        m.PrepareToGetResponse(return_status=good, request_token="1", file_statuses=[ready]),
        ABORTED,
    )
    with pytest.raises(StorageError, match="TURL"):
        server.get("/a", tmp_path / "a")
    assert (server.asked[-1], os.listdir(tmp_path)) == (m.AbortRequestRequest, [])


def test_a_server_that_ignores_the_offset_is_not_listed_for_ever():
    page = [t.MetaDataPathDetail(path=f"/d/{number}") for number in range(1000)]
    answer = m.LsResponse(return_status=status(Code.SUCCESS), details=[t.MetaDataPathDetail(path="/d", sub_paths=page)])
    assert list(Scripted(answer, answer).listdir("/d")) == page


@pytest.mark.parametrize(
    ("overall", "item", "raised"),
    [
        (Code.FAILURE, Code.INVALID_PATH, Code.INVALID_PATH),
        (Code.NO_FREE_SPACE, Code.FAILURE, Code.NO_FREE_SPACE),
        (Code.REQUEST_QUEUED, Code.REQUEST_QUEUED, Code.REQUEST_QUEUED),
    ],
)
def test_check_raises_the_status_that_says_most(overall, item, raised):
    files = [t.SurlReturnStatus(surl="a", status=status(item))]
    with pytest.raises(SrmError) as error:
        check(m.RmResponse(return_status=status(overall), file_statuses=files))
    assert error.value.code is raised
